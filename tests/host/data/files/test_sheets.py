"""A laboratory sheet and a list of visits read the same however they were saved."""

import pytest

from onprobe import InputError
from onprobe.data.files.read_options import Options
from onprobe.data.files.sheets import read_columns
from onprobe.data.times import find_times

TIMES = ["2020-05-25T10:52:00", "2020-06-01T09:05:00"]


@pytest.mark.parametrize(
    "text",
    [
        "time,nitrate\n2020-05-25 10:52,1.5\n2020-06-01 09:05,<0.05\n",
        "Datum;Uhrzeit;nitrate\n25.05.2020;10:52;1,5\n01.06.2020;9:05;<0,05\n".encode("utf-16"),
        'time,nitrate\n"May 25, 2020 10:52",1.5\n"June 1, 2020 9:05",<0.05\n',
        "N, Avon, A, May\nReport date,2020-07-01\n\ntime,nitrate\n43976.452778,1.5\n43983.378472,<0.05\n",
        "# gauge 7\ntime\tnitrate\n-\tmg/L\n2020-05-25 10:52\t1.5\n2020-06-01 09:05\t<0.05\nMean\t0.8\nSigned\n",
        "TOA5,7,CR6\nTIMESTAMP,nitrate\nTS,mg/L\n,Smp\n2020-05-25 10:52,1.5\n2020-06-01 09:05,<0.05\n",
        "time nitrate\n2020-05-25 10:52 1.5\n2020-06-01 09:05 <0.05\n",
        '"time","nitrate"\n"1",2020-05-25 10:52,1.5\n"2",2020-06-01 09:05,<0.05\n',
        ",time,nitrate,\n0,2020-05-25 10:52,1.5,\n,time,nitrate,\n1,2020-06-01 09:05,<0.05,\n",
    ],
)
def test_laboratory_sheets(save, text):
    source, columns = read_columns(save(text), Options())
    assert (find_times(columns, source).iso(), columns["nitrate"]) == (TIMES, ["1.5", "<0.05"])


@pytest.mark.parametrize(
    "text",
    [
        "time\n2020-05-25 10:52\n2020-06-01 09:05\n",
        "2020-05-25 10:52\n2020-06-01 09:05",
        "Cleanings of the probe\n\nvisit\nMay 25, 2020 10:52\nJune 1, 2020 9:05\n",
        "date,time\n2020-05-25,10:52\n2020-06-01,09:05\n",
        "2020-05-25,10:52\n2020-06-01,09:05\n",
        "25/05/2020 10:52;wiped, rinsed\n01/06/2020 09:05;wiped\n",
        "time,note\n2020-05-25 10:52,wiped; rinsed\n2020-06-01 09:05\n",
    ],
)
def test_lists_of_visits(save, text):
    source, columns = read_columns(save(text), Options())
    assert find_times(columns, source).iso() == TIMES


def test_a_decimal_comma_without_quotation_marks_is_refused(save):
    with pytest.raises(InputError, match="line 2 has 3 cells"):
        read_columns(save("time,nitrate\n2020-05-25,1,5\n2020-06-01,2,5\n"), Options())


def test_options_restate_the_times_of_spectra(read):
    text = "id,date,time,400,401\na,01/07/2024,10:30,1,2\nb,02/07/2024,,1,2\n"
    spectra = read(text, date_order="dmy", time_zone="America/New_York")
    assert spectra.labels("date") == ["2024-07-01T10:30:00-04:00", "2024-07-02"]
