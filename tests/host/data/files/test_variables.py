"""Spectra in the files of MATLAB, R and Parquet, written by the libraries or from R's description of its format."""

import bz2
import gzip
import io
import lzma
import struct

import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

from onprobe import InputError

AXIS = np.arange(1100.0, 1160, 2)
VALUES = np.random.default_rng(0).uniform(size=(4, 30))
IDS, CARBON = ["a", "bé", "c", "d"], [1.5, 2.0, np.nan, 0.25]


def assert_whole(spectra):
    assert (spectra.ids, spectra.labels("carbon")) == (tuple(IDS), ["1.5", "2", "", "0.25"])
    assert (spectra.axis.tolist(), spectra.values.tolist()) == (AXIS.tolist(), VALUES.tolist())


def matlab(**variables):
    savemat(stream := io.BytesIO(), variables, do_compression=True)
    return stream.getvalue()


BESIDE = {"id": np.array(IDS, object), "carbon": CARBON}
SAMPLES = np.array(
    list(zip(IDS, CARBON, VALUES, [AXIS] * 4, strict=True)),
    [(name, object) for name in ("id", "carbon", "A", "wl")],
)


@pytest.mark.parametrize(
    "variables",
    [
        {"X": VALUES, "wavelengths": AXIS, **BESIDE},
        {"X": VALUES.T, "positions": AXIS[:, None], **BESIDE},
        {"soils": {"spectra": VALUES, "wl": AXIS, **BESIDE}, "note": "dried"},
        {"X": np.column_stack([AXIS, VALUES.T]), **BESIDE},
        {"samples": SAMPLES},
    ],
    ids=["rows", "columns", "structure", "axis inside", "one structure a sample"],
)
def test_matlab(read, variables, caplog):
    assert_whole(read(matlab(**variables), "a.mat"))
    assert not caplog.text


def test_several_sets_need_a_choice_and_a_missing_axis_is_named(read, caplog):
    content = matlab(dry=VALUES, wet=VALUES + 1, wl=AXIS, **BESIDE)
    with pytest.raises(InputError, match="'dry', 'wet'; choose one with --sheet"):
        read(content, "a.mat")
    assert_whole(read(content, "a.mat", sheet="dry"))
    assert read(matlab(X=VALUES), "a.mat").axis.tolist() == list(range(1, 31))
    assert "has no wavelengths" in caplog.text
    with pytest.raises(InputError, match=r"found no spectra among its variables \(y \(4\)\)"):
        read(matlab(y=CARBON), "a.mat")


def test_a_matlab_file_with_an_unknown_type_is_refused_before_scipy_crashes_on_it(read):
    savemat(stream := io.BytesIO(), {"X": VALUES})
    content = stream.getvalue().replace(
        struct.pack("<II", 9, VALUES.nbytes), struct.pack("<II", 999, VALUES.nbytes)
    )
    with pytest.raises(InputError, match="damaged"):
        read(content, "a.mat")


def r_object(value, **attributes):
    """R's serialisation: a word of type and flags, a length, the items, and a linked list of attributes."""
    if isinstance(value[0], bytes):
        kind, items = 19, b"".join(value)
    elif isinstance(value[0], str):
        kind, items = 16, b"".join(map(r_text, value))
    else:
        kind, form = (13, "i") if isinstance(value[0], int) else (14, "d")
        items = struct.pack(f">{len(value)}{form}", *value)
    start = struct.pack(">ii", kind | 512 * bool(attributes), len(value))
    return start + items + (r_pairs(attributes) if attributes else b"")


def r_text(text):
    return struct.pack(">ii", 0x8009, len(text.encode())) + text.encode()


def r_pairs(pairs):
    links = (struct.pack(">ii", 0x402, 1) + r_text(name) + value for name, value in pairs.items())
    return b"".join(links) + struct.pack(">i", 254)


def r_frame(rows, **columns):
    about = {"names": r_object(list(columns)), "class": r_object(["data.frame"]), "row.names": r_object(rows)}
    return r_object(list(columns.values()), **about)


def r_file(content, workspace):
    start = b"X\n" + struct.pack(">iii", 2, 0x40202, 0x20300)
    return b"RDX2\n" + start + r_pairs({"soils": content}) if workspace else start + content


R_NAMES = r_object([struct.pack(">i", 254), r_object([f"{x:g}" for x in AXIS])])
R_MATRIX = r_object(VALUES.T.ravel().tolist(), dim=r_object([4, 30]), dimnames=R_NAMES)
R_FACTOR = r_object([2, 1, 3, 4], levels=r_object(["bé", "a", "c", "d"]), **{"class": r_object(["factor"])})
R_COLUMNS = {f"X{x:g}": r_object(column.tolist()) for x, column in zip(AXIS, VALUES.T, strict=True)}


@pytest.mark.parametrize(
    ("content", "workspace", "pack"),
    [
        (r_frame(IDS, carbon=r_object(CARBON), spc=R_MATRIX), True, lzma.compress),
        (r_frame([-(2**31), -4], id=R_FACTOR, carbon=r_object(CARBON), **R_COLUMNS), False, gzip.compress),
        (
            r_object([R_MATRIX, r_frame(IDS, carbon=r_object(CARBON))], names=r_object(["X", "Y"])),
            True,
            bz2.compress,
        ),
    ],
    ids=["matrix in a frame", "wide frame", "list"],
)
def test_r(read, content, workspace, pack):
    assert_whole(read(pack(r_file(content, workspace)), "a.rda"))
    with pytest.raises(InputError, match="cut short"):
        read(r_file(content, workspace)[:-99], "a.rda")


def test_r_dates_and_times_keep_their_meaning(read):
    day = r_object([19905.0] * 4, **{"class": r_object(["Date"])})
    time = r_object([1719844200.0] * 4, tzone=r_object(["Europe/Berlin"]), **{"class": r_object(["POSIXct"])})
    spectra = read(r_file(r_frame(IDS, day=day, time=time, spc=R_MATRIX), False), "a.rds")
    assert (spectra.labels("day")[0], spectra.labels("time")[0]) == (
        "2024-07-01",
        "2024-07-01T16:30:00+02:00",
    )


WIDE = pd.DataFrame(VALUES, columns=[f"{x:g}" for x in AXIS]).assign(carbon=CARBON)


@pytest.mark.parametrize(
    "frame",
    [
        WIDE.assign(id=IDS),
        WIDE.set_axis(IDS),
        pd.DataFrame({"id": IDS, "carbon": CARBON, "spectrum": list(VALUES), "wavelength": [AXIS] * 4}),
    ],
    ids=["wide", "index", "lists"],
)
def test_parquet(read, frame):
    assert_whole(read(frame.to_parquet(), "a.parquet"))
    with pytest.raises(InputError, match="cut short"):
        read(frame.to_parquet()[:-9], "a.parquet")


def test_a_frame_with_one_sample_a_column(read):
    frame = pd.DataFrame({"wavelength (nm)": AXIS, **dict(zip(IDS, VALUES, strict=True))})
    spectra = read(frame.to_parquet(), "a.parquet")
    assert (spectra.ids, spectra.axis_unit, spectra.values.tolist()) == (tuple(IDS), "nm", VALUES.tolist())
