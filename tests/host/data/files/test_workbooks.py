import datetime
import io
import sys

import pytest
from openpyxl import Workbook

from onprobe import InputError, read_spectra

TABLE = [["id", "N", 1100, 1102.5], [7, 1.234, 0.1, 1.234], ["b", "<0.05", 0.3, 4]]


def workbook(**sheets):
    book = Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    return stream.getvalue()


@pytest.mark.parametrize(
    "rows",
    [
        TABLE,
        list(zip(*TABLE, strict=True)),
        [["Survey"], [], *([None, None, *row] for row in TABLE), [], [None, None, "Measured by the lab"]],
        [[str(cell).replace(".", ",") for cell in row] for row in TABLE],
    ],
    ids=["rows", "columns", "margins and notes", "decimal commas as text"],
)
def test_a_sheet_reads_as_a_table_does(read, rows):
    spectra = read(workbook(Notes=[["Dried at 40 °C"]], Scans=rows, Blank=[]), "book.xlsx")
    assert (spectra.ids, spectra.axis.tolist()) == (("7", "b"), [1100, 1102.5])
    assert spectra.values.tolist() == [[0.1, 1.234], [0.3, 4]]
    assert spectra.labels("N") == ["1.234", "<0.05"]


def test_numbers_stay_numbers_beside_text_with_decimal_commas(read):
    book = workbook(a=[["id", "day", 400, 401], ["a", datetime.date(2024, 5, 1), 1.234, "0,5"]])
    with pytest.raises(InputError, match=r"row 2.*--decimal comma"):
        read(book, "book.xlsx")
    spectra = read(book, "book.xlsx", decimal="comma")
    assert (spectra.values.tolist(), spectra.labels("day")) == ([[1.234, 0.5]], ["2024-05-01"])


def test_two_sheets_of_spectra_need_a_choice(read):
    book = workbook(Dry=TABLE, Wet=TABLE[:2])
    with pytest.raises(InputError, match="'Dry', 'Wet'; choose one with --sheet"):
        read(book, "book.xlsx")
    with pytest.raises(InputError, match="did you mean 'Wet'"):
        read(book, "book.xlsx", sheet="wet")
    assert read(book, "book.xlsx", sheet="Wet").ids == ("7",)


def test_laboratory_values_on_another_sheet(save):
    lab = [["id", "C"], ["b", 2.5], [7, 1.5]]
    path = save(workbook(Scans=TABLE, Lab=lab), "book.xlsx")
    assert read_spectra(path, references=path).numbers("C").tolist() == [1.5, 2.5]
    path = save(workbook(Scans=TABLE, Lab=lab, Old=lab), "book.xlsx")
    with pytest.raises(InputError, match="--references-sheet"):
        read_spectra(path, references=path)
    assert read_spectra(path, references=path, references_sheet="Old").numbers("C").tolist() == [1.5, 2.5]


def test_a_damaged_workbook_and_a_stray_distant_cell(read):
    with pytest.raises(InputError, match="damaged"):
        read(workbook(a=TABLE)[:500], "book.xlsx")
    book, stream = Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD100000"] = 1
    book.save(stream)
    with pytest.raises(InputError, match="reaches to XFD100000"):
        read(stream.getvalue(), "book.xlsx")


def test_without_the_extra(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(InputError, match=r"onprobe\[formats\]"):
        read(workbook(a=TABLE), "book.xlsx")
