from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import onprobe
import rivers
from engines import assert_agrees
from onprobe.field.drift import Drift
from onprobe.graph.nodes import linear
from onprobe.pages.page import Page
from onprobe.reporting import findings

DAYS = np.arange(0, 120, 1 / 4)
WEEKLY = np.arange(3, 120, 7.0)
STORED = Path(__file__).parents[2] / "compatibility" / "models"


def adjusted(tmp_path, error=0.5, days=WEEKLY, values=None, model=None, scans=DAYS, **options):
    sheet = rivers.sheet(tmp_path / "lab.csv", days, values)
    return onprobe.adjust(model or rivers.calibration(), rivers.scans(scans, error), sheet, **options)


def change(calibration, origin=None):
    """The offset, and the factor on the interval."""
    origin = origin or rivers.calibration()
    new, old = (onprobe.predict(c, origin.spectra).results[0, 0] for c in (calibration, origin))
    return new[0] - old[0], (new[2] - new[1]) / (old[2] - old[1])


@pytest.mark.parametrize("error", [0.0, 0.15, 0.5, -3.0])
def test_a_steady_bias_goes_and_the_interval_keeps_its_width(tmp_path, error):
    offset, factor = change(adjusted(tmp_path, error))
    assert offset == pytest.approx(-error, abs=0.03)
    assert 1 - 1e-9 < factor < 1.1


def test_within_its_gates_the_offset_is_the_textbook_estimate_of_a_random_walk():
    days, residuals = np.array([0.0, 7, 21, 28, 50]), np.array([0.3, 0.1, 0.4, 0.2, 0.5])
    covariance = 1 + np.minimum.outer(days, days) / 60
    expected = covariance[-1] @ np.linalg.solve(covariance + np.eye(5), residuals)
    assert Drift.of(days, residuals, np.ones(5)).offsets[-1] == pytest.approx(expected)


@pytest.mark.parametrize("place", [0, 1, 8, -2, -1])
@pytest.mark.parametrize("wrong", [lambda x: x + 2, lambda x: x * 10, lambda x: 0, lambda x: -9999])
def test_one_wrong_bottle_does_no_harm(tmp_path, place, wrong, caplog):
    values = rivers.truth(WEEKLY)
    values[place] = wrong(values[place])
    calibration = adjusted(tmp_path, values=values)
    offset, factor = change(calibration)
    assert offset == pytest.approx(-0.5, abs=0.04) and factor < 1.3
    assert rivers.stamps(WEEKLY)[place][:10] in calibration.summary().partition("Check")[2] + caplog.text


def test_a_step_is_followed_once_a_second_sample_confirms_it(tmp_path):
    assert change(adjusted(tmp_path, 2.0 * (WEEKLY[-2] + 1 < DAYS)))[0] == pytest.approx(0, abs=0.03)
    assert change(adjusted(tmp_path, 2.0 * (WEEKLY[-3] + 1 < DAYS)))[0] == pytest.approx(-2, abs=0.05)


def test_samples_from_while_the_instrument_had_stalled_do_not_count(tmp_path, caplog):
    scans = rivers.scans(DAYS)
    scans = rivers.with_values(scans, DAYS > 100, scans.values[400])
    calibration = onprobe.adjust(rivers.calibration(), scans, rivers.sheet(tmp_path / "lab.csv", WEEKLY))
    assert change(calibration)[0] == pytest.approx(0, abs=0.03)
    assert "3 of the samples of nitrate had no sound scan" in caplog.text


def test_the_calibrations_page_says_that_it_was_adjusted(tmp_path):
    page = Page("")
    findings.verdict(page, adjusted(tmp_path))
    assert "Adjusted from grab samples" in page.html() and "The offset is -0." in page.html()


def test_only_intervals_that_are_too_narrow_widen(tmp_path):
    scatter = np.random.default_rng(0).normal(0, 0.2, len(DAYS))
    origin = rivers.calibration()
    result = origin.graph.outputs["result 0"]
    growing = linear(
        [(result, [[1, 0, 0], [0.9, 0, 0], [1.1, 0, 0]])], [0, 0.3, -0.3]
    )  # 0.1 at 4, and 0.6 at 9
    origin = replace(
        origin, graph=replace(origin.graph, outputs={**origin.graph.outputs, "result 0": growing})
    )
    probes = rivers.spectra_of(np.array([3.5, 4.0, 14.0]))
    before, after = (
        np.diff(onprobe.predict(model, probes).results[:, 0, 1:])[:, 0] / 2
        for model in (origin, adjusted(tmp_path, scatter, model=origin))
    )
    assert after[0] == pytest.approx(after[1]) and after[1] > 0.35 > before[1]
    assert after[2] == pytest.approx(before[2])


def test_the_bottles_of_one_storm_count_as_one(tmp_path):
    days = np.sort(np.append(WEEKLY, 118 + np.arange(3) / 4))
    assert change(adjusted(tmp_path, 1.0 * (abs(DAYS - 118.25) < 0.3), days))[0] == pytest.approx(0, abs=0.03)


def test_the_interval_widens_to_what_the_samples_show(tmp_path):
    scatter = np.random.default_rng(0).normal(0, 0.4, len(DAYS))
    calibration = adjusted(tmp_path, scatter)
    _, low, high = onprobe.predict(calibration, rivers.scans(DAYS, scatter)).results[:, 0].T
    assert np.mean((low < rivers.truth(DAYS)) & (rivers.truth(DAYS) < high)) > 0.9
    assert np.median(high - low) / 2 < 4 * 0.4
    assert "would not have helped" in calibration.summary()
    assert "would have helped" in adjusted(tmp_path, DAYS / 100).summary()


@pytest.mark.parametrize("log10", [False, True])
@pytest.mark.parametrize("whole_sheet", [False, True])
def test_adjusting_monthly_gives_what_adjusting_once_does(tmp_path, log10, whole_sheet):
    origin, scans = rivers.calibration(log10), rivers.scans(DAYS, DAYS / 100)
    once = onprobe.adjust(origin, scans, rivers.sheet(tmp_path / "lab.csv", WEEKLY))
    current = origin
    for end in (30, 60, 90, 120, 120):
        days = WEEKLY[(end > WEEKLY) & (whole_sheet | (end - 30 <= WEEKLY))]
        month = scans.rows((end - 30 <= DAYS) & (end > DAYS))
        parent, current = current, onprobe.adjust(current, month, rivers.sheet(tmp_path / "lab.csv", days))
        assert current.parent == parent.id
        current.save(tmp_path / "river.opc")
        current = onprobe.load(tmp_path / "river.opc")
    assert current.id == once.id != origin.id
    assert f"{len(WEEKLY)} grab samples" in current.summary()


def test_a_later_sheet_corrects_or_withdraws_a_value(tmp_path):
    mistyped = rivers.truth(WEEKLY) + 0.1 * (WEEKLY[-1] == WEEKLY)
    first = adjusted(tmp_path, values=mistyped)
    assert adjusted(tmp_path, model=first).id == adjusted(tmp_path).id != first.id
    withdrawn = np.where(WEEKLY[-1] == WEEKLY, np.nan, mistyped)
    assert adjusted(tmp_path, model=first, values=withdrawn).id == adjusted(tmp_path, days=WEEKLY[:-1]).id


def test_a_sample_read_again_in_another_zone_is_the_same_sample(tmp_path):
    again = adjusted(tmp_path, model=adjusted(tmp_path), time_zone="+01:00", scans_zone="UTC")
    assert f"{len(WEEKLY)} grab samples" in again.summary()


@pytest.mark.parametrize("name", sorted(path.name for path in STORED.glob("*.opc")))
def test_every_stored_calibration_can_be_adjusted_and_compiled(tmp_path, name):
    origin = onprobe.load(STORED / name)
    at, target = next((at, target) for at, target in enumerate(origin.targets) if not target.plain)
    before = origin.evaluate(origin.inputs)
    rows = np.flatnonzero(before.flags == origin.flags)[:8]
    days, offset = 7.0 * np.arange(len(rows)), 0.5 * target.half_width
    scans = origin.spectra.rows(rows)
    scans = replace(scans, properties={**scans.properties, "time": rivers.stamps(days)})
    values = (
        before.results[rows, at, 0] * 10**offset if target.log10 else before.results[rows, at, 0] + offset
    )
    lines = (f"{time},{value:.12g}\n" for time, value in zip(rivers.stamps(days), values, strict=True))
    (tmp_path / "lab.csv").write_text(f"time,{target.name}\n" + "".join(lines))

    calibration = onprobe.adjust(origin, scans, tmp_path / "lab.csv")
    after = calibration.evaluate(origin.inputs)
    scale = np.log10 if target.log10 else np.array
    np.testing.assert_allclose(scale(after.results[:, at]) - scale(before.results[:, at]), offset, rtol=0.1)
    np.testing.assert_array_equal(np.delete(after.results, at, 1), np.delete(before.results, at, 1))
    np.testing.assert_array_equal(after.flags, before.flags)
    assert onprobe.compile(calibration).edge.description["parent"] == origin.id


@pytest.mark.parametrize("runtime", ["numpy", "viper"])
@pytest.mark.parametrize("log10", [False, True])
def test_the_table_gives_the_adjusted_value_and_interval(tmp_path, log10, runtime):
    calibration = adjusted(tmp_path, DAYS / 30, model=rivers.calibration(log10))
    assert change(calibration, rivers.calibration(log10))[1] > 1.2
    assert_agrees(calibration, onprobe.compile(calibration), calibration.spectra.values[:20], runtime)


def test_the_offset_is_for_a_probe_halfway_between_cleanings(tmp_path):
    days = np.arange(0, 57, 1 / 24)
    cleanings = np.array([14, 28, 42, 56]) + 0.02
    error = 0.3 + ((days - 0.02) % 14) / 14 * (days > 0.02)
    calibration = adjusted(
        tmp_path,
        error,
        cleanings - 0.02,
        scans=days,
        visits=rivers.visits(tmp_path / "visits.csv", cleanings),
    )
    offset, factor = change(calibration)
    assert offset == pytest.approx(-0.8, abs=0.07)
    assert factor * rivers.calibration().targets[0].half_width == pytest.approx(0.5, abs=0.07)


@pytest.mark.parametrize(
    ("text", "options", "said"),
    [
        ("time,phosphate\n2025-03-04 00:00,5\n", (), "no column for nitrate"),
        ("time,nitrate\n2024-03-04 00:00,5\n", (), "no sample with a value has a sound scan"),
        ("time,nitrate\n2025-03-04 00:00,\n", (), "has no value of nitrate"),
        ("bottle,nitrate\nA,5\n", (), "no column of dates or times"),
        ("time,nitrate\n2025-03-04 00:00 CET,5\n", (), "--scans-zone"),
        ("time,nitrate\n2025-03-04 00:00,24.6\n2025-03-11 00:00,27\n", (), "another unit"),
        ("site,time,nitrate\nA,2025-03-04 00:00,5\nB,2025-03-05 00:00,6\n", (), "more than one site"),
        ("time,nitrate\n2025-03-04 00:00,5\n", ("--tolerance", "soon"), "write it like 90s"),
        ("time,nitrate\n2025-03-04 00:00,5\n", ("--column", "NO3"), "no column 'NO3'"),
        ("", (), "is empty"),
    ],
)
def test_bad_input_names_its_cause_and_writes_nothing(cli, tmp_path, monkeypatch, text, options, said):
    monkeypatch.chdir(tmp_path)
    rivers.calibration().save("a.opc")
    rivers.saved(rivers.scans(DAYS[:60]), "scans.csv")
    Path("lab.csv").write_text(text)
    result = cli("adjust", "a.opc", "scans.csv", "--references", "lab.csv", *options, "-o", "b.opc", status=2)
    assert said in result.stderr and not Path("b.opc").exists()


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("Date;Time;Nitrate (mg/L);remarks\n18.03.2025;6:00;5,5;\n04.03.2025;12:00;5,25;rain\n", {}),
        ("time,nitrate\n3/4/2025 12:00 PM,5.25 mg/L\n3/11/2025 9:00 AM,pending\n3/18/2025 6:00 AM,5.5\n", {}),
        (
            "Mill Brook\n\nsample,collected,NO3-N\n1,4 Mar 2025 12:00,5.25\n2,18 Mar 2025 06:00,5.5\n",
            {"column": "NO3-N"},
        ),
        (
            "time,nitrate\n2025-03-04 07:00,5.25\n2025-03-18 02:00,5.5\n",
            {"time_zone": "America/New_York", "scans_zone": "UTC"},
        ),
        ("time,nitrate\n2025-03-04 08:00,5.25\n2025-03-18 02:00,5.5\n", {"delay": "4h"}),
        ("time,nitrate [mg NO3/L]\n2025-03-04 12:00,23.24071516\n2025-03-18 06:00,24.34741588\n", {}),
        ("time;nitrate\n2025-03-04 12:00;5,250\n2025-03-18 06:00;5,500\n", {}),
        (
            "Sampled,Analyte,Result,Unit\n2025-03-04 12:00,Nitrate,5.25,mg/L\n2025-03-04 12:00,DOC,2,mg/L\n"
            "2025-03-18 06:00,Nitrate,5.5,mg/L\n",
            {},
        ),
        ("id,nitrate\n15,5.25\n70,5.5\n", {}),
    ],
)
def test_a_sheet_reads_the_same_however_it_was_typed(tmp_path, text, options):
    plain = adjusted(tmp_path, 0, [3.5, 17.25], [5.25, 5.5]).details["adjustment"]["results"][0]
    (tmp_path / "typed.csv").write_text(text)
    typed = onprobe.adjust(rivers.calibration(), rivers.scans(DAYS), tmp_path / "typed.csv", **options)
    for name in ("seconds", "measured", "probe"):
        np.testing.assert_allclose(
            typed.details["adjustment"]["results"][0][name], plain[name], atol=1e-4, rtol=0
        )
