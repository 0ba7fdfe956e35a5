"""The network's figures, on measured spectra."""

import numpy as np
import pytest

import onprobe
from runtimes import need
from simulated import SAVGOL


@pytest.mark.parametrize(("target", "most"), [("Nt", 0.67), ("Ciso", 0.71), ("CEC", 3.7)])
def test_the_quantized_network_on_micropython(shared_data, target, most):
    need("micropython")
    soils = onprobe.read_spectra(shared_data / "tables" / "nirsoil.csv")
    # With the number of scores given, the folds change only the interval; so two of them save time.
    model = {"kind": "network", "scores": "pca", "components": 20}
    calibration = onprobe.train(soils, target, {"steps": [SAVGOL], "model": model}, split="set", folds=2)
    table, test = onprobe.compile(calibration), soils.rows(np.array(soils.labels("set")) == "test")
    rmse = np.sqrt(
        np.nanmean((onprobe.predict(table, test, "micropython")[target] - test.numbers(target)) ** 2)
    )
    assert table.edge.description["network"]["bits"] == 8
    assert rmse <= min(most, 1.05 * calibration.scores[-1].rmse)
