"""Generated files of each instrument format, laid out from the formats' descriptions."""

import contextlib
import struct

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from onprobe import InputError

SERIES = [1, 2, 3, 3, 2, 1, 0, -1, -2, -3]


def jcamp(table, points=10, form="XYDATA= (X++(Y..Y))", last=409):
    return (
        "##TITLE= made up $$ a comment\n##JCAMP-DX= 4.24\n##XUNITS= 1/CM\n"
        "##YUNITS= ABSORBANCE\n##YFACTOR= 0.5\n"
        f"##FIRSTX= 400\n##LASTX= {last}\n##NPOINTS= {points}\n##FIRSTY= 0.50\n##{form}\n{table}\n##END=\n"
    )


@pytest.mark.parametrize(
    "table",
    [
        "400 1 2 3 3 2\n405 1 0 -1 -2 -3",
        "4.0E+02 1e0, 2.0E+00, 3, 3, 2, 1, 0, -1, -2, -0.3E1",
        "400+1+2+3+3+2+1+0-1-2-3",
        "400ABCCBA@abc",
        "400AJJ%jjjjjj",
        "400AJT%jX\n409c",
        "400AJT\n402CTj\n404BjW\n409c",
    ],
)
def test_jcamp_forms(read, caplog, table):
    spectra = read(jcamp(table), "a.jdx")
    assert (spectra.axis.tolist(), (2 * spectra.values[0]).tolist()) == (list(range(400, 410)), SERIES)
    assert (spectra.ids, spectra.quantity, spectra.axis_unit, caplog.text) == (
        ("a",),
        "absorbance",
        "cm-1",
        "",
    )


def test_jcamp_e_is_a_digit_in_a_squeezed_table(read):
    assert read(jcamp("400E1E2e3", 3, last=402), "a.jdx").values.tolist() == [[25.5, 26, -26.5]]


def test_jcamp_question_mark_is_named_and_shifts_nothing(read, caplog):
    spectra = read(jcamp("400 1 2 3 3 2\n405 ? 0 -1 -2 -3"), "a.jdx")
    assert_array_equal(2 * spectra.values[0], [*SERIES[:5], np.nan, *SERIES[6:]])
    assert "a.jdx, line 12" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (jcamp("400 1 2 3 3 2\n405 1 0 -1 -2"), "line 10: ##NPOINTS declares 10 points, but the table has 9"),
        (jcamp("400 1 2\n405 1 0 -1 -2 -3"), "line 12: ##NPOINTS declares 10 points, but the table has 7"),
        (jcamp("400 1 2 3 3 2\n405 1 0 -1 -2 -3 4"), "declares 10 points, but the table has more"),
        (jcamp("405 1 0 -1 -2 -3\n400 1 2 3 3 2"), "line 11: this line's x does not fit"),
        (jcamp("400AJT\n402DTjX"), "line 12: the check value is 4"),
        (jcamp("400AS99999999999"), "the table has more"),
        (jcamp("400 1 2 ! 3"), "line 11: '!' is not a number"),
        (jcamp("400 1", 2**31), "over the limit"),
        (jcamp("400 1").replace("##LASTX", "##X"), "##LASTX"),
        (jcamp("400,1 401,2", 3, "XYPOINTS= (XY..XY)"), "declares 3 points, but the table has 2"),
        (jcamp("400 1 2 3 3 2 1 0 -1 -2 -33")[:-9], "cut short"),
    ],
)
def test_damaged_jcamp(read, text, message):
    with pytest.raises(InputError, match=r"a\.jdx") as caught:
        read(text, "a.jdx")
    assert message in str(caught.value)


def test_jcamp_is_checked_against_its_first_value(read, caplog):
    read(jcamp("400DBCCBA@abc"), "a.jdx")
    assert "the first value is 2, but ##FIRSTY says 0.5" in caplog.text


def test_jcamp_pairs_with_decimal_commas(read):
    text = jcamp("400,5, 1,0\n401,5, 3,5", 2, "XYPOINTS= (XY..XY)").replace("0.50", "0,50")
    spectra = read(text, "a.jdx")
    assert (spectra.axis.tolist(), spectra.values.tolist()) == ([400.5, 401.5], [[0.5, 1.75]])


def test_jcamp_blocks(read):
    link = "##TITLE= all\n##DATA TYPE= LINK\n" + jcamp("400ABCCBA@abc")
    assert read(link + jcamp("400AJJ%jjjjjj") + "##END=\n", "a.jdx").ids == ("a#1", "a#2")
    unlike = link + jcamp("400AB", 2) + "##END=\n"
    with pytest.raises(InputError, match=r"block 2.*--sheet"):
        read(unlike, "a.jdx")
    assert read(unlike, "a.jdx", sheet="2").values.tolist() == [[0.5, 1]]


def test_jcamp_ntuples(read):
    head = "##TITLE= t\n##NTUPLES= IR\n##SYMBOL= X, Y, N\n##VAR_DIM= 2, 2, 2\n##UNITS= nm, ABSORBANCE,\n"
    head += "##FIRST= 400, 2, 1\n##LAST= 401, 4, 2\n##FACTOR= 1, 2, 1\n"
    pages = "".join(f"##PAGE= N={n}\n##DATA TABLE= (X++(Y..Y)), XYDATA\n400 {n} 2\n" for n in (1, 2))
    spectra = read(head + pages + "##END NTUPLES= IR\n##END=\n", "a.dx")
    assert (spectra.values.tolist(), spectra.axis_unit) == ([[2, 4], [4, 4]], "nm")


def spc(flags, exponent, subfiles, axis=b"", order="<"):
    version = 0x4B if order == "<" else 0x4C
    head = struct.pack(order + "BBBbIddIBB", flags, version, 0, exponent, 3, 402, 400, len(subfiles), 3, 2)
    body = b"".join(struct.pack(order + "xb14xI12x", own, 3) + data for own, data in subfiles)
    return head.ljust(512, b"\0") + axis + body


FLOATS, AXIS = struct.pack("<3f", 0.5, -1, 1.25), struct.pack("<3f", 402, 401, 400)
WHOLE = (1 << 29, -(1 << 30), 5 << 28)
OLD_SPC = struct.pack("<BBhfffBB", 0, 0x4D, 2, 3, 402, 400, 3, 2).ljust(256, b"\0") + b"".join(
    struct.pack("<hH", number >> 16, number & 0xFFFF) for number in WHOLE
)


@pytest.mark.parametrize(
    ("content", "count"),
    [
        (spc(0, -128, [(0, FLOATS)]), 1),
        (spc(0, 2, [(9, struct.pack("<3i", *WHOLE))]), 1),
        (spc(0, 2, [(0, struct.pack(">3i", *WHOLE))], order=">"), 1),
        (spc(1, 2, [(0, struct.pack("<3h", *(number >> 16 for number in WHOLE)))]), 1),
        (spc(0x80, -128, [(0, FLOATS)], AXIS), 1),
        (spc(4, 9, [(2, struct.pack("<3i", *WHOLE)), (-128, FLOATS)]), 2),
        (spc(0xC4, -128, [(-128, AXIS + FLOATS)] * 2), 2),
        (OLD_SPC, 1),
    ],
    ids=["float", "integer", "big-endian", "short", "stored axis", "own exponents", "own axes", "old"],
)
def test_spc(read, content, count):
    spectra = read(content, "a.SPC")
    assert (spectra.axis.tolist(), spectra.values.tolist()) == ([402, 401, 400], [[0.5, -1, 1.25]] * count)
    assert (spectra.quantity, spectra.axis_unit) == ("absorbance", "nm")


def asd(version=b"as7", mode=0, referenced=True):
    head = version.ljust(186, b"\0") + struct.pack("<B4xffB4xH", mode, 350, 1, 2, 3)
    white = struct.pack("<h16xH4s3d", -referenced, 4, b"note", 100, 200, 0)
    return head.ljust(484, b"\0") + struct.pack("<3d", 50, 50, 50) + white


@pytest.mark.parametrize(
    ("content", "options", "quantity", "values"),
    [
        (asd(), {}, "reflectance", [0.5, 0.25, np.nan]),
        (asd(mode=1), {}, "reflectance", [0.5, 0.25, np.nan]),
        (asd(), {"quantity": "counts"}, "counts", [50] * 3),
        (asd(mode=2, referenced=False), {}, "counts", [50] * 3),
        (asd(b"ASD", mode=2), {}, "radiance", [50] * 3),
    ],
)
def test_asd(read, content, options, quantity, values):
    spectra = read(content, "leaf.000", **options)
    assert (spectra.axis.tolist(), spectra.quantity, spectra.ids) == (
        [350, 351, 352],
        quantity,
        ("leaf.000",),
    )
    assert_array_equal(spectra.values[0], values)


def opus(largest=1.25):
    def parameters(**values):
        kinds = {int: (0, "<i"), float: (1, "<d"), bytes: (3, "4s")}
        records = []
        for name, value in values.items():
            kind, layout = kinds[type(value)]
            records.append(struct.pack("<4shh", name.encode(), kind, struct.calcsize(layout) // 2))
            records.append(struct.pack(layout, value))
        return b"".join(records) + b"END\0\0\0\0\0"

    status = parameters(DPF=1, NPT=3, FXV=402.0, LXV=400.0, CSF=1.0, MXY=largest, MNY=-1.0, DXU=b"WN")
    blocks = [(0x3400, 24, 36), (0x101F, 60, len(status)), (0x100F, 60 + len(status), 12)]
    directory = b"".join(struct.pack("<III", kind, size // 4, start) for kind, start, size in blocks)
    return b"\n\n\xfe\xfe" + struct.pack("<dIII", 920622, 24, 3, 3) + directory + status + FLOATS


def test_opus(read, caplog):
    spectra = read(opus(), "soil.0")
    assert (spectra.axis.tolist(), spectra.values.tolist()) == ([402, 401, 400], [[0.5, -1, 1.25]])
    assert (spectra.ids, spectra.quantity, spectra.axis_unit, caplog.text) == (
        ("soil.0",),
        "absorbance",
        "cm-1",
        "",
    )
    read(opus(largest=9.0), "soil.0")
    assert "the header says 9" in caplog.text


SED = (
    "Comment: \nVersion: 2.2\nChannels: 3\nColumns [4]:\nData:\n"
    "Wvl\tNorm. DN (Ref.)\tNorm. DN (Target)\tReflect. %\n"
    " 400.0\t2.0E+000\t1.0E+000\t 50.0\n 401.0\t8.0E+000\t2.0E+000\t 25.0\n 402.0\t4.0E+000\t3.0E+000\t 75.5\n"
)
OCEAN = (
    "SpectraSuite Data File\n++++++++\nNumber of Pixels in Processed Spectrum: 3\n"
    ">>>>>Begin Processed Spectral Data<<<<<\n400.00\t50.000\n401.00\t25.000\n402.00\t75.500\n"
    ">>>>>End Processed Spectral Data<<<<<\n"
)
JAZ = (
    "Jaz Data File\n>>>>>Begin Processed Spectral Data<<<<<\nW\tD\tR\tS\tP\n"
    "400\t0\t2\t1\t50\n401\t0\t8\t2\t25\n402\t0\t4\t3\t75.5\n"
    ">>>>>End Processed Spectral Data<<<<<\n>>>>>Begin Calibration Data<<<<<\n[uJoule/count]\n0.1\n"
)
AVANTES = (
    "\nIntegration time [ms]: 6.00\nData measured with spectrometer [name]: 1U1\0\0\0\n"
    "Wave   ;Sample   ;Dark     ;Reference;Reflectance\n[nm]   ;[counts] ;[counts] ;[counts] ;[%]\n\n"
    " 400.00; 1.0; 0.0; 2.0;50.0\n 401.00; 2.0; 0.0; 8.0;25.0\n 402.00; 3.0; 0.0; 4.0;75.5\n\n"
)
SCAN = "1820_0\nDate/Time\tStatus_0\t400.00\t401.00\t402.00\n2018-08-17  00:04:00\tOk\t50.0\t25.0\t75.5\n"
EXPORTS = {
    "sed": (SED, "percent_reflectance"),
    "ocean": (OCEAN, ""),
    "jaz": (JAZ, ""),
    "avantes": (AVANTES, "percent_reflectance"),
    "s::can": (SCAN, "absorbance"),
    "s::can with a multiplexer": (SCAN[:-1] + "\t10\t19/6/13 13:6\n", "absorbance"),
}


@pytest.mark.parametrize("name", EXPORTS)
@pytest.mark.parametrize("way", ["as is", "decimal commas", "CRLF", "UTF-16"])
def test_text_exports(read, caplog, name, way):
    text, quantity = EXPORTS[name]
    ways = {
        "decimal commas": text.replace(".0", ",0").replace(".5", ",5"),
        "CRLF": text.replace("\n", "\r\n"),
        "UTF-16": text.encode("utf-16"),
    }
    spectra = read(ways.get(way, text), "export.txt")
    assert_allclose([spectra.axis, *spectra.values], [[400, 401, 402], [50, 25, 75.5]])
    assert (spectra.quantity, spectra.axis_unit, caplog.text) == (quantity, "nm", "")


def test_ocean_time_series(read):
    axis = "\t".join(str(400 + i / 2) for i in range(10))
    rows = "".join(f"2024-05-01 10:00:0{i}\t171455760{i}" + f"\t{i}.5" * 10 + "\n" for i in range(3))
    spectra = read(f"Data from a.txt Node\n>>>>>Begin Spectral Data<<<<<\n\t\t{axis}\n{rows}", "a.txt")
    assert (spectra.axis[[0, -1]].tolist(), spectra.values[:, 0].tolist()) == ([400, 404.5], [0.5, 1.5, 2.5])


@pytest.mark.parametrize("text", [SED, JAZ, AVANTES])
def test_quantity_picks_the_raw_column(read, text):
    assert read(text, "export.txt", quantity="counts").values.tolist() == [[1, 2, 3]]


def test_a_scan_with_a_fault_is_announced(read, caplog):
    assert read(SCAN.replace("Ok", "Error"), "a.fp").ids == ("2018-08-17  00:04:00",)
    assert "status other than Ok" in caplog.text


FILES = {
    "a.spc": spc(4, 9, [(2, struct.pack("<3i", *WHOLE)), (-128, FLOATS)]),
    "old.spc": OLD_SPC,
    "a.asd": asd(),
    "a.0": opus(),
    "a.sed": SED[: SED.index(" 402.0") + 4].encode(),
    "ocean.txt": OCEAN[: OCEAN.index("402.00") + 4].encode(),
}


@pytest.mark.parametrize("name", FILES)
def test_a_file_cut_short_is_refused(read, name):
    with pytest.raises(InputError, match=r"ends before|declares"):
        read(FILES[name][:-4], name)


WHOLE_FILES = {
    **FILES,
    **{name.replace(":", ""): text.encode() for name, (text, _) in EXPORTS.items()},
    "a.jdx": jcamp("400AJT\n402CTj\n404BjW\n409c").encode(),
    "rows.csv": b"Title\nid,N,400,401,402\na,1,0.1,0.2,0.3\nb,2,0.4,0.5,0.6\n",
    "columns.csv": b"nm;1;2\n400;0,1;0,2\n401;0,3;0,4\n402;0,5;0,6\n",
}


@pytest.mark.parametrize("name", WHOLE_FILES)
def test_damage_never_ends_in_a_traceback(read, name):
    rng = np.random.default_rng(0)
    for _ in range(60):
        content = bytearray(WHOLE_FILES[name])
        start = rng.integers(len(content))
        content[start : start + rng.choice([0, 1, 1, 4, 999])] = rng.choice(
            [b"", b"\n", b"\xff", b"9", b",", b'"']
        )
        with contextlib.suppress(InputError):
            spectra = read(bytes(content), name)
            assert spectra.values.shape == (len(spectra.ids), len(set(spectra.axis)))
