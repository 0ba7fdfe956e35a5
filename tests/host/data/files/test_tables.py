"""However a table was saved, it reads as the clean one does, or the message names the cause."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from onprobe import InputError

CLEAN = "id,NO3,1100,1102.5,1105\nProbe-µ-é,1.5,0.125,0.25,1234.5\nb,,0.5,-0.75,1.5\nc,12.25,0.1,0.2,0.3\n"
VALUES = [[0.125, 0.25, 1234.5], [0.5, -0.75, 1.5], [0.1, 0.2, 0.3]]


def transposed(text):
    return "".join(
        ",".join(c) + "\n" for c in zip(*(line.split(",") for line in text.splitlines()), strict=True)
    )


def each_line(text, pattern):
    return "".join(pattern.format(line) for line in text.splitlines())


def european(text):
    return text.replace(",", ";").replace(".", ",")


WAYS = {
    "clean": lambda t: t,
    "tabs": lambda t: t.replace(",", "\t"),
    "semicolons": lambda t: t.replace(",", ";"),
    "bars": lambda t: t.replace(",", "|"),
    "decimal commas": european,
    "decimal commas and tabs": lambda t: european(t).replace(";", "\t"),
    "quoted decimal commas": lambda t: each_line(european(t).replace(";", '","'), '"{}"\n'),
    "thousands points": lambda t: european(t).replace("1234", "1.234").replace("110", "1.10"),
    "thousands commas": lambda t: t.replace(",", "\t").replace("1234", "1,234").replace("110", "1,10"),
    "thousands spaces": lambda t: european(t).replace("1234", "1\u00a0234").replace("110", "1\u202f10"),
    "padding": lambda t: t.replace(",", " , "),
    "trailing separators": lambda t: each_line(t, "{},,\n"),
    "empty first column": lambda t: each_line(t, ",{}\n"),
    "empty rows": lambda t: each_line(t, "\n{}\n,,,,\n  \n"),
    "titles": lambda t: "Soil survey, 2024\nInstrument:,FOSS 6500\n\n" + t,
    "padded titles": lambda t: "Soil survey,,,,\nExported,2024,,,\n,,,,\n" + t,
    "comments": lambda t: "# range 1100 1105\n" + t + "# end\n",
    "separator line": lambda t: "sep=;\n" + t.replace(",", ";"),
    "typographic minus": lambda t: t.replace("-0", "−0"),
    "exponents": lambda t: t.replace("0.125", "1.25E-1").replace("1100", "1.1e+03"),
    "R names": lambda t: t.replace("110", "X110"),
    "MATLAB names": lambda t: t.replace("110", "x110").replace("2.5,", "2_5,"),
    "prefixes": lambda t: t.replace("110", "spc.110"),
    "units": lambda t: (
        t.replace("1100", "1100 nm").replace("1102.5", "1102.5nm").replace("1105", "1105 (nm)")
    ),
    "CRLF": lambda t: t.replace("\n", "\r\n"),
    "CR": lambda t: t.replace("\n", "\r"),
    "no last line end": lambda t: t.rstrip("\n"),
    "decomposed accents": lambda t: t.replace("é", "e\u0301"),
    "byte-order mark": lambda t: t.encode("utf-8-sig"),
    "Latin-1": lambda t: t.encode("latin-1"),
    "one stray byte": lambda t: t.encode().replace("é".encode(), b"\xe9"),
    "UTF-16": lambda t: t.replace(",", "\t").encode("utf-16"),
    "UTF-16 without a mark": lambda t: t.encode("utf-16-be"),
    "UTF-32": lambda t: t.encode("utf-32"),
}


@pytest.mark.parametrize("text", [CLEAN, transposed(CLEAN)], ids=["rows", "columns"])
@pytest.mark.parametrize("way", WAYS)
def test_every_way_of_saving_reads_the_same(read, way, text):
    spectra = read(WAYS[way](text))
    assert spectra.ids == ("Probe-µ-é", "b", "c")
    assert spectra.axis.tolist() == [1100, 1102.5, 1105]
    assert spectra.values.tolist() == VALUES
    assert list(spectra.properties) == ["NO3"]
    assert_array_equal(spectra.numbers("NO3"), [1.5, np.nan, 12.25])
    assert (spectra.quantity, spectra.axis_unit) == ("", "nm" if way == "units" else "")


@pytest.mark.parametrize(
    ("header", "starts", "ids", "properties"),
    [
        ("", ["", "", ""], "123", []),
        ("N,", ["0.1,", "0.2,", "0.3,"], "123", ["N"]),
        ("N,", ["100,", "200,", "300,"], "123", ["N"]),
        ("set,N,", ["train,1,", "train,2,", "test,3,"], "123", ["set", "N"]),
        ("id,", ["1,", "2,", "3,"], "123", []),
        ("ID,", ["1001,", "1002,", "1003,"], ["1001", "1002", "1003"], []),
        ("id,", ["007,", "7,", "07,"], ["007", "7", "07"], []),
        ("id,", ["a,", "a,", ","], ["a", "a", "row 3"], []),
        (",", ["0,", "1,", "2,"], "012", []),
        (",id,", ["0,a,", "1,b,", "2,c,"], "abc", []),
        ("Unnamed: 0,Sample,", ["0,a,", "1,b,", "2,c,"], "abc", ["Sample"]),
        ('"",N,', ['"a",1,', '"b",2,', '"c",3,'], "abc", ["N"]),
        ("N,", ["1,0.5,", "2,0.6,", "3,0.7,"], "123", ["N"]),
        ("", ["a,", "b,", "c,"], "abc", []),
        ("plot,", ["a,", "b,", "c,"], "abc", ["plot"]),
        ("N,id,", ["1,a,", "2,b,", "3,c,"], "abc", ["N"]),
        ("Wavelength,", ["1,", "2,", "3,"], "123", ["Wavelength"]),
        (
            "id,NO3,pH_1,N15,13C,X1,X2,",
            ["a,1,2,3,4,5,6,"] * 3,
            "aaa",
            ["NO3", "pH_1", "N15", "13C", "X1", "X2"],
        ),
        (
            "id,depth_10,depth_20,depth_30,A254,",
            ["a,1,2,3,4,"] * 3,
            "aaa",
            ["depth_10", "depth_20", "depth_30", "A254"],
        ),
    ],
)
def test_ids_and_properties(read, header, starts, ids, properties):
    rows = [[0.3, 0.35, 0.4], [0.2, 0.25, 0.3], [0.1, 0.15, 0.2]]
    body = "".join(f"{start}{','.join(map(str, row))}\n" for start, row in zip(starts, rows, strict=True))
    spectra = read(f"{header}1100,1102,1104\n{body}")
    assert (spectra.ids, list(spectra.properties)) == (tuple(ids), properties)
    assert (spectra.axis.tolist(), spectra.values.tolist()) == ([1100, 1102, 1104], rows)


def test_id_column_can_be_chosen(read):
    spectra = read("id,vial,1100,1102,N\na,7,1,2,5\nb,8,3,4,6\n", id_column="vial")
    assert spectra.ids == ("7", "8")
    assert spectra.properties == {"original_id": ("a", "b"), "vial": ("7", "8"), "N": ("5", "6")}
    with pytest.raises(InputError, match="did you mean 'vial'"):
        read("id,vial,1100,1102\na,7,1,2\n", id_column="Vial")


AXES = {"nm": np.arange(1100, 1140, 2.0), "cm-1": 4000 - 1.929 * np.arange(20), "um": 2.5 + np.arange(20) / 8}
IDS = {"text": "s{:02}", "counting": "{}", "numeric": "10{:02}", "lettered": "S1{:02}"}


@pytest.mark.parametrize(
    ("axis", "ids", "corner", "has_property", "flip"),
    list(itertools.product(AXES, IDS, ["id", "", "wavelength"], [False, True], [False, True])),
)
def test_layout_is_right_or_asked_for(read, axis, ids, corner, has_property, flip):
    rng = np.random.default_rng(0)
    values = (rng.uniform(0.2, 1, (12, 1)) * (1.5 + np.sin(np.arange(20) / 6))).round(5).tolist()
    positions = AXES[axis].round(3).tolist()
    rows = [[corner, *["N"] * has_property, *positions]]
    rows += [[IDS[ids].format(i + 1), *[i / 4] * has_property, *row] for i, row in enumerate(values)]
    text = "".join(",".join(map(str, row)) + "\n" for row in rows)
    text = transposed(text) if flip else text
    try:
        spectra = read(text)
    except InputError as error:
        assert "--layout" in str(error)
        assert (
            axis == "um" or (ids == "numeric" and not has_property) or (corner == "wavelength" and not flip)
        )
        spectra = read(text, layout="columns" if flip else "rows")
    assert (spectra.axis.tolist(), spectra.values.tolist()) == (positions, values)


@pytest.mark.parametrize(
    ("text", "quantity", "unit"),
    [
        ("400,0.5\n401,0.25\n402,0.125\n", "", ""),
        ("  400   0,5\n  401   0,25\n  402   0,125\n", "", ""),
        ("Operator: me\nPoints,3\n400,0.5\n401,0.25\n402,0.125\n", "", ""),
        ("# wavelength value\n400 0.5\n401 0.25\n402 0.125\n", "", ""),
        ("Name,x\nWavelength (nm),Abs\n400,0.5\n401,0.25\n402,0.125\n\nScan rate,600\n", "absorbance", "nm"),
        ("cm-1;%T\n400;0,5\n401;0,25\n402;0,125\n", "percent_transmittance", "cm-1"),
        ("wave,y\n[nm],[counts]\n400,0.5\n401,0.25\n402,0.125\n", "counts", "nm"),
        (",wavenumber,reflectance\n0,400,0.5\n1,401,0.25\n2,402,0.125\n", "reflectance", "cm-1"),
        ("400,401,402\n0.5,0.25,0.125\n", "", ""),
        ("400,401,402\nAbs,Abs,Abs\n0.5,0.25,0.125\n", "absorbance", ""),
        ("abs_400 cm⁻¹,abs_401 cm⁻¹,abs_402 cm⁻¹\n0.5,0.25,0.125\n", "absorbance", "cm-1"),
    ],
)
def test_a_single_spectrum_is_named_after_its_file(read, text, quantity, unit):
    spectra = read(text, "soil 7.txt")
    assert (spectra.axis.tolist(), spectra.values.tolist()) == ([400, 401, 402], [[0.5, 0.25, 0.125]])
    assert (spectra.ids, spectra.quantity, spectra.axis_unit) == (("soil 7",), quantity, unit)


def test_columns_that_repeat_the_axis_are_not_spectra(read):
    header = "a,,b,,\nWavelength (nm),Abs,Wavelength (nm),Abs,\n"
    spectra = read(header + "402,1,402,2,\n401,3,401,4,\n400,5,400,6,\n")
    assert (spectra.values.tolist(), spectra.quantity) == ([[1, 3, 5], [2, 4, 6]], "absorbance")
    assert spectra.ids == ("a", "b")
    with pytest.raises(InputError, match="columns differ"):
        read(header + "402,1,502,2,\n401,3,501,4,\n400,5,500,6,\n")


def test_columns_of_two_quantities_need_a_choice(read):
    text = "nm,Absorbance,%T\n400,1,10\n401,2,1\n402,0,100\n"
    with pytest.raises(InputError, match="absorbance and percent_transmittance; choose one with --quantity"):
        read(text)
    assert read(text, quantity="percent_transmittance").values.tolist() == [[10, 1, 100]]


def test_missing_channels_are_nan_and_nothing_shifts(read):
    spectra = read("id,1,2,3,4,5,6\na,,NA,0.5,#DIV/0!,inf,nan\nb,,,,,,\n")
    assert_array_equal(spectra.values, [[np.nan, np.nan, 0.5, np.nan, np.nan, np.nan], [np.nan] * 6])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "is empty"),
        ("id,1100,1102\n", "header but no spectra"),
        ("id,N,C,pH\na,1,2,3\nb,4,5,6\n", "found no channels"),
        ("id,N,C\n1,0.1,2\n2,0.4,5\n3,0.2,1\n", "found no channels"),
        ("id,1100,1102,1102\n1,1,2,3\n2,1,2,3\n", "channel 1102 appears more than once"),
        ("id,1100,1104,1102,1106\n1,1,2,3,4\n2,1,2,3,4\n", "1102 follows 1104"),
        ("nm,1,2\n400,1,2\n400,3,4\n401,5,6\n", "channel 400 appears more than once"),
        ("id,1100,11o2,1104\na,1,2,3\n", "column 3, '11o2', stands among the channels"),
        ("nm,a\n400,1\n401,1\n4o2,2\n403,3\n", "line 4: '4o2' stands among the channels"),
        ("id,1100 nm,1102 cm-1\na,1,2\n", "some channels are in cm-1 and some in nm"),
        ("id,1100,1102\na,1,2\nb,1,high\n", "line 3: channel 1102 is 'high', not a number"),
        ("id,1100,1102\na,1_0,2\n", "'1_0', not a number"),
        ("id,1100,1102\na,1,2\nb,1", "line 3 has only 2 of 3 cells"),
        ("id,1100,1102\na,0,5,0,6\n", "line 2 has 5 cells, but the header has 3"),
        ("id,1100,1102\n1,0.5,0.6,0.7\n2,0.5,0.6,0.7\n", "line 2 has 4 cells"),
        ('id,1100,1102\n"a,1,2\nb,3,4\n"c,5,6\n', "line 2: a quotation mark is not closed"),
        ("id;1100;1102\na;0.5;0,6\n", "'0,6', but the decimal mark is a point"),
        ("id;1100;1102\na;1,234;2,345\n", "--decimal comma"),
        ("id;1100;1102\na;1.234;987\n", "--decimal comma"),
        ("400,401,402\n401,1,2\n402,3,4\n", "--layout rows or --layout columns"),
        ("id,wavelength,value\na,400,1\na,401,2\nb,400,3\nb,401,4\n", "channel 400 appears more than once"),
        (bytes(range(256)), "is not text"),
        ("id,1100,1102\na,1,2\n".encode("utf-16")[:-1], "not valid utf-16"),
    ],
)
def test_refusals_name_the_file_and_the_cause(read, text, message):
    with pytest.raises(InputError, match=r"spectra\.csv") as caught:
        read(text)
    assert message in str(caught.value)


def test_decimal_option_settles_the_doubt(read):
    text = "id;N;1100;1102\na;3,687;1,234;2,345\n"
    comma, point = read(text, decimal="comma"), read(text, decimal="point")
    assert (comma.values.tolist(), comma.numbers("N")[0]) == ([[1.234, 2.345]], 3.687)
    assert (point.values.tolist(), point.numbers("N")[0]) == ([[1234, 2345]], 3687)


def test_the_first_decimal_may_come_late(read):
    assert read("id;400;401\n" + "a;1;2\n" * 600 + "b;1,5;2\n").values[-1].tolist() == [1.5, 2]


@pytest.mark.parametrize(
    ("text", "warning", "shape"),
    [
        (CLEAN + "Total,13.75,0.725,-0.3,1236.3\n", "left out 'Total'", (3, 3)),
        (CLEAN + "Mean,1,1,1,1\n", "'Mean' was read as a sample", (4, 3)),
        (CLEAN + "Exported on Monday\n", "line 5: left out 'Exported on Monday'", (3, 3)),
        (CLEAN.replace("1100", "#REF!"), "'#REF!' beside the channels", (3, 2)),
        (CLEAN.replace("1100", "about 1100"), "'about 1100' beside the channels", (3, 2)),
        (CLEAN.replace("1234.5", '"1,234"'), "read as 1234, with a thousands mark", (3, 3)),
        (european(CLEAN).replace("é;1,5", "é;1.500").replace("12,25", "2.250"), "decimal point", (3, 3)),
        (CLEAN.encode("cp1252"), "--encoding", (3, 3)),
        ("id,u,u,400,401\na,1,2,3,4\n", "now 'u (2)'", (1, 2)),
        ("id,15,400,401,402,403,404,405,406,407\na" + ",1" * 9, "15 was read as a channel", (1, 9)),
    ],
)
def test_doubts_are_spoken(read, caplog, text, warning, shape):
    assert read(text).values.shape == shape
    assert warning in caplog.text


def test_a_clean_file_and_two_joined_end_to_end_need_no_warning(read, caplog):
    assert read(CLEAN + CLEAN).values.tolist() == VALUES * 2
    assert not caplog.text


def test_other_code_pages_by_name(read):
    assert read("id,400,401\nПочва,1,2\n".encode("cp1251"), encoding="cp1251").ids == ("Почва",)
    with pytest.raises(InputError, match="no encoding 'base64'"):
        read(CLEAN, encoding="base64")


@pytest.mark.parametrize("ids", ["blank,1,2,3,4,5,6,7,8", "blank,s1,s2,s3,s4,s5,s6,s7,s8"])
def test_a_blank_among_numbered_columns_is_not_taken_for_a_property(read, ids):
    levels = np.random.default_rng(0).uniform(size=9)
    text = f"id,{ids}\n" + "".join(f"{x},{','.join(map(str, levels * x))}\n" for x in range(400, 410))
    try:
        assert read(text).axis[0] == 400
    except InputError as error:
        assert "--layout" in str(error)
