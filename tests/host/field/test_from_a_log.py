"""The loop through a real service, on a simulated clock."""

from contextlib import closing
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import onprobe
import rivers
from onprobe.data.probe_log import read_log
from onprobe.probes.bundling import bundle
from onprobe.probes.simulated_probe import SimulatedProbe
from onprobe.probes.updating import update

DAYS, SAMPLED = np.arange(0, 40, 1 / 6), np.arange(1, 40, 4.0)
SECONDS, SCANS = rivers.START.astype(float) + np.round(DAYS * 86400), rivers.scans(DAYS, 0.5)
HALVES = DAYS < 20, DAYS >= 20


@cache
def table():
    return onprobe.compile(rivers.calibration())


@pytest.fixture
def sheet(tmp_path):
    return rivers.sheet(tmp_path / "lab.csv", SAMPLED, zone="Z")


def probe_in(folder, log_spectra):
    bundle(table(), folder, onprobe.ServiceOptions("lines", log_spectra=log_spectra))
    return closing(SimulatedProbe(folder, SECONDS[0]))


@pytest.mark.parametrize("log_spectra", [True, False])
def test_an_update_corrects_the_probe_and_the_record_does_not_count_it_twice(tmp_path, sheet, log_spectra):
    folder = tmp_path / "probe"
    with probe_in(folder, log_spectra) as probe:
        probe.measure(SECONDS[HALVES[0]], SCANS.values[HALVES[0]])
        scans = folder if log_spectra else rivers.scans(DAYS, 0.5, "Z")
        adjusted = onprobe.adjust(rivers.calibration(), scans, sheet)
        update(probe.link, onprobe.compile(adjusted), force=False)
        probe.measure(SECONDS[HALVES[1]], SCANS.values[HALVES[1]])
    errors = np.array([reading.results[0][0] for reading in read_log(folder)]) - rivers.truth(DAYS)
    assert [errors[half].mean() for half in HALVES] == pytest.approx([0.5, 0], abs=0.03)
    record = onprobe.review(adjusted, folder, sheet)
    assert np.abs(record["nitrate"] - rivers.truth(DAYS)).max() < 0.08
    assert record.times == rivers.stamps(DAYS, "Z")


def test_a_log_that_gained_its_spectra_later_is_reviewed_whole(tmp_path, sheet):
    for half, log_spectra in zip(HALVES, (False, True), strict=True):
        with probe_in(tmp_path / "probe", log_spectra) as probe:
            probe.measure(SECONDS[half], SCANS.values[half])
    record = onprobe.review(rivers.calibration(), [tmp_path / "probe"] * 2, sheet)
    assert np.abs(record["nitrate"] - rivers.truth(DAYS)).max() < 0.08


def test_adjust_needs_the_spectra_and_a_local_sheet_its_zone(tmp_path, sheet):
    with probe_in(tmp_path / "probe", False) as probe:
        probe.measure(SECONDS[:9], SCANS.values[:9])
    with pytest.raises(onprobe.InputError, match="--log-spectra"):
        onprobe.adjust(rivers.calibration(), tmp_path / "probe", sheet)
    with pytest.raises(onprobe.InputError, match="--time-zone"):
        onprobe.review(rivers.calibration(), tmp_path / "probe", rivers.sheet(sheet, SAMPLED))


def test_the_first_releases_log_is_reviewed_with_its_own_values():
    folder = Path(__file__).parents[2] / "compatibility" / "probe"
    record, logged = onprobe.review(folder / "table.opt", folder), read_log(folder)
    assert sorted(map(int, record.readings.ids)) == [reading.id for reading in logged]
    values = dict(zip(record.readings.ids, record.readings.results[:, 0, 0], strict=True))
    np.testing.assert_array_equal([values[str(x.id)] for x in logged], [x.results[0][0] for x in logged])
    with pytest.raises(onprobe.InputError, match="not those of the model"):
        onprobe.review(rivers.calibration(), folder)
