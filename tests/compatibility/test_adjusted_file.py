"""`adjusted.opc` has version 1 of an adjustment, from simulated spectra. It is never regenerated."""

from pathlib import Path

import numpy as np

import onprobe
import rivers

PATH = Path(__file__).with_name("adjusted.opc")


def test_an_adjusted_calibration_gives_its_readings_and_can_be_adjusted_again(tmp_path):
    calibration = onprobe.load(PATH)
    first = calibration.spectra.values[:1]
    np.testing.assert_allclose(
        onprobe.predict(calibration, first).results[0, 0], [2.50024805, 1.57156349, 3.97772049]
    )
    scans = onprobe.Spectra(first, calibration.axis, None, {"time": rivers.stamps([41])})
    np.testing.assert_allclose(onprobe.review(calibration, scans).uncorrected["nitrate"], 2.94979343)
    again = onprobe.adjust(calibration, scans, rivers.sheet(tmp_path / "lab.csv", [41], [2.5]))
    assert "9 grab samples" in again.summary() and again.parent == calibration.id
