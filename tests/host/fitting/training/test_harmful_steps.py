from dataclasses import replace

import numpy as np
import pytest

import onprobe
from simulated import SNV, mixtures

SPECTRA = mixtures(60, 30)
RECIPE = {"steps": [{"op": "range", "start": 1104}, SNV]}


@pytest.mark.parametrize("kind", ["pls", "ridge"])
def test_a_step_that_loses_the_size_of_the_bands_is_named(kind, caplog):
    calibration = onprobe.train(SPECTRA, "a", {**RECIPE, "model": {"kind": kind}}, folds=4)
    without = onprobe.train(SPECTRA, "a", {"steps": RECIPE["steps"][:1], "model": {"kind": kind}}, folds=4)
    (warning,) = calibration.details["harmful_steps"]
    assert warning in caplog.text and warning.startswith("Step 2 (snv) harms a")
    assert f"{calibration.targets[0].rmse:.3g} with it and {without.targets[0].rmse:.3g} without" in warning


def test_the_same_step_is_left_alone_where_it_helps():
    scattered = replace(SPECTRA, values=SPECTRA.values * np.random.default_rng(0).uniform(0.5, 2, (60, 1)))
    assert onprobe.train(scattered, "a", RECIPE, folds=4).details["harmful_steps"] == []


def test_compensating_scans_that_the_maker_has_compensated(shared_data):
    calibration = onprobe.train(
        shared_data / "tables" / "delta_uv.csv", "nitrate", "uv-nitrate-field", group="survey"
    )
    assert any("(turbidity) harms nitrate" in warning for warning in calibration.details["harmful_steps"])
