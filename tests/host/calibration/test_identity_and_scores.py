from dataclasses import replace

import numpy as np

import onprobe
from onprobe.calibration.scores import score


def test_one_row_has_an_error_and_no_r2():
    found = score("y", "test", np.array([2.0]), np.array([[2.5, 1, 4]]))
    assert (found.count, found.rmse, found.inside) == (1, 0.5, 1)
    assert np.isnan([found.r2, found.rpd]).all()


def test_an_offset_alone_makes_another_calibration():
    values = np.random.default_rng(0).normal(size=(12, 4))
    calibration = onprobe.train(onprobe.Spectra(values, range(4), properties={"y": values[:, 0]}), "y")
    result = calibration.graph.outputs["result 0"]
    moved = replace(result, settings={**result.settings, "bias": result.settings["bias"] + 1})
    assert replace(calibration, graph=calibration.graph.rewritten({result: moved})).id != calibration.id
