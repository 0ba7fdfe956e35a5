"""Several files as one set, and the sheet of laboratory values."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from onprobe import InputError, read_spectra


def spectrum(value, axis=(400, 401, 402), header=""):
    return header + "".join(f"{x},{value + x - 400}\n" for x in axis)


@pytest.fixture
def folder(save):
    for number in (10, 2, 1):
        path = save(spectrum(number, header="nm,result\n"), f"scans/s{number}.csv")
    save(b"\0\1\2", "scans/.DS_Store")
    return path.parent


def test_a_folder_in_natural_order_with_its_sheet_and_other_files_inside(folder, save, caplog):
    save("Measured in May.\n", "scans/README.txt")
    sheet = save("id,N\ns10,3\ns1,1\ns2,2\n", "scans/lab.csv")
    spectra = read_spectra(folder, references=sheet)
    assert (spectra.ids, spectra.values[:, 0].tolist()) == (("s1", "s2", "s10"), [1, 2, 10])
    assert spectra.properties == {"N": ("1", "2", "3")}
    assert ["README.txt: left out" in message for message in caplog.messages] == [True]


@pytest.mark.parametrize(
    "sheet",
    [
        "id,N\ns1,0.5\ns2,<0.05\ns10,12.25\n",
        "Laboratory report\nDate;2024-05-01\n\nProbe;N\n;mg/L\ns1;0,5\n\ns2;n.d.\ns10;12,25\nMean;6,4\n",
        "Date,May\nvial,N\ns1,0.5\ns2,\ns10,12.25\n",
        "N\tvial\n12.25\ts10\n0.5\ts1\nNA\ts2\n".encode("utf-16"),
        ",sample,N\n0,s1,0.5\n1,s2,\n2,s10,12.25\n",
        "file,N\nS1.CSV,0.5\ns2.csv,\ns10.csv,12.25\n",
        "id,s1,s2,s10\nN,0.5,,12.25\n",
        "id,N\ns1,0.5\ns1,0.5\ns10,12.25\n",
        "id,N,\ns1,0.5,\ns2\ns10,12.25,\n",
        "id N\ns1 0.5\ns2 NA\ns10 12.25\n",
    ],
)
def test_sheets_however_saved(folder, save, sheet):
    assert_array_equal(
        read_spectra(folder, references=save(sheet, "lab.csv")).numbers("N"), [0.5, np.nan, 12.25]
    )


def test_unmatched_ids_are_named_on_both_sides(folder, save, caplog):
    read_spectra(folder, references=save("id,N\ns1,1\ns2,2\ns11,3\n", "lab.csv"))
    assert "no row for 1 of the 3 spectra: s10" in caplog.text
    assert "1 rows have no spectrum: s11" in caplog.text


def test_numeric_ids_join_on_the_id_column_and_not_on_values(read, save):
    sheet = save("depth,id,N\n1,3,0.3\n2,1,0.1\n3,9,0.9\n", "lab.csv")
    spectra = read("id,400,401\n001,1,1\n2,1,1\n3,1,1\n", references=sheet)
    assert_array_equal(spectra.numbers("N"), [0.1, np.nan, 0.3])


def test_repeated_scans_share_a_row_but_similar_samples_do_not(read, save):
    sheet = save("id,N\nsoil,1\nplot.a1,2\nvial#1,3\nA,4\n", "lab.csv")
    ids = ["soil.0", "soil.1", "plot.b2", "vial#2", "A", "a"]
    spectra = read("id,400,401\n" + "".join(f"{name},1,2\n" for name in ids), references=sheet)
    assert spectra.labels("N") == ["1", "1", "", "", "4", ""]


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        ("id,C\na,1\na,2\n", "lines 2 and 3 both fit sample a"),
        ("id,C\nx,1\n", "has no column, under a header, that holds the spectra's ids"),
        ("a,1\nb,2\n", "under a header"),
        ("id,C\na,1,5\n", "line 2 has 3 cells"),
        ("id,C,\na,1,5,\nb,2,\n", "line 2 has 3 cells"),
        ("id,N\na,7\n", "N of sample a is '5' in"),
        ("", "is empty"),
    ],
)
def test_sheets_that_cannot_be_joined(read, save, sheet, message):
    with pytest.raises(InputError, match=message):
        read("id,N,400,401\na,5,1,2\nb,6,1,2\n", references=save(sheet, "lab.csv"))


def test_axes_may_be_reversed_or_rounded_but_not_shifted(save):
    paths = [save(spectrum(1), "a.csv"), save(spectrum(2, (402, 401, 400)), "b.csv")]
    paths.append(save("400.004,3\n401,4\n402,5\n", "c.csv"))
    assert read_spectra(paths).values.tolist() == [[1, 2, 3], [2, 3, 4], [3, 4, 5]]
    paths.append(save(spectrum(4, (402.5, 401.5, 400.5)), "d.csv"))
    with pytest.raises(InputError, match=r"a\.csv has 3 channels from 400 .*d\.csv.*--align"):
        read_spectra(paths)
    aligned = read_spectra(paths, align=True)
    assert (aligned.axis.tolist(), aligned.values[3].tolist()) == ([401, 402], [5, 6])


@pytest.mark.parametrize(
    ("header", "message"),
    [
        ("nm,%R\n", "is in absorbance, but .* is in percent_reflectance"),
        ("cm-1,abs\n", "is in nm, but .* is in cm-1"),
        ("nm,y\n", "say so with --quantity"),
    ],
)
def test_quantities_and_units_are_never_mixed(save, header, message):
    with pytest.raises(InputError, match=message):
        read_spectra(
            [save(spectrum(0, header="nm,abs\n"), "a.csv"), save(spectrum(0, header=header), "b.csv")]
        )


def test_options_state_a_quantity_and_convert_nothing(read, caplog):
    assert read(spectrum(50), quantity="counts", axis_unit="nm").quantity == "counts"
    for options in [{"quantity": "absorbance"}, {"quantity": "reflectance"}, {"axis_unit": "cm-1"}]:
        with pytest.raises(InputError, match="does not convert"):
            read(spectrum(50, header="nm,%R\n"), **options)
    vague = spectrum(50, header="nm,Reflectance\n")
    assert read(vague).quantity == ""
    assert "--quantity percent_reflectance" in caplog.text
    assert read(vague, quantity="percent_reflectance").values[0, 0] == 50


def test_one_damaged_file_stops_the_folder(folder, save):
    save("400,1\n401,2\n402,oops\n", "scans/s3.csv")
    with pytest.raises(InputError, match=r"s3\.csv, line 3"):
        read_spectra(folder)


def test_nothing_to_read(tmp_path):
    for paths, message in [(tmp_path, "holds no file"), ([], "no file"), (tmp_path / "x.csv", "cannot read")]:
        with pytest.raises(InputError, match=message):
            read_spectra(paths)
