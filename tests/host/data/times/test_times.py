"""However times are spelled they give the same instants, or a message names the cause."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from onprobe import InputError
from onprobe.data.times import AmbiguousTimes, find_times, read_times

MOMENTS = [datetime(2023, 11, 3, 9, 5), datetime(2023, 11, 21, 12, 30), datetime(2024, 2, 1, 0, 15)]
MOMENTS += [datetime(2024, 3, 14, 23, 45)]
SECONDS = [moment.replace(tzinfo=UTC).timestamp() for moment in MOMENTS]
MIDNIGHTS = [second - second % 86400 for second in SECONDS]
DATES = "%Y-%m-%d|%Y/%m/%d|%Y.%m.%d|%Y%m%d|%d/%m/%Y|%m/%d/%Y|%d.%m.%Y|%d-%m-%Y|%d/%m/%y|%m/%d/%y|%d.%m.%y|%d-%b-%Y"
DATES += (
    "|%d-%b-%y|%b %d, %Y|%d %B %Y|%A, %B %d, %Y|%a %d %b %Y|%d%b%Y|%Y-%b-%d|%Y年%m月%d日|%d. %m. %Y|%Y_%m_%d"
)
CLOCKS = (
    " %H:%M|T%H:%M:%S|  %H:%M:%S.000| %I:%M %p| %I:%M:%S%p|, %H:%M| %Hh%M| at %I.%M %p| @ %H:%M| %H:%M Uhr"
)


def spelled(form):
    return [moment.strftime(form) for moment in MOMENTS]


def seconds(cells, **options):
    return read_times(cells, "lab.csv", **options).seconds.tolist()


@pytest.mark.parametrize("date", DATES.split("|"))
def test_each_spelling_of_a_date_with_each_of_a_time(date):
    alone = read_times(spelled(date), "lab.csv")
    assert (alone.seconds.tolist(), alone.zoned, alone.has_clock.any()) == (MIDNIGHTS, False, False)
    for clock in CLOCKS.split("|"):
        assert seconds(spelled(date + clock)) == SECONDS, clock


@pytest.mark.parametrize(
    "form",
    [
        *(
            "%Y%m%d%H%M",
            "%Y%m%d%H%M%S",
            "%Y%m%dT%H%M%S",
            "%Y%m%d_%H%M",
            "%Y-%m-%d_%H-%M-%S",
            "%d.%m.%Y %H.%M",
        ),
        *("%Y-%m-%d %H%M", "%d%b%Y:%H:%M:%S", "%a %b %d %H:%M:%S %Y", "%H:%M %d/%m/%Y", "%Y:%m:%d %H:%M:%S"),
        *("'%Y-%m-%d %H:%M", '="%Y-%m-%d %H:%M"', "%m/%d/%Y %I:%M\u202f%p", "%y-%m-%d %H:%M"),
    ],
)
def test_spellings_of_programs(form):
    assert seconds(spelled(form), date_order="ymd" if "%y" in form else "") == SECONDS


def test_months_in_other_languages_and_cells_that_are_not_text():
    cells = [
        "3. März 2024",
        "3 mars 2024",
        "3 de marzo de 2024",
        "March 3rd, 2024",
        datetime(2024, 3, 3).date(),
    ]
    assert set(seconds([*cells, np.datetime64("2024-03-03"), 45354, 20240303.0])) == {1709424000}


def test_a_logger_that_pads_nothing_and_zones_in_words():
    assert seconds(["2023/11/3 9:5:0", "(2023-11-21 12:30)", "2024-02-01 0:15 local"]) == SECONDS[:3]
    assert seconds(["2023-11-03 05:05 Eastern Daylight Time", "2023-11-21 13:30 (UTC+01:00)"]) == SECONDS[:2]


def test_counts_of_days_and_seconds():
    serials = [second / 86400 + 25569 for second in SECONDS]
    for cells in ([f"{s:.5f}" for s in serials], [f"{s:.8f}".replace(".", ",") for s in serials]):
        assert seconds(cells) == SECONDS
    assert seconds([serial + 693960 for serial in serials]) == SECONDS  # MATLAB
    for factor in (1, 1000, 10**9):
        times = read_times([int(second) * factor for second in SECONDS], "log")
        assert (times.seconds.round(3).tolist(), times.zoned) == (SECONDS, True)


@pytest.mark.parametrize(
    "cell",
    [
        *(
            "2024-07-01T14:30Z",
            "2024-07-01 14:30:00+00",
            "2024-07-01 20:00+05:30",
            "2024-07-01T10:30:00-0400",
        ),
        *(
            "7/1/2024 10:30 AM EDT",
            "2024-07-01 09:30 EST",
            "2024-07-01 16:30 (CEST)",
            "2024-07-01 16:30 UTC+2",
        ),
        *(
            "2024-07-01 10:30 America/New_York",
            "2024-07-01T16:30+02:00[Europe/Berlin]",
            "2024-07-01 10:30 ET",
        ),
        *("Mon Jul 1 10:30:00 EDT 2024", "Mon Jul 01 2024 10:30:00 GMT-0400 (Eastern Daylight Time)"),
        *("Mon, 01 Jul 2024 14:30:00 GMT", "20240701T143000Z", "2024-07-01 10:30 −04:00", "1719844200"),
    ],
)
def test_zones(cell):
    times = read_times([cell, ""], "lab.csv", zone="Asia/Tokyo", date_order="mdy")
    assert (times.iso(), times.zoned) == (["2024-07-01T14:30:00Z", ""], True)


@pytest.mark.parametrize("step", [1, -1])
@pytest.mark.parametrize("minutes", [15, 60])
def test_a_year_of_local_time_runs_through_both_changes(step, minutes):
    start, berlin = datetime(2024, 3, 1, tzinfo=UTC), ZoneInfo("Europe/Berlin")
    moments = [start + timedelta(minutes=minutes * i) for i in range(250 * 1440 // minutes)][::step]
    cells = [f"{moment.astimezone(berlin):%d.%m.%Y %H:%M}" for moment in moments]
    assert seconds(cells, zone="europe/berlin") == [moment.timestamp() for moment in moments]


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["2024-03-31 02:30"], {"zone": "Europe/Berlin"}, "skipped when summer time began"),
        (["2024-10-27 01:00", "2024-10-27 02:30"], {"zone": "Europe/Berlin"}, "row 2 .* came twice"),
        (["2024-01-01 10:00Z", "2024-01-02 10:00"], {}, "row 2 .* without a zone.* --time-zone"),
        (["2024-01-01"], {"zone": "Mars/Olympus"}, "no time zone 'Mars/Olympus'"),
        (["21/11/2023", "11/22/2023"], {}, "row 2 .* the other way round"),
        (["21/11/2023"], {"date_order": "mdy"}, "no date with the month first"),
        (["01/02/2024", "03/04/2024"], {}, "01 February 2024 or 02 January 2024.*--date-order dmy"),
        (["23-11-03", "23-11-21", "23-12-09"], {}, "--date-order ymd"),
        (["240621"], {}, "--date-order ymd"),
        (["2024-06-21 10:30-11:00", "2024-06-28 9:00 - 9:20"], {}, "seems to be a period"),
        (["10:30"], {}, "which has no date"),
        (["2024-01-05", "2024-02-05", "2024-03-05", "13/05/2024", "14/05/2024", "15/05/2024"], {}, "swapped"),
        *(
            (["2024-01-01", cell], {}, "row 2 .* no date or time")
            for cell in [
                "2024-02-30",
                "31 Apr 2024",
                "Nov 2023",
                "2024-01-01 25:00",
                "2024-01-01 13:00 AM",
                "7",
            ]
        ),
        (["2024-01-01 10:00 XYZ"], {}, "no date or time"),
    ],
)
def test_what_cannot_be_settled_is_named(cells, options, message):
    with pytest.raises(InputError, match=message):
        read_times(cells, "lab.csv", **options)


def test_what_settles_the_order_of_day_and_month(caplog):
    cells, february = ["01/02/2024", "03/02/2024"], [1706745600, 1706918400]
    assert seconds(cells, date_order="dmy") == seconds(cells, name="Date (dd/mm/yyyy)") == february
    assert not caplog.text
    assert seconds(cells, near=(february[0], february[0] + 1e6)) == february
    assert seconds(["01.02.2024", "03.02.2024"]) == february
    assert seconds([f"02/0{day}/2024 {hour}:00" for day in (1, 2) for hour in (0, 8, 16)])[0] == february[0]
    assert len(caplog.messages) == 3
    with pytest.raises(AmbiguousTimes):
        seconds(cells, near=(1.7e9, 1.8e9))


@pytest.mark.parametrize(
    "columns",
    [
        {"when": "%d %b %Y %H:%M"},
        {"": "%Y-%m-%d %H:%M"},
        {"Date": "%d/%m/%Y", "Time": "%H:%M"},
        {"Uhrzeit": "%H.%M", "Datum": "%d.%m.%Y"},
        {"SampleDate": "%Y-%m-%d 00:00:00", "SampleTime": "1899-12-31 %H:%M:%S"},
        {"time": "%H%M00", "date": "%Y%m%d"},
        {"date": "%Y%m%d", "local_time": "%H%M"},
        {"date analysed": "2024-05-01 %H:00", "date sampled": "%m/%d/%Y", "time sampled": "%I:%M %p"},
        {"Year": "%Y", "Month": "%m", "Day": "%d", "Hour": "%H", "Minute": "%M"},
        {"year": "%Y", "DOY": "%j", "time": "%H:%M"},
        {"date": "%Y-%m-%d", "timestamp": "%Y-%m-%d %H:%M"},
    ],
)
def test_the_time_is_found_among_other_columns(columns):
    others = {
        "id": list("abcd"),
        "counts": ["45233"] * 4,
        "integration time": ["1200"] * 4,
        "zone": ["A"] * 4,
    }
    times = find_times(others | {name: spelled(form) for name, form in columns.items()}, "lab.csv")
    assert (times.seconds.tolist(), times.zoned, times.has_clock.all()) == (SECONDS, False, True)
    assert (
        find_times(others | {"time": ["0", "15000", "30000", "45000"], "code": ["1.2.10"] * 4}, "lab.csv")
        is None
    )


@pytest.mark.parametrize(
    "columns",
    [
        {"Date Time, GMT-04:00": "%Y-%m-%d %H:%M"},
        {"DateTime_EDT": "%Y-%m-%d %H:%M"},
        {"date": "%Y-%m-%d", "time (EDT)": "%H:%M"},
        {"sample_dt": "%Y-%m-%d", "sample_tm": "%H:%M", "tz_cd": "EDT"},
    ],
)
def test_a_zone_in_a_header_or_a_column(columns):
    times = find_times({name: spelled(form) for name, form in columns.items()}, "lab.csv")
    assert (times.seconds - 4 * 3600).tolist() == (times.seconds + times.offsets).tolist() == SECONDS


def test_a_column_named_date_is_never_passed_over():
    with pytest.raises(InputError, match="date in row 1 of the data is 'spring'"):
        find_times({"date": ["spring", "autumn"]}, "lab.csv")
