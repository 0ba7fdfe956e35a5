import io
from dataclasses import replace

import numpy as np
import pytest

import onprobe
import rivers
from pages import Parsed, plots, series

DAYS = np.arange(0, 57, 1 / 24)
WEEKLY = np.arange(1, 57, 5.0)
CLEANINGS = np.array([14, 28, 42, 56]) + 1 / 48
FILM = np.where(DAYS > 1 / 48, (DAYS - 1 / 48) % 14 / 14, 0)


def errors(record, days=DAYS):
    return (record["nitrate"] - rivers.truth(days))[record.qartod == 1]


def test_without_sheets_the_record_has_what_predict_gives(cli, tmp_path):
    rivers.calibration().save(model := tmp_path / "a.opc")
    scans = rivers.saved(rivers.scans(DAYS[:50]), tmp_path / "scans.csv")
    predicted, record = (
        rivers.columns(cli(command, model, scans).stdout) for command in ("predict", "review")
    )
    assert list(record) == [*predicted, "time", "nitrate_uncorrected", "qartod", "qartod_reasons"]
    assert {name: record[name] for name in predicted} == predicted
    assert record["nitrate_uncorrected"] == predicted["nitrate"]
    assert record["time"] == rivers.stamps(DAYS[:50]) and set(record["qartod"]) == {"1"}


@pytest.mark.parametrize("compiled", [False, True])
def test_drift_and_fouling_both_come_off_and_neither_twice(tmp_path, compiled):
    model = onprobe.compile(rivers.calibration()) if compiled else rivers.calibration()
    values = rivers.truth(WEEKLY)
    values[5] += 3
    sheet, visits = (
        rivers.sheet(tmp_path / "lab.csv", WEEKLY, values),
        rivers.visits(tmp_path / "v.csv", CLEANINGS),
    )
    record = onprobe.review(model, rivers.scans(DAYS, 0.3 + DAYS / 100 + FILM), sheet, visits=visits)
    assert np.mean(record.qartod == 1) > 0.97
    assert np.std(errors(record)) < 0.03 and abs(np.mean(errors(record))) < 0.02
    assert np.mean(record.uncorrected["nitrate"] - rivers.truth(DAYS)) > 1
    assert "4 of 4 cleanings showed a step" in record.summary() and "set aside" in record.summary()


@pytest.mark.parametrize("compiled", [False, True])
def test_after_log10_the_correction_is_a_factor(tmp_path, compiled):
    model = onprobe.compile(rivers.calibration(True)) if compiled else rivers.calibration(True)
    scans = rivers.scans(DAYS)
    plain = onprobe.predict(model, scans).results
    sheet = rivers.sheet(tmp_path / "lab.csv", WEEKLY, 1.2 * plain[np.rint(WEEKLY * 24).astype(int), 0, 0])
    np.testing.assert_allclose(onprobe.review(model, scans, sheet).readings.results, 1.2 * plain, rtol=3e-3)


def test_an_adjusted_calibration_gives_the_same_record(tmp_path):
    scans, sheet = rivers.scans(DAYS, DAYS / 50), rivers.sheet(tmp_path / "lab.csv", WEEKLY)
    expected = onprobe.review(rivers.calibration(), scans, sheet).readings.results
    adjusted = onprobe.adjust(rivers.calibration(), scans, sheet)
    for references in (sheet, None):
        np.testing.assert_allclose(onprobe.review(adjusted, scans, references).readings.results, expected)


def test_fouling_that_no_cleaning_has_measured_yet_is_in_the_interval(tmp_path):
    visits = rivers.visits(tmp_path / "visits.csv", CLEANINGS[:-1])
    record = onprobe.review(rivers.calibration(), rivers.scans(DAYS, FILM), visits=visits)
    _, low, high = record.readings.results[:, 0].T
    assert (
        np.mean(((low < rivers.truth(DAYS)) & (rivers.truth(DAYS) < high))[(DAYS > 42) & (DAYS < 56)]) > 0.95
    )
    assert "provisional" in record.summary()


def test_a_cleaning_that_changes_nothing_corrects_nothing(tmp_path):
    visits = rivers.visits(tmp_path / "visits.csv", CLEANINGS + 0.2)
    record = onprobe.review(rivers.calibration(), rivers.scans(DAYS), visits=visits)
    np.testing.assert_array_equal(record["nitrate"], record.uncorrected["nitrate"])


@pytest.mark.parametrize(
    "text",
    [
        "date,local_time\n2025-03-15,12:30\n2025-03-15,12:30\n",
        "Date;Start;End;Who\n15.03.2025;12:10;12:50;AB\n",
        "start,end\n2025-03-15 12:10,2025-03-15 12:50\n",
        "time,cleaned\n2025-03-15 12:30,yes\n2025-03-08 12:30,no\n",
        "time,Cleaned?,went to\n2025-03-15 12:30,x,bridge\n2025-03-08 12:30,,weir\n",
        "time,action\n2025-03-15 12:30,Cleaned window\n2025-03-08 12:30,battery\n",
        "date,time in,time out\n2025-03-15,12:15,12:45\n",
        "date,start_time,end_time,cleaned\n2025-03-15,12:15,12:45,y\n2025-03-08,23:50,00:20,n\n",
        "date\n2025-03-15\n",
        "March 15, 2025 12:30 PM\n",
    ],
)
def test_visits_however_they_were_typed(tmp_path, text):
    days = DAYS[:400]
    (tmp_path / "visits.csv").write_text(text)
    scans = rivers.scans(days, days / 14.5 * (days < 14.52))
    record = onprobe.review(rivers.calibration(), scans, visits=tmp_path / "visits.csv")
    assert len(errors(record, days)) > 390 and np.abs(errors(record, days)).max() < 0.1


def test_a_visit_in_the_wrong_zone_is_pointed_out(tmp_path, caplog):
    days = np.arange(0, 3, 1 / 96)
    visits = rivers.visits(tmp_path / "visits.csv", [2 + 1 / 12])
    onprobe.review(rivers.calibration(), rivers.scans(days, days / 2 * (days < 2)), visits=visits)
    assert "jumps 2 h earlier" in caplog.text


def test_each_fault_gets_its_grade_and_its_reason(tmp_path):
    error = np.zeros(400)
    error[50] = -1.5
    scans = rivers.scans(DAYS[:400], error)
    scans = rivers.with_values(scans, slice(100, 110), scans.values[100])
    scans = rivers.with_values(scans, [150, 160], [[np.nan], [0.0]])
    scans = rivers.with_values(scans, 200, scans.values[200] + 0.2 * (-1) ** np.arange(len(rivers.AXIS)))
    times = [*scans.labels("time")[:-1], ""]
    scans = replace(scans, properties={"time": times, "Status": ["Ok"] * 250 + ["Failure"] + ["Ok"] * 149})
    visits = rivers.visits(tmp_path / "visits.csv", [DAYS[300]])
    record = onprobe.review(
        rivers.calibration(), scans, visits=visits, limits={"nitrate": {"spike": [1, 1.2]}}
    )
    expected = {
        50: (4, "spike"),
        103: (3, "flat_line"),
        106: (4, "flat_line"),
        160: (4, "flags"),
        200: (3, "flags"),
        250: (4, "status"),
        300: (4, "visit"),
        399: (3, "clock"),
    }
    for row, (grade, reason) in expected.items():
        assert record.qartod[row] == grade and reason in record.reasons[row], row
    assert record.qartod[150] == 9 and np.mean(record.qartod == 1) > 0.93


def test_scans_come_out_once_each_and_in_time_order(cli, tmp_path):
    rivers.calibration().save(model := tmp_path / "a.opc")
    scans = rivers.scans(DAYS[:60])
    files = [
        rivers.saved(scans.rows(np.arange(*ends)), tmp_path / f"{ends[0]}.csv")
        for ends in ((59, 19, -1), (0, 40))
    ]
    pasted = rivers.saved(scans.rows(np.r_[0:40, 20:60]), tmp_path / "pasted.csv")
    for given in (files, [pasted]):
        assert rivers.columns(cli("review", model, *given).stdout)["time"] == rivers.stamps(DAYS[:60])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("[nitrate]\nspikes = [1, 2]", "did you mean 'spike'"),
        ("[nitrite]\nspike = [1, 2]", "did you mean 'nitrate'"),
        ("spike = [1, 2]", "under a target's name"),
        ("[nitrate]\nfail_range = [5, 1]", "the smaller first"),
        ("[nitrate]\nrate_per_hour = 'fast'", "must be a number"),
        ("[nitrate", "not TOML"),
    ],
)
def test_wrong_limits_are_refused(tmp_path, text, said):
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(onprobe.InputError, match=said):
        onprobe.review(rivers.calibration(), rivers.scans(DAYS[:9]), limits=tmp_path / "site.toml")


def test_scans_without_times_are_refused():
    with pytest.raises(onprobe.InputError, match="does not say when"):
        onprobe.review(rivers.calibration(), rivers.spectra_of(np.full(5, 4.0)))


def test_faster_fouling_and_drift_bring_the_next_visit_forward(tmp_path):
    sheet, visits = (
        rivers.sheet(tmp_path / "lab.csv", WEEKLY),
        rivers.visits(tmp_path / "visits.csv", CLEANINGS),
    )

    def days_until_due(error):
        limits = {"nitrate": {"accuracy": 0.5}}
        record = onprobe.review(
            rivers.calibration(), rivers.scans(DAYS, error), sheet, visits=visits, limits=limits
        )
        return [round((due.seconds - record.series.seconds[0]) / 86400 - 56) for due in record.due()]

    assert days_until_due(0) == [30, 28]
    assert days_until_due(FILM + DAYS / 20) == [7, 7]


def test_the_page_shows_the_series_the_samples_the_visits_and_q(tmp_path):
    sheet, visits = (
        rivers.sheet(tmp_path / "lab.csv", WEEKLY),
        rivers.visits(tmp_path / "visits.csv", CLEANINGS),
    )
    record = onprobe.review(rivers.calibration(), rivers.scans(DAYS, FILM), sheet, visits=visits)
    drawn = plots(record)
    np.testing.assert_allclose(series(drawn["The corrected series"], "value")[1], record["nitrate"])
    np.testing.assert_allclose(
        series(drawn["The corrected series"], "grab")[1], rivers.truth(WEEKLY), atol=1e-4
    )
    assert {"visit", "95% interval"} <= set(drawn["The corrected series"].get_legend_handles_labels()[1])
    np.testing.assert_allclose(drawn["Q over time"].lines[0].get_ydata(), record.readings.q)
    onprobe.report(record, tmp_path / "page.html")
    verdict = Parsed(tmp_path / "page.html").verdict
    assert "next grab sample is due on" in verdict and "next cleaning is due on" in verdict


@pytest.mark.parametrize("values", [np.nan, None])
@pytest.mark.parametrize("count", [1, 3])
def test_the_least_record_still_has_its_rows_and_its_page(tmp_path, count, values):
    scans = rivers.scans(DAYS[:count])
    record = onprobe.review(
        rivers.calibration(), scans if values is None else rivers.with_values(scans, ..., values)
    )
    record.write_csv(text := io.StringIO())
    assert rivers.columns(text.getvalue())["qartod"] == ["1" if values is None else "9"] * count
    onprobe.report(record, tmp_path / "page.html")
    assert "scan" in Parsed(tmp_path / "page.html").verdict
