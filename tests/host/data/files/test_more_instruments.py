"""Generated files of the instruments that soil and water people bring, and of those that are only recognised."""

import io
import struct
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from onprobe import InputError, read_spectra

AXIS = [400, 402, 404]


def stated(spectra):
    return spectra.ids, spectra.quantity, spectra.axis_unit, spectra.axis.tolist(), spectra.values.tolist()


def test_nirscan_is_one_spectrum_named_after_its_file(read):
    text = "Method:,Column 1,,\nShift Vector Coefficients:,-12.3,0.08,-0.0001,,\n"
    text += "Wavelength (nm),Absorbance (AU),Reference Signal (unitless),Sample Signal (unitless)\n"
    text += "400,1,1000,100\n402,2,2000,20\n404,0,3000,3000\n"
    assert stated(read(text, "soil.csv")) == (("soil",), "absorbance", "nm", AXIS, [[1, 2, 0]])
    assert read(text, quantity="counts").values.tolist() == [[100, 20, 3000]]


def test_samples_that_are_called_sample_and_reference_stay_two(read):
    assert read("nm,Sample,Reference\n400,1,2\n402,3,4\n404,5,6\n").ids == ("Sample", "Reference")


def test_spectrasuite_blocks_hold_counts(read):
    def block(name, counts):
        labels = f"##TITLE= x\n##SAMPLE DESCRIPTION= {name} SPECTRUM\n##YUNITS= Transmission (%)\n"
        return f"{labels}##XYPOINTS= (XY..XY)\n400, {counts}\n402, {2 * counts}\n##END=\n"

    text = block("PROCESSED", 11) + block("DARK", 1) + block("REFERENCE", 21)
    assert stated(read(text))[1::3] == ("percent_transmittance", [[50, 50]])
    assert stated(read(text, sheet="3"))[1::3] == ("counts", [[21, 42]])
    assert stated(read(block("PROCESSED", 11)))[1::3] == ("counts", [[11, 22]])


def test_svc_keeps_each_detector_up_to_the_middle_of_the_overlap(read, caplog):
    text = "/*** Spectra Vista SIG Data ***/\nunits= Radiance, Radiance\nfactors= 1.0, 1.1, 1.0\ndata= \n"
    text += "".join(f"{x}  200  {2 * i}  {i}\n" for i, x in enumerate([990, 1000, 1010, 995, 1005, 1015]))
    expected = (("leaf",), "percent_reflectance", "nm", [990, 1000, 1005, 1015], [[0, 1, 4, 5]])
    assert stated(read(text, "leaf.sig")) == expected
    assert "overlap" in caplog.text
    assert read(text, quantity="radiance").values.tolist() == [[0, 2, 8, 10]]


def trios_block(device, kind, time, rows, unit="$03 $06 Intensity mW/(m^2 nm)"):
    settings = f"IDDevice = {device}\nIDDataType = SPECTRUM\nIDDataTypeSub1 = {kind}\nDateTime = {time}\n"
    data = "".join(f" {x} {y} 0 0\n" for x, y in rows)
    attributes = f"[Attributes]\nUnit2 = {unit}\n[END] of [Attributes]\n"
    return f"[Spectrum]\n{settings}{attributes}[DATA]\n{data}[END] of [DATA]\n[END] of [Spectrum]\n\n"


def test_trios_dat_prefers_calibrated_spectra_and_never_mixes_sensors(read):
    times = ("2022-07-19 08:00:00", "2022-07-19 08:00:10")
    text = trios_block("SAM_1", "RAW", times[0], [(0, 5), (1, 900), (2, 950)], "counts")
    text += "".join(trios_block("SAM_1", "CALIBRATED", time, [(400, 1.5), (402, 2)]) for time in times)
    assert stated(read(text)) == (times, "irradiance", "nm", [400, 402], [[1.5, 2]] * 2)
    assert stated(read(text, sheet="RAW"))[1:] == ("counts", "", [1, 2], [[900, 950]])
    text += trios_block("SAM_2", "CALIBRATED", times[0], [(400, 7), (402, 8)])
    with pytest.raises(InputError, match="'SAM_1 CALIBRATED', 'SAM_2 CALIBRATED'; choose one with --sheet"):
        read(text)
    assert read(text, sheet="SAM_2").values.tolist() == [[7, 8]]
    with pytest.raises(InputError, match="cut short"):
        read(text[:-45], sheet="SAM_2")


@pytest.mark.parametrize(("gap", "mark"), [("   ", "%"), ("\t", "")])
def test_trios_mlb_has_its_wavelengths_under_the_header(read, gap, mark):
    text = "%Unit2 = mW/(m^2 nm Sr)\n\n%DateTime|%IntegrationTime|%c001|%c002|%c003|%Comment|%IDData\n"
    text += "NaN|NaN|400|402|404\n44761.5|32|-NAN|2|3|%at the weir|%1\n44761.75|32|4|5|6|%at the weir|%2\n"
    spectra = read(text.replace("|", gap).replace("%", mark), "a.mlb")
    assert stated(spectra)[:4] == (("2022-07-19T12:00:00", "2022-07-19T18:00:00"), "radiance", "nm", AXIS)
    assert_array_equal(spectra.values, [[np.nan, 2, 3], [4, 5, 6]])
    assert spectra.labels("Comment") == ["at the weir"] * 2


def omnic(*spectra, y_kind=17):
    blocks = []
    for values in spectra:
        blocks += [(2, struct.pack("<IIIIff", 1, 3, 1, y_kind, 404, 400)), (3, struct.pack("<3f", *values))]
    place, directory = 304 + 16 * len(blocks), b""
    for kind, block in blocks:
        directory += struct.pack("<HII6x", kind, place, len(block))
        place += len(block)
    start = b"Spectral Data File\r\n".ljust(294, b"\0") + struct.pack("<H8x", len(blocks))
    return start + directory + b"".join(block for _, block in blocks)


def test_omnic(read):
    assert stated(read(omnic([1, 2, 3]), "a.spa")) == (("a",), "absorbance", "cm-1", AXIS[::-1], [[1, 2, 3]])
    group = read(omnic([1, 2, 3], [4, 5, 6], y_kind=16), "a.spg")
    assert (group.ids, group.quantity, group.values[1, 0]) == (("a#1", "a#2"), "percent_transmittance", 4)
    with pytest.raises(InputError, match="ends before the data"):
        read(omnic([1, 2, 3])[:-1], "a.spa")


CARY = "Baseline 100%T,,a,,7,,\n" + "Wavelength (nm),Abs," * 3 + "\n"
CARY += "404,0,404,1,404,4,\n402,0,402,2,402,5,\n400,0,400,3,400,6,\n"
CARY += "\n7,\n7\nCollection Time: 5/10/2018 5:14:12 PM\n[Time] , 3.033\n"


def test_cary_leaves_out_its_baseline_and_its_method(read):
    assert stated(read(CARY)) == (("a", "7"), "absorbance", "nm", AXIS[::-1], [[1, 2, 3], [4, 5, 6]])


def test_cary_scans_of_different_ranges(read):
    ragged = CARY.replace("400,6,", ",,")
    with pytest.raises(InputError, match=r"different ranges: 'a' has 3 channels.*'7' has 2"):
        read(ragged)
    assert read(ragged, align=True).values.tolist() == [[1, 2], [4, 5]]
    assert read(ragged, sheet="7").values.tolist() == [[4, 5]]


def test_a_loggers_folder_with_empty_files_restarts_and_a_power_cut(save, caplog):
    head = "18200005_350_0x0101_spectro::lyser_V2\nDate/Time\tStatus_0\t200.00\t202.50\t205.00\n"
    scans = [f"2019.05.23  12:0{i}:00\tOk\t3{i}\t2{i}\t1{i}\t1\t2019.05.23  12:30:00\n" for i in range(5)]
    save(head + head + scans[0] + scans[1][:27] + head + scans[2], "log/a.FP")
    save(head, "log/b.FP")
    save("", "log/c.FP")
    save("Time, Valve\n2019/6/13 9:41:24, 5\n", "log/pump.txt")
    save("<A>[1, 2, 3, 4, 5]\n<B>[5, 7, 6, 8, 9]\n", "log/settings.txt")
    spectra = read_spectra(save(head + scans[3] + scans[4][:27], "log/d.FP").parent)
    assert spectra.values[:, 0].tolist() == [30, 32, 33]
    assert sum("left out" in message for message in caplog.messages) == 6
    with pytest.raises(InputError, match="restarted with other wavelengths"):
        read_spectra(save(head + scans[0] + head.replace("205", "206") + scans[1]))


def test_a_warning_that_holds_for_every_file_is_counted(save, caplog):
    for number in range(9):
        path = save("", f"scans/empty{number}.csv")
    read_spectra(save("400,1\n402,2\n404,4\n", "scans/a.csv").parent)
    assert len(caplog.messages) == 6 and "4 more" in caplog.messages[-1] and path.name not in caplog.text


def zipped(name):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr(name, "400,1\n")
    return stream.getvalue()


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (
            b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1".ljust(600, b"\0"),
            "a.spc",
            "Shimadzu's .spc is not read; export",
        ),
        (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1".ljust(600, b"\0"), "a.jws", "JASCO"),
        (b"PEPE2D constant interval\0\1", "a.sp", "PerkinElmer"),
        (b"MATLAB 7.3 MAT-file\0\2IM", "a.mat", "-v7"),
        (zipped("a.csv"), "a.zip", "unpack it first"),
        (zipped("ps_1.xml"), "a.ProcSpec", "Ocean"),
        ('<?xml version="1.0"?>\n<a>1 2 3</a>\n', "a.xml", "XML"),
    ],
    ids=lambda value: value if isinstance(value, str) and value.startswith("a.") else "",
)
def test_a_sound_file_that_is_not_read_is_named_and_not_called_damaged(read, content, name, message):
    with pytest.raises(InputError, match="is not read") as caught:
        read(content, name)
    assert message in str(caught.value) and "damaged" not in str(caught.value)
