"""What is no sample does not become one."""

import io
import zipfile

import pytest
from openpyxl import Workbook

from onprobe import InputError

HEADER = "id,N,400,402,404,406,408,410,412,414\n"
ROWS = [f"{name},{i}.5{f',0.{i + 1}' * 8}\n" for i, name in enumerate("abc")]
BODY = "".join(ROWS)


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        (HEADER + "string,continuous" + ",continuous" * 8 + "\nmeta,class,,,,,,,,\n" + BODY, ""),
        (HEADER + ",mg/L,,,,,,,,\n" + BODY, ""),
        (HEADER + "-,mg/L" + ",AU" * 8 + "\n" + BODY, ""),
        ("Survey 2024\n" + HEADER + ROWS[0] + "Survey 2024\n" + HEADER + ROWS[1] + ROWS[2], ""),
        (HEADER + ROWS[0] + HEADER.replace("400", "400.00") + ROWS[1] + ROWS[2], ""),
        ('# made with "care, 1 2 3 4 5 6 7 8 9 10 11 12\n# ' + HEADER + BODY, ""),
        (HEADER + "cm-1,," + ",".join(f"{1e7 / x:.1f}" for x in range(400, 416, 2)) + "\n" + BODY, "'cm-1'"),
        (HEADER + ROWS[0] + "rinsed the cell here,,,,,,,,,\n" + ROWS[1] + ROWS[2], "rinsed the cell"),
        (HEADER + BODY + ",,,,check this,,,,,\n", "check this"),
        (HEADER + BODY + ",1.5,,,,,,,,\n", "'1.5'"),
        (HEADER + BODY + ",,,,,,,,,,,seen,by me\n", "'seen'"),
    ],
)
def test_more_headers_and_notes(read, caplog, text, warning):
    spectra = read(text)
    assert (spectra.ids, spectra.values[:, 7].tolist()) == (("a", "b", "c"), [0.1, 0.2, 0.3])
    assert spectra.labels("N") == ["0.5", "1.5", "2.5"]
    assert warning in caplog.text and bool(warning) == bool(caplog.text)


def test_a_first_sample_without_a_spectrum_is_kept_and_named(read, caplog):
    assert read(HEADER + "lost,n.d.,,,,,,,,\n" + BODY).ids == ("lost", "a", "b", "c")
    assert "no spectrum, such as 'lost'" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (HEADER + BODY + HEADER.replace("414", "416") + BODY, "line 5 is a second header, with '416'"),
        ("".join(f"0,0.{i % 4 + 1}\n" for i in range(10)), "channel 0 appears more than once"),
        (
            "".join(",".join(f"0.{(i * j + i) % 7 + 1}" for j in range(9)) + "\n" for i in range(1, 10)),
            "neither",
        ),
    ],
)
def test_refusals(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("start", "separator", "stated"),
    [
        ("#Acq. time (s)=\t1\n#Instrument=\tLab\n", "\t", ("", "")),
        ("TITLE\ta\nXUNITS\tNANOMETERS\nYUNITS\tABSORBANCE\nXYDATA\n", "\t", ("absorbance", "nm")),
        ("Saved on 21 May 2024 at 11 33, with 25 scans of 136 ms\nWavelength,Value\n", ", ", ("", "")),
    ],
)
def test_lines_above_one_spectrum(read, start, separator, stated):
    spectra = read(start + "".join(f"{12.5 + 2 * i}{separator}{20 + i % 3} \n" for i in range(9)))
    assert (spectra.values.tolist(), spectra.axis[0]) == ([[20, 21, 22] * 3], 12.5)
    assert (spectra.quantity, spectra.axis_unit) == stated


@pytest.mark.parametrize(("flip", "place"), [(False, "X40"), (False, "M20000"), (True, "H5"), (True, "H40")])
def test_a_stray_cell_in_a_workbook(read, caplog, flip, place):
    book, stream = Workbook(), io.BytesIO()
    rows = [line.split(",") for line in (HEADER + BODY).splitlines()]
    for row in zip(*rows, strict=True) if flip else rows:
        book.active.append(row)
    book.active[place] = "checked"
    book.save(stream)
    assert read(stream.getvalue(), "book.xlsx").ids == ("a", "b", "c")
    assert "left out" in caplog.text


@pytest.mark.parametrize(
    ("rows", "columns", "content", "message"),
    [
        (1_000_000, 90, "", "over the limit of 50,000,000 cells"),
        (1_000_000, 40, "", "repeats over"),
        (1, 1, '<text:p><text:s text:c="2000000000"/></text:p>', "repeats over"),
    ],
)
def test_a_small_ods_cannot_ask_for_all_memory(read, rows, columns, content, message):
    cell = f'<table:table-cell office:value-type="float" office:value="1" table:number-columns-repeated="{columns}">'
    row = f'<table:table-row table:number-rows-repeated="{rows}">{cell}{content}</table:table-cell></table:table-row>'
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr("content.xml", f"<table:table>{row}</table:table>")
    with pytest.raises(InputError, match=message):
        read(stream.getvalue(), "a.ods")
