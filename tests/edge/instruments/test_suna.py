"""The SUNA driver, on simulated frames."""

import ast
import io
from types import SimpleNamespace

import pytest

import onprobe_hil
from onprobe_edge.instruments import open_instrument
from onprobe_hil.instruments import isus_ascii, suna_ascii, suna_binary
from onprobe_shared.flags import BAD_FRAME, WRONG_SERIAL
from runtimes import need
from sensors import DARK, SERIAL, counts, dye_table, nitrate_table

READ_ALL = """
import io
from onprobe_edge.instruments import Disconnected, InstrumentTimeout, _bulk, suna
from onprobe_edge.instruments.suna import Driver
class Table:
    channels, extras, description = 256, ["dark"], {"serial": "0077"}
class Uart:
    def __init__(self, size):
        self.file, self.size = open("wire", "rb"), size
    def readinto(self, buffer):
        return self.file.readinto(buffer[: self.size])
def read_all(size):
    driver, frames = Driver(Uart(size), Table), []
    while True:
        try:
            frame = driver.read()
        except InstrumentTimeout:
            continue
        except Disconnected:
            driver.stream.file.close()
            return frames
        extras = [frame.extras.get(name) for name in ("dark", "sensor_nitrate", "salinity", "temperature")]
        weighted = sum(int(count) * (at + 1) for at, count in enumerate(frame.spectrum))
        frames.append(frame.flags or [weighted] + [None if x != x else x for x in extras])
"""
COUNTS = counts(20)
WHOLE = [int(COUNTS @ range(1, 257)), DARK, 20.25, None, None]
ENCODERS = [suna_ascii, isus_ascii, suna_binary]


@pytest.fixture(scope="module", params=["numpy", "micropython", "plain", "ulab"])
def read_all(request):
    need(runtime := request.param.replace("plain", "micropython"))
    with onprobe_hil.open_board(runtime) as board:
        board.run(READ_ALL + "suna.parser = _bulk" * (request.param == "plain"))

        def read(data, size=256):
            board.put("wire", data)
            return ast.literal_eval(board.run(f"print(read_all({size}))"))

        yield read


def whole(encode, **options):
    return encode(COUNTS, DARK, SERIAL, 20.25, **options)


def resealed(line):
    body = line[: line.rindex(b",") + 1]
    return body + b"%d\r\n" % (-sum(body) % 256)


@pytest.mark.parametrize("size", [1, 7, 256])
def test_light_frames_are_found_among_dark_frames_and_text(read_all, size):
    text = b"SATFHR,Number , SN:77\r\nSATNHR," + b"190.5," * 500 + b"\nSAT SATSL 2024/04/09 12:30:00.070 "
    frames = [whole(encode, light=light) for encode in ENCODERS for light in (False, True)]
    assert read_all(text + text.join(frames) + text, size) == [WHOLE] * 3
    assert read_all(b"".join(frames).replace(b"\r\n", b"\n"), size) == [WHOLE] * 3


def test_a_stream_that_gives_single_bytes_is_not_slowed_to_one_a_millisecond(monkeypatch):
    monkeypatch.setattr("onprobe_edge.instruments.sleep", pytest.fail)
    stream = io.BytesIO(whole(suna_binary))
    single = SimpleNamespace(readinto=lambda buffer: stream.readinto(buffer[:1]))
    assert not open_instrument("suna", single, nitrate_table().edge).read().flags


def test_ctd_fields_and_the_serial_number(read_all):
    for encode in (suna_ascii, suna_binary):
        assert read_all(whole(encode, ctd=(33.25, -1.0))) == [[*WHOLE[:3], 33.25, -1.0]]
    assert read_all(b"".join(encode(COUNTS, DARK, SERIAL + 1) for encode in ENCODERS)) == [WRONG_SERIAL] * 3


@pytest.mark.parametrize("encode", ENCODERS)
def test_a_cut_frame_is_bad_and_the_next_is_read(read_all, encode):
    frame = whole(encode)
    cuts = [10, 11, 300, *range(len(frame.rstrip()) - 12, len(frame.rstrip()))]
    assert read_all(b"".join(frame[:cut] + frame for cut in cuts), 61) == [BAD_FRAME, WHOLE] * len(cuts)
    assert read_all(frame[200:] + frame + frame[:300]) == [WHOLE, BAD_FRAME]


def test_a_right_checksum_does_not_excuse_a_wrong_shape(read_all):
    good = whole(suna_ascii)
    fields = good.split(b",")
    doubled = [field for count in fields[11:267] for field in (count, b"0")]
    lines = [fields[:11] + doubled + fields[267:], fields[:50] + fields[51:], fields[:50] + fields[49:]]
    for wrong in (b"", b"65536", b"-5", b"1.5", b"12\x003", b" 12", b"1e3", b"000001"):
        lines.append([*fields[:50], wrong, *fields[51:]])
    lines += [[*fields[:9], wrong, *fields[10:]] for wrong in (b"", b".", b"7\x000")]
    for line in lines:
        assert read_all(resealed(b",".join(line)) + good) == [BAD_FRAME, WHOLE]


def test_a_shifted_binary_frame_is_bad_although_its_sum_is_right(read_all):
    good = whole(suna_binary)
    for shifted in (good[:100] + b"\0" + good[100:630], good[:100] + good[101:]):
        assert read_all(shifted + bytes([-sum(shifted) % 256]) + good) == [BAD_FRAME, WHOLE]


def test_frames_without_a_full_spectrum_say_so():
    wire = b"SATSLC0077,2024100,12.5,7.63,0.1068,0.29,0.24,0.00,0.00016\r\nSATSLR0077" + bytes(134)
    driver = open_instrument("suna", io.BytesIO(wire), nitrate_table().edge)
    for _ in range(2):
        assert driver.measure().flags == ("bad_frame",)
        assert "full frames" in driver.frame.problem


def test_a_table_of_another_length_is_refused_and_never_cut_to_fit():
    with pytest.raises(ValueError, match=r"256 pixels.*80 channels"):
        open_instrument("suna", io.BytesIO(), dye_table().edge)


def test_scans_are_averaged_and_a_bad_one_shows():
    lit = counts(50)
    lit[40] = 65535
    frames = [suna_ascii(spectrum, DARK, SERIAL) for spectrum in (counts(10), counts(12), lit, counts(12))]
    driver = open_instrument("suna", io.BytesIO(b"".join(frames)), nitrate_table().edge, scans="2")
    assert driver.measure().value == pytest.approx(11, abs=0.1)
    assert driver.measure().flags == ("saturated",)


def test_memory_does_not_grow():
    need("micropython")
    with onprobe_hil.open_board("micropython", heap_kb=96) as board:
        board.put("t.opt", nitrate_table().data)
        frames = b"".join(whole(encode) + whole(encode)[:500] for encode in ENCODERS) * 20
        board.put("wire", (frames + b"SATSLF0077" + b"1," * 20000) * 8)
        used = board.run(
            "import gc, onprobe_edge\nfrom onprobe_edge.instruments import open_instrument\n"
            "driver = open_instrument('suna', open('wire', 'rb'), onprobe_edge.load('t.opt'))\n"
            "for _ in range(8):\n"
            "    assert sum(driver.measure().value is None for _ in range(121)) == 61\n"
            "    gc.collect()\n"
            "    print(gc.mem_alloc())"
        )
    used = list(map(int, used.split()))
    assert max(used[1:]) - used[1] < 1024
