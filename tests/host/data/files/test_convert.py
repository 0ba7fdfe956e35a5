"""The tidy CSV, the command, plain text and the limits."""

import csv
import io
import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from onprobe import InputError, Spectra, read_spectra
from onprobe.data.files import read_text, write_spectra

TEXT = st.text("ab1 ,;\t\n\"'=+-@<>#µ.", min_size=1, max_size=8).filter(lambda text: text == text.strip())


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    rows=st.lists(
        st.tuples(TEXT, TEXT, st.lists(st.floats(allow_infinity=False), min_size=3, max_size=3)),
        min_size=1,
        max_size=5,
    ),
    axis=st.sampled_from([[1100, 1102, 1104], [4000.1 / 3, 1000, 1e-3], [0, 1, 2]]),
    quantity=st.sampled_from(["", "counts"]),
    unit=st.sampled_from(["", "cm-1"]),
)
def test_written_spectra_read_back_identically(read, rows, axis, quantity, unit):
    ids, notes, values = zip(*rows, strict=True)
    spectra = Spectra(values, axis, ids, {"=note": notes}, quantity=quantity, axis_unit=unit)
    write_spectra(stream := io.StringIO(), spectra)
    again = read(stream.getvalue())
    assert_array_equal(again.values, spectra.values)
    assert_array_equal(again.axis, spectra.axis)
    assert (again.ids, again.properties) == (ids, spectra.properties)
    assert (again.quantity, again.axis_unit) == (quantity, unit)


def test_convert(cli, save, tmp_path):
    path = save("Sample;N;1100 nm;1100,5 nm\n=1+1;<0,05;0,1;\n<script>;2,5;0,3;0,4\n")
    result = cli("convert", path, "--quantity", "absorbance")
    assert list(csv.reader(io.StringIO(result.stdout))) == [
        ["id", "Sample", "N", "spectral_quantity", "axis_unit", "1100", "1100.5"],
        ["'=1+1", "'=1+1", "<0.05", "absorbance", "nm", "0.1", ""],
        ["<script>", "<script>", "2.5", "absorbance", "nm", "0.3", "0.4"],
    ]
    assert "2 spectra, 2 channels from 1100 to 1100.5 nm, absorbance" in result.stderr
    cli("convert", save(result.stdout), "-o", tmp_path / "again.csv")
    assert (tmp_path / "again.csv").read_text() == result.stdout


def test_a_failure_leaves_the_earlier_output(cli, save):
    output = save("earlier", "out.csv")
    result = cli("convert", save("id,400,401\na,1,x\n"), "-o", output, status=2)
    assert "line 2" in result.stderr
    assert output.read_text() == "earlier"


def test_utf8_out_and_warnings_on_stderr_in_an_ascii_locale(save):
    path = save("id,400,401\nProbe-µ-é,1,2\n".encode("latin-1"))
    ascii_only = {**os.environ, "LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run(
        [sys.executable, "-m", "onprobe", "convert", path], env=ascii_only, capture_output=True
    )
    assert done.stdout.decode() == "id,400,401\nProbe-µ-é,1.0,2.0\n"
    assert b"--encoding" in done.stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_read_text(save, encoding, end):
    text = '# in µg/L\n[model]\nkind = "pls"\n'
    assert read_text(save(text.replace("\n", end).encode(encoding))) == text


def test_limits(read, save, tmp_path):
    wide = ",".join(map(str, range(1000, 1000 + 65_537)))
    with pytest.raises(InputError, match="65,537 channels are over the limit of 65,536"):
        read(f"id,{wide}\na,{wide}\n")
    with pytest.raises(InputError, match="columns are over the limit of 131,072"):
        read(f"{wide},{wide}\n")
    with pytest.raises(InputError, match="more lines than the limit"):
        read("id,400,401\n" + "a,x,x\n" * 1_100_000)
    os.truncate(path := save(""), 2**31 + 1)
    with pytest.raises(InputError, match="limit of 2,048 MiB"):
        read_spectra(path)
    with pytest.raises(InputError, match="limit of 64 MiB"):
        read_text(path)
    with pytest.raises(InputError, match="is a folder"):
        read_text(tmp_path)


# Spectra, channels, first and last position, first value, quantity and axis unit.
MEASURED = {
    "1566060_09506_working.sed": (1, 2151, 350, 2500, 23.3105, "percent_reflectance", "nm"),
    "BF_lo_01_soil_cal.1": (1, 1716, 3997.397, 499.6746, 0.123978, "absorbance", "cm-1"),
    "Ft-ir.spc": (1, 1776, 4000, 450, 95.1375, "", "cm-1"),
    "OO_comma.txt": (1, 2048, 178.23, 884.34, 401.471, "", "nm"),
    "OOusb4000.txt": (1, 3648, 178.65, 888.37, 0, "", "nm"),
    "OceanView.txt": (1, 2389, 187.92, 2116.5, 18.995, "", "nm"),
    "avantes_export.ttt": (1, 401, 300, 700, 3.1487, "percent_transmittance", "nm"),
    "avasoft8.txt": (1, 401, 300, 700, 252.16336, "percent_reflectance", "nm"),
    "dupinc2.jdx": (1, 3734, 400.172, 3999.792, 44.97, "", "cm-1"),
    "jtpolys.jdx": (1, 1844, 447.4843, 4002.284, 0.981633, "transmittance", "cm-1"),
    "nir.spc": (20, 700, 1100, 2498, 0.000200484, "kubelka_munk", "nm"),
    "pacdec1.jdx": (1, 3301, 4000, 700, 101.6, "", "cm-1"),
    "s_xy.spc": (1, 512, 1.086667, 6.017167, 45333, "", ""),
    "scan_fingerprint.FP": (100, 221, 200, 750, 28.5914, "absorbance", "nm"),
    "soil.asd": (1, 2151, 350, 2500, 15.700499 / 110.099997, "reflectance", "nm"),
    "xyinc1.jdx": (1, 3601, 400, 4000, 0.448, "transmittance", "cm-1"),
}


@pytest.mark.parametrize("name", MEASURED)
def test_measured_files_convert(cli, read, shared_data, name):
    spectra = read(cli("convert", shared_data / "files" / name).stdout)
    found = (*spectra.values.shape, *spectra.axis[[0, -1]], spectra.values[0, 0])
    assert found == pytest.approx(MEASURED[name][:5], rel=1e-5)
    assert (spectra.quantity, spectra.axis_unit) == MEASURED[name][5:]


def test_compressed_and_plain_jcamp_differ_only_by_a_mistyped_factor(shared_data, caplog):
    plain, compressed = read_spectra([shared_data / "files" / f"jtpolys{d}.jdx" for d in ("", "d")]).values
    assert compressed / 2.3884185791e-09 == pytest.approx(plain / 2.384185791e-09, rel=1e-6)
    assert "check ##YFACTOR" in caplog.text


def test_measured_tables_equal_numpy(shared_data, caplog):
    for path in sorted((shared_data / "tables").glob("*.csv")):
        if path.stem.endswith("cleanings"):  # a list of visits
            continue
        spectra = read_spectra(path)
        table = np.genfromtxt(path, delimiter=",")[:, 1 + len(spectra.properties) :]
        assert_array_equal([spectra.axis, *spectra.values], table)
    assert not caplog.text
