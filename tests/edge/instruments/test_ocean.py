"""The drivers that command their instrument, and dark, reference and resampling. All on stand-ins."""

import ast
import hashlib
import io
from importlib import import_module
from types import SimpleNamespace

import numpy as np
import pytest

import onprobe
import onprobe_hil
from onprobe_edge.instruments import Disconnected, InstrumentTimeout, obp, open_instrument
from onprobe_hil.instruments import Sts, UsbSpectrometer, obp_message
from onprobe_hil.readings import board_with
from onprobe_hil.replaying import replay
from onprobe_shared.flags import BAD_FRAME
from runtimes import need
from sensors import POLYNOMIAL, STS_NM, dye_counts, dye_table

BLANK = {"dark": 1500, "reference": dye_counts(0).tolist()}


class Port:
    def __init__(self, stand_in):
        self.stand_in, self.write, self.received = stand_in, stand_in.write, b""

    def readinto(self, buffer):
        if data := self.stand_in.read(len(buffer)):
            buffer[: len(data)] = data
            self.received += data
        return data if data is None else len(data)


class Sample:
    def __init__(self):
        self.amount, self.pixels = 0.5, {}

    def __call__(self, exposure_ms):
        counts = dye_counts(self.amount, exposure_ms)
        counts[list(self.pixels)] = list(self.pixels.values())
        return counts


@pytest.fixture(params=["obp", "seabreeze"])
def opened(request):
    def open_unit(scene, table=None, **settings):
        unit = (
            Port(Sts(scene, POLYNOMIAL))
            if request.param == "obp"
            else UsbSpectrometer(scene, STS_NM, "S00001")
        )
        return open_instrument(request.param, unit, table or dye_table().edge, **settings)

    return open_unit


def assert_reads(driver, amount):
    reading = driver.measure()
    assert (reading.value, reading.flags) == (pytest.approx(amount, abs=0.003), ())


def test_counts_become_absorbance_on_the_tables_axis(opened):
    assert_reads(opened(Sample(), **BLANK), 0.5)
    assert opened(Sample()).measure().flags == ("no_reference",)


@pytest.mark.parametrize(("count", "flag"), [(1e6, "saturated"), (1499, "dark"), (1500, "dark")])
def test_a_pixel_is_judged_only_if_the_table_uses_it(opened, count, flag):
    driver = opened(sample := Sample(), **BLANK)
    sample.pixels = {np.searchsorted(STS_NM, 360): count, np.searchsorted(STS_NM, 680): 1e6, 1000: count}
    assert_reads(driver, 0.5)
    sample.pixels[np.searchsorted(STS_NM, 520)] = count
    reading = driver.measure()
    assert (reading.value, reading.flags) == (None, (flag,))


def test_a_change_of_exposure_drops_the_stale_frame_and_the_old_dark(opened):
    driver = opened(sample := Sample(), exposure_ms="12")
    expected = np.round(dye_counts(0.5, 12))
    np.testing.assert_array_equal(driver.read_raw().spectrum, expected)

    def take(name):
        sample.amount, sample.pixels = 0, dict.fromkeys(range(1024), 1500) if name == "dark" else {}
        driver.optics.take(name, scans=2)
        sample.amount, sample.pixels = 0.5, {}

    take("dark")
    take("reference")
    assert_reads(driver, 0.5)
    driver.set_exposure(15)
    np.testing.assert_array_equal(driver.read_raw().spectrum, np.round(dye_counts(0.5, 15)))
    take("reference")
    assert driver.measure().flags == ("no_reference",)
    take("dark")
    assert_reads(driver, 0.5)


def test_a_saturated_reference_spoils_every_reading(opened):
    driver = opened(sample := Sample(), dark=1500)
    sample.pixels = {np.searchsorted(STS_NM, 520): 1e6}
    driver.optics.take("reference", 3)
    sample.pixels = {}
    assert driver.measure().flags == ("saturated",)


@pytest.mark.parametrize(("serial", "flags"), [("S00001", ()), ("S00002", ("wrong_serial",))])
def test_a_table_for_one_unit(opened, serial, flags):
    table = onprobe.CompiledTable(dye_table().data).edge
    table.description["serial"] = serial
    assert opened(Sample(), table, **BLANK).measure().flags == flags


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"exposure": 5}, "no setting 'exposure'.*exposure_ms"),
        ({"exposure_ms": "fast"}, "is a number"),
        ({"exposure_ms": 1e6}, "exposure must lie"),
        ({"scans": 1.5}, "whole number"),
        ({"scans": 0}, "how many scans"),
        ({"dark": [1, 2]}, "2 counts, for 1024 pixels"),
        ({"dark": "absent.csv"}, "neither numbers nor a file"),
        ({"dark": float("nan")}, "finite"),
        ({"pixels": 288}, "cannot have 288"),
        ({"wavelengths": "500,0.4"}, "covers 500.0 to 909.2 nm"),
        ({"wavelengths": "900,-0.5"}, "do not rise"),
        ({"quantity": "reflectance"}, "this table takes absorbance"),
    ],
)
def test_a_wrong_setting_is_named(opened, settings, words):
    with pytest.raises(ValueError, match=words):
        opened(Sample(), **settings)


def test_counts_are_not_changed_where_saturation_would_go_unseen():
    with pytest.raises(ValueError, match="full_scale"):
        open_instrument("lines", io.BytesIO(), dye_table().edge, reference=1000)


def test_a_usb_unit_that_is_unplugged():
    driver = open_instrument("seabreeze", UsbSpectrometer(Sample(), STS_NM), dye_table().edge, **BLANK)
    driver.close()
    with pytest.raises(Disconnected):
        driver.measure()


def test_the_corrected_spectrum_is_asked_for_only_if_wanted():
    unit = Sts(Sample(), POLYNOMIAL)
    unit.offset = 120
    for settings, offset in [({}, 0), ({"corrected": "true"}, 120)]:
        frame = open_instrument("obp", Port(unit), dye_table().edge, **settings).read_raw()
        np.testing.assert_array_equal(frame.spectrum, np.round(dye_counts(0.5)) - offset)


def test_the_usb_stand_in_has_only_what_the_library_has():
    spectrometers = import_module("seabreeze.spectrometers")
    for name in ("wavelengths", "intensities", "integration_time_micros", "close"):
        assert callable(getattr(spectrometers.Spectrometer, name))
    for name in ("max_intensity", "serial_number", "integration_time_micros_limits"):
        assert isinstance(getattr(spectrometers.Spectrometer, name), property)


def test_a_request_is_the_documented_bytes():
    sent = io.BytesIO()
    port = SimpleNamespace(write=sent.write, readinto=lambda buffer: None)
    settings = {"exposure_ms": 100, "checksum": "false", "wavelengths": POLYNOMIAL, "timeout_ms": 0}
    with pytest.raises(InstrumentTimeout):
        open_instrument("obp", port, dye_table().edge, **settings).read()
    request = sent.getvalue()
    assert request[:12] + request[16:] == bytes.fromhex(
        "c1c0 0011 0400 0000 10001100"
        + "00" * 7
        + "04 a0860100"
        + "00" * 12
        + "14000000"
        + "00" * 16
        + "c5c4c3c2"
    )


def test_a_unit_without_md5_and_one_that_refuses():
    unit = Sts(Sample(), POLYNOMIAL, md5=False)
    driver = open_instrument("obp", Port(unit), dye_table().edge, **BLANK)
    assert_reads(driver, 0.5)
    unit.answer = lambda request: obp_message(0x101100, flags=9, error=7)
    assert driver.measure().flags == ("bad_frame",)
    assert "error 7" in driver.frame.problem


def test_a_unit_that_restarts_is_asked_again_and_no_stale_reply_is_taken(monkeypatch):
    monkeypatch.setattr(obp, "PATIENCE_MS", 5)
    unit = Sts(sample := Sample(), POLYNOMIAL)
    answer, ignored = unit.answer, [obp_message(0x101100, bytes(2048), tag=9), b"Starting\r\n", b""]
    unit.answer = lambda request: ignored.pop(0) if ignored else answer(request)
    blank = {"dark": 1500, "reference": dye_counts(0, 12).tolist()}
    driver = open_instrument("obp", Port(unit), dye_table().edge, exposure_ms=12, **blank)
    assert_reads(driver, 0.5)
    unit.exposure_ms, ignored = 3, [b"Starting\r\n"]
    assert_reads(driver, 0.5)
    unit.answer = lambda request: answer(request) * 2
    for sample.amount in (0.2, 0.4, 0.6):
        assert_reads(driver, sample.amount)


@pytest.mark.parametrize("runtime", onprobe_hil.RUNTIMES)
def test_a_board_commands_the_stand_in_over_a_serial_line(runtime):
    need(runtime)
    amounts = [0.9, 0.5, 0.1, 0.7]
    unit = Sts(lambda exposure_ms: dye_counts(amounts.pop()) if amounts else None, POLYNOMIAL)
    with board_with(dye_table().data, runtime, heap_kb=160 if runtime == "micropython" else None) as board:
        board.put("blank", ",".join(f"{count:.1f}" for count in dye_counts(0)).encode())
        readings = list(replay(board, unit, "obp", {"dark": 1500, "reference": "blank", "exposure_ms": 10}))
    assert [reading.value for reading in readings] == pytest.approx([0.1, 0.5, 0.9], abs=0.003)


def test_predict_takes_settings_for_a_recording(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    dye_table().save("t.opt")
    port = Port(Sts(Sample(), POLYNOMIAL))
    driver = open_instrument("obp", port, dye_table().edge, exposure_ms=10)
    driver.read()
    (tmp_path / "obp").write_bytes(port.received)
    nm = np.polynomial.polynomial.polyval(np.arange(1, 289), [310, 2.7, -1e-3])
    (tmp_path / "lines").write_text("".join(f"{count:.0f}," for count in dye_counts(0.5, nm=nm)) + "\n")
    for name, blank, more in [
        ("obp", dye_counts(0), []),
        (
            "lines",
            dye_counts(0, nm=nm),
            ["--set", "pixels=288", "--set", "full_scale=16383", "--set", "wavelengths=310,2.7,-1e-3"],
        ),
    ]:
        np.savetxt("blank.txt", blank)
        blanks = ["--set", "dark=1500", "--set", "reference=blank.txt"]
        _, row = cli("predict", "t.opt", name, "--instrument", name, *blanks, *more).stdout.splitlines()
        assert float(row.split(",")[1]) == pytest.approx(0.5, abs=0.003)
    assert "no reference" in cli("predict", "t.opt", "obp", "--instrument", "obp", status=2).stderr
    assert "USB" in cli("predict", "t.opt", "obp", "--instrument", "seabreeze", status=2).stderr


WITHOUT_MD5 = """
import io
from onprobe_edge.instruments import _md5, obp, open_instrument
obp.hashlib = None
class Wire(io.BytesIO):
    def write(self, command):
        pass
data = open("replies", "rb").read()
print([_md5.digest(memoryview(data)[:size]).hex() for size in SIZES])
driver = open_instrument("obp", Wire(data), table, dark=1500, reference=9000, wavelengths=POLYNOMIAL)
print([driver.read_raw().flags for _ in range(3)])
"""


@pytest.mark.parametrize("runtime", onprobe_hil.RUNTIMES)
def test_firmware_without_md5_checks_it_all_the_same(runtime):
    need(runtime)
    whole = obp_message(0x101100, dye_counts(0.5).astype("<u2").tobytes(), md5=True)
    data = whole[:500] + bytes([whole[500] ^ 1]) + whole[501:] + whole + whole[:-5] + b"?" + whole[-4:]
    sizes = [0, 44, 55, 56, 63, 64, 119, 120, 2092]
    with board_with(dye_table().data, runtime, heap_kb=256 if runtime == "micropython" else None) as board:
        board.put("replies", data)
        printed = board.run(f"SIZES, POLYNOMIAL = {sizes}, {list(POLYNOMIAL)}\n{WITHOUT_MD5}")
    digests, flags = map(ast.literal_eval, printed.splitlines())
    assert digests == [hashlib.md5(data[:size]).hexdigest() for size in sizes]
    assert flags == [BAD_FRAME, 0, BAD_FRAME]
