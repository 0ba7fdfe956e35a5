from dataclasses import replace

import numpy as np
import pytest

import onprobe
from onprobe.data.times import times_of


def test_weekly_samples_correct_a_stream_going_forward_and_in_hindsight(shared_data, tmp_path):
    """benchmarks/field.py holds the mean over seven starting days to its targets. This is one of them."""
    spectra = onprobe.read_spectra(shared_data / "tables" / "stream_uv.csv")
    calibration = onprobe.train(spectra.rows(np.arange(300)), "nitrate", "uv-nitrate-field")
    later = spectra.rows((np.arange(len(spectra)) >= 300) & np.isfinite(spectra.numbers("nitrate")))
    truth, days = later.numbers("nitrate"), times_of(later).seconds / 86400
    grabs = np.unique((days - days[0]) // 7, return_index=True)[1]
    lines = ["time,nitrate", *(f"{later.labels('time')[row]},{truth[row]}" for row in grabs)]
    plain = onprobe.predict(calibration, later).results[:, 0]
    forward, adjusted, sheet = plain.copy(), calibration, tmp_path / "lab.csv"
    for count, row in enumerate(grabs, 2):
        sheet.write_text("\n".join(lines[:count]))
        adjusted, rows = onprobe.adjust(adjusted, later, sheet), days >= days[row] + 7
        forward[rows] = onprobe.predict(adjusted, later).results[rows, 0]
    reviewed = onprobe.review(calibration, later, sheet).readings.results[:, 0]

    def scored(results):
        value, low, high = np.delete(results - truth[:, None], grabs, 0).T
        return np.sqrt(np.mean(value**2)), np.mean((low <= 0) & (high >= 0))

    assert scored(forward)[0] < 0.95 * scored(plain)[0] and scored(forward)[1] >= 0.9
    assert scored(reviewed)[0] < 0.9 * scored(plain)[0] and scored(reviewed)[1] >= 0.9


def test_the_four_large_steps_of_a_fouling_probe_are_prorated(shared_data):
    scans = onprobe.read_spectra(shared_data / "tables" / "reservoir_fouling.csv")
    training = replace(scans, properties={"a255": scans.values[:, scans.axis == 255][:, 0]})
    recipe = {"model": {"kind": "pls", "components": 3}}
    calibration = onprobe.train(
        training.rows(np.arange(0, len(scans), 10)), "a255", recipe, skip_unusable=True
    )
    record = onprobe.review(calibration, scans, visits=shared_data / "tables" / "reservoir_cleanings.csv")
    times, added = np.array(record.times, "datetime64[s]"), record["a255"] - record.uncorrected["a255"]
    # The steps are those of the absorbance itself, between the half hours before and after each visit.
    periods = [
        ("2020-05-18T00:09", "2020-05-25T10:52", -15),
        ("2020-05-25T10:52", "2020-06-08T13:30", -5.5),
        ("2020-06-08T13:30", "2020-06-22T10:18", -7),
        ("2020-07-27T12:35", "2020-08-03T12:54", -5),
    ]
    for *ends, step in periods:
        start, end = np.array(ends, "datetime64[s]")
        rows = (times > start) & (times < end) & np.isfinite(added)
        assert added[rows] == pytest.approx(step * ((times[rows] - start) / (end - start)), rel=0.2, abs=0.01)
        added[rows] = 0
    assert np.nanmax(np.abs(added)) < 2.5
