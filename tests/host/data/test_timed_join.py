from dataclasses import replace

import numpy as np
import pytest

import onprobe
import rivers

DAYS = np.arange(0, 2, 1 / 96)  # every quarter of an hour from 2025-03-01


@pytest.fixture
def joined(tmp_path):
    """The time of each scan that was given a value, and that value."""

    def join(sheet, scans=None, visits=None, **options):
        (tmp_path / "lab.csv").write_text(sheet)
        if visits:
            (options.setdefault("visits", tmp_path / "visits.csv")).write_text(visits)
        path = rivers.saved(scans or rivers.scans(DAYS), tmp_path / "scans.csv")
        spectra = onprobe.read_spectra(path, references=tmp_path / "lab.csv", **options)
        pairs = zip(spectra.labels("time"), spectra.labels("nitrate"), strict=True)
        return {time[5:16]: float(value) for time, value in pairs if value}

    return join


def test_a_sample_takes_the_nearest_scan_within_the_tolerance(joined, caplog):
    sheet = "time,nitrate\n2025-03-01 10:07,1\n2025-03-01 11:08,2\n2025-03-03 01:00,3\n"
    assert joined(sheet) == {"03-01T10:00": 1, "03-01T11:15": 2}
    assert (
        "1 of the samples had no sound scan within 20 min" in caplog.text
        and "2025-03-03 01:00" in caplog.text
    )
    assert joined(sheet, tolerance="2h")["03-02T23:45"] == 3
    assert joined(sheet, delay="20min") == {"03-01T10:30": 1, "03-01T11:30": 2}
    with pytest.raises(onprobe.InputError, match="within 5 min"):
        joined(sheet, tolerance=5)


@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [
        ("Status_0", "Ok", "Failure"),
        ("probe_flags", "q", "stuck"),
        ("clock", "trusted", "untrusted"),
        ("", 0, np.nan),
        ("", 0, 0),
    ],
)
def test_an_unsound_scan_is_passed_over(joined, column, good, bad):
    scans = rivers.scans(DAYS)
    if column:
        scans = replace(scans, properties={**scans.properties, column: [good] * 40 + [bad] + [good] * 151})
    else:
        scans = rivers.with_values(scans, 40, bad)
    assert joined("time,nitrate\n2025-03-01 10:02,1\n", scans) == {"03-01T10:15": 1}


def test_no_sample_is_paired_across_a_cleaning_or_with_a_scan_in_hand(joined):
    sheet = "time,nitrate\n2025-03-01 10:01,1\n2025-03-01 10:03,2\n"
    assert joined(sheet, visits="time\n2025-03-01 10:02\n") == {"03-01T09:45": 1, "03-01T10:30": 2}
    after_only = rivers.scans(DAYS[40:])
    assert joined(sheet, after_only, "time\n2025-03-01 10:02\n", tolerance="1d") == {"03-01T10:30": 2}


def test_a_local_sheet_meets_a_logger_that_ignores_summer_time(joined):
    days = np.arange(7, 10, 1 / 96)
    sheet = "time,nitrate\n2025-03-08 10:00,1\n2025-03-10 10:00,2\n"
    expected = {"03-08T10:00": 1, "03-10T09:00": 2}
    assert joined(sheet, rivers.scans(days), time_zone="America/New_York", scans_zone="EST") == expected
    assert joined(sheet, rivers.scans(days, zone="-05:00"), time_zone="America/New_York") == expected
    with pytest.raises(onprobe.InputError, match="--scans-zone"):
        joined(sheet, rivers.scans(days), time_zone="America/New_York")
    with pytest.raises(onprobe.InputError, match="--time-zone"):
        joined(sheet, rivers.scans(days, zone="Z"))


def test_duplicate_bottles_are_averaged_and_a_farther_one_is_left_out(joined):
    sheet = "time,nitrate\n2025-03-01 10:05,9\n2025-03-01 10:01,1\n2025-03-01 10:01,2\n"
    assert joined(sheet) == {"03-01T10:00": 1.5}


@pytest.mark.parametrize("header", ["id", "sample", "bottle", ""])
def test_the_numbers_of_bottles_are_not_taken_for_those_of_scans(joined, header):
    sheet = f"{header},collected,nitrate\n1,2025-03-01 10:00,5\n2,2025-03-02 10:00,6\n"
    assert joined(sheet) == {"03-01T10:00": 5, "03-02T10:00": 6}


def test_ids_still_win_where_they_are_the_scans_own(joined):
    assert joined("id,analysed,nitrate\n1,2025-03-02,5\n2,2025-03-02,6\n") == {
        "03-01T00:00": 5,
        "03-01T00:15": 6,
    }
    sheet = "id,collected,nitrate\n1,2025-03-01 10:00,5\n"
    assert joined(sheet, id_column="id") == {"03-01T00:00": 5}


def test_scans_that_are_named_by_their_times_get_near_samples_too(tmp_path):
    scans = replace(rivers.scans(DAYS), ids=rivers.stamps(DAYS), properties={})
    (tmp_path / "lab.csv").write_text("time,nitrate\n2025-03-01T10:00:00,5\n2025-03-01T11:02:00,6\n")
    spectra = onprobe.read_spectra(
        rivers.saved(scans, tmp_path / "scans.csv"), references=tmp_path / "lab.csv"
    )
    assert np.flatnonzero(np.isfinite(spectra.numbers("nitrate"))).tolist() == [40, 44]


def test_train_takes_a_sheet_of_times(cli, tmp_path):
    days = np.arange(0, 60, 1 / 8)
    scans, sheet = (
        rivers.saved(rivers.scans(days), tmp_path / "s.csv"),
        rivers.sheet(tmp_path / "lab.csv", days[::9] + 0.01),
    )
    (tmp_path / "pls.toml").write_text('[model]\nkind = "pls"\ncomponents = 2\n')
    cli(
        "train",
        scans,
        "--references",
        sheet,
        "--target",
        "nitrate",
        "--recipe",
        tmp_path / "pls.toml",
        "-o",
        tmp_path / "a.opc",
    )
    calibration = onprobe.load(tmp_path / "a.opc")
    assert (
        calibration.spectra.labels("time") == rivers.stamps(days[::9]) and calibration.targets[0].rmse < 0.03
    )


def test_overlapping_downloads_give_each_scan_once(tmp_path, caplog):
    scans = rivers.scans(DAYS[:30])
    scans = rivers.with_values(
        scans, [3, 25], scans.values[15]
    )  # a stalled instrument repeats itself at new times
    files = [
        rivers.saved(scans.rows(np.arange(*ends)), tmp_path / f"{ends[0]}.csv")
        for ends in ((10, 30), (0, 20))
    ]
    assert onprobe.read_spectra(files).labels("time") == scans.labels("time")
    assert "10 repeated scans" in caplog.text
    untimed = rivers.saved(replace(scans, properties={}), tmp_path / "untimed.csv")
    assert len(onprobe.read_spectra([untimed, untimed])) == 60
