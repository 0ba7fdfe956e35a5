"""The SDI-12 sensor: its texts, its dialogues, and a recorder at a serial port."""

import re
import runpy
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

import onprobe
from onprobe_edge.service.sdi12.groups import group_of, groups_of, text_of
from onprobe_edge.service.sdi12.responder import Responder, from_wire, to_wire
from onprobe_hil import Sdi12Recorder
from onprobe_hil.sdi12_recorder import crc_of
from onprobe_shared import flags
from replays import as_lines, table
from services import DEVICE, ROWS, Bench, cable, on_micropython, serving, streaming, until

GOOD = [table().edge.predict(row) for row in ROWS]


def said(responder, heard, now_ms=0):
    for character in heard.encode():
        responder.hear(character, now_ms)
    responder.rest(now_ms)
    return bytes(iter(responder.next, 0)).decode().removesuffix("\r\n") or None


def numbers(reply):
    return [float(each) for each in re.findall(r"[+-][\d.]+", reply)]


class Bus(Bench):
    """A probe whose responder the test runs, in the place of a line."""

    def __init__(self, folder, monkeypatch, port="wire", **options):
        def line(responder, *_):
            self.responder = responder
            return SimpleNamespace(poll=bool, nudge=bool, close=bool)

        monkeypatch.setattr("onprobe_edge.pi.sdi12_line.Line", line)
        monkeypatch.setattr("onprobe_edge.service.sdi12.ticks_ms", lambda: self.now_ms)
        super().__init__(folder, monkeypatch, sdi12=port, **options)

    def ask(self, heard):
        return said(self.responder, heard, self.now_ms)

    def measure(self, row, after_ms=100):
        self.advance(after_ms, as_lines(ROWS[row : row + 1]))


@pytest.mark.parametrize(
    "published", ["0+3.14OqZ", "0+3.14+2.718+1.414Ipz", "0+1.11+2.22+3.33+4.44+5.55+6.66I]q", "0AP@"]
)
def test_the_standards_crcs(published):
    responder = Responder(ord("0"), b"", 5000)
    responder.latest = (group_of(re.findall(r"\+[\d.]+", published)),)
    assert said(responder, "0RC0!") == published
    assert said(responder, "0MC!") and said(responder, "0D0!") == published
    assert crc_of(published[:-3]) == published[-3:]


@given(st.floats(width=32) | st.sampled_from([9.9999999, 999999.96, 9999998.9, -0.99999999, 1000000.4]))
def test_a_value_has_a_sign_and_at_most_seven_digits(number):
    text = text_of(number)
    assert re.fullmatch(r"[+-]\d+(\.\d+)?", text) and sum(map(str.isdigit, text)) <= 7
    assert float(text) == (pytest.approx(number, rel=1e-6, abs=1e-6) if abs(number) < 9999999 else -9999)


@pytest.mark.parametrize("result", [(3e7, 2e7, 4e7), (4e-7, 3e-7, 5e-7), (None, None, None)])
def test_a_value_that_seven_digits_cannot_carry_is_not_good(result):
    assert groups_of(0, [1.0, 1.0, *result])[0][1] == b"-9999+2"


def test_many_targets_fit_the_standards_counts_and_lengths():
    groups = groups_of(1 << 29 | flags.Q, [-1234.567] * (2 + 3 * 12))
    assert [group[0] for group in groups] == [9] * 10
    assert groups[9][1].endswith(b"+16384+16384")
    for _, whole, *pages in groups + groups_of(0, [-1234.567] * (2 + 3 * 12)):
        assert len(whole) <= 75 and b"".join(pages) == whole and all(len(page) <= 35 for page in pages)


def test_a_wrong_parity_spoils_the_command():
    assert [to_wire(each) for each in b"0M!C"] == [0x30, 0x4D, 0x21, 0xC3]
    responder = Responder(ord("0"), b"", 5000)
    for at, bit in ((at, bit) for at in range(3) for bit in range(8)):
        damaged = (to_wire(each) ^ (place == at) << bit for place, each in enumerate(b"0I!"))
        assert said(responder, "\0" + bytes(map(from_wire, damaged)).decode()) is None


def test_a_probe_that_measures_every_frame_answers_at_once(tmp_path, monkeypatch):
    bus = Bus(tmp_path, monkeypatch, serial="µ weir!-7")
    assert [bus.ask(each) for each in ("0!", "?!", "0I!")] == ["0", "0", "013onprobe edge  001weir-7"]
    assert [bus.ask("0D0!"), bus.ask("0M!"), bus.ask("0D0!")] == ["0", "00002", "0-9999+3"]
    bus.measure(0)
    assert bus.ask("0M1!") == "00009"
    first = bus.ask("0D0!")
    bus.measure(1)  # the pages are all of one reading
    good = GOOD[0]
    expected = [good.value, 0, *good.results[0], good.t2, good.q, 0, 0]
    assert numbers(first + bus.ask("0D1!") + bus.ask("0D2!")) == pytest.approx(expected, abs=2e-6)
    assert numbers(bus.ask("0R0!")) == pytest.approx([GOOD[1].value, 0])
    assert [bus.ask(each) for each in ("0M2!", "0C2!", "0D0!", "0R2!")] == ["00000", "000000", "0", "0"]
    assert [bus.ask(each) for each in ("1M!", "0m!", "0M0!", "0D!", "0MC12!", "?M!", "0XYZ!")] == [None] * 7


def test_a_flagged_or_stale_value_does_not_pass_for_good(tmp_path, monkeypatch):
    bus = Bus(tmp_path, monkeypatch, silent_s=10)
    bus.advance(100, as_lines(ROWS[:1] + 0.2 * (ROWS[0] > 1)))
    value, status, flagged, *_, low_bits, high_bits = numbers(bus.ask("0R1!"))
    assert (value, status) == (-9999, 1) and flagged == pytest.approx(bus.service.latest.numbers[2])
    assert int(high_bits) << 15 | int(low_bits) == bus.service.latest.flags
    bus.measure(0)
    assert numbers(bus.ask("0R0!"))[1] == 0
    bus.now_ms += 10_001  # the loop hangs, and the responder goes on
    assert bus.ask("0R0!") == "0-9999+3"
    bus.advance()
    assert bus.ask("0R0!") == "0-9999+2"


@pytest.mark.parametrize("pace", [{"interval_s": 900}, {"cycle_s": 900}])
def test_a_measurement_takes_a_fresh_reading_and_asks_for_service(tmp_path, monkeypatch, pace):
    bus = Bus(tmp_path, monkeypatch, silent_s=5, **pace)
    for command, row, request in (("0MC!", 1, "0"), ("0CC!", 2, None)):
        bus.measure(0)
        assert re.fullmatch("00(08|09)0?2", bus.ask(command))
        bus.advance(1000)
        bus.advance(10)
        assert bus.ask("") is None
        bus.measure(row)
        assert bus.ask("") == request
        reply = bus.ask("\0000D0!")
        assert numbers(reply[:-3]) == pytest.approx([GOOD[row].value, 0]) and reply[-3:] == crc_of(reply[:-3])
        assert bus.ask("0D0!") == reply


@pytest.mark.parametrize(
    ("command", "meanwhile", "kept"),
    [("0M!", "\0", False), ("0M!", "1M!", False), ("0C!", "0I!", False), ("0C!", "\0001M!10011\r\n", True)],
)
def test_what_aborts_a_measurement(tmp_path, monkeypatch, command, meanwhile, kept):
    bus = Bus(tmp_path, monkeypatch, interval_s=900)
    bus.measure(0)
    bus.ask(command)
    bus.ask(meanwhile)
    bus.measure(1)
    assert bus.ask("") is None
    assert numbers(bus.ask("0D0!")) == (pytest.approx([GOOD[1].value, 0]) if kept else [])


def test_a_reading_that_does_not_come_in_time_is_not_replaced_by_the_last(tmp_path, monkeypatch):
    bus = Bus(tmp_path, monkeypatch, "wire,wait=3", interval_s=900)
    bus.measure(0)
    assert bus.ask("0M!") == "00032"
    bus.advance(2800)
    assert [bus.ask(""), bus.ask("0D0!")] == ["0", "0-9999+3"]


def test_a_new_address_outlasts_a_restart_but_not_a_new_setting(tmp_path, monkeypatch):
    bus = Bus(tmp_path, monkeypatch, "wire,address=3")
    assert [bus.ask(each) for each in ("3A*!", "3Az!", "3!", "z!")] == ["3", "z", None, "z"]
    bus.advance()
    bus.restart()
    assert bus.ask("?!") == "z"
    assert Bus(tmp_path, monkeypatch, "wire,address=4").ask("?!") == "4"


@pytest.mark.parametrize("runtime", ["cpython", "micropython"])
def test_noise_gets_no_reply_and_costs_no_command(runtime):
    if runtime == "cpython":
        dialogue = runpy.run_path(DEVICE / "telemetry_fuzz.py")["sdi12"](3000)
    else:
        dialogue = on_micropython("telemetry_fuzz", "sdi12(3000)", {}, heap_kb=16384)
    valid = rb"(.*[\0\r\n!])?(\?I?|0(|I|V|A[^\0\r\n!]|[MC]C?[1-9]?|D\d|RC?\d))![\r\n]*"
    assert sum(bool(answer) for _, answer, _ in dialogue) > 2500
    for heard, answer, to_echo in dialogue:
        heard = bytes(each & 0x7F for each in heard)
        if re.fullmatch(valid, heard, re.DOTALL):
            assert re.fullmatch(rb"\w[ -\x7f]{0,78}\r\n", answer), heard
        else:
            assert answer == b"", heard
        assert to_echo in (b"", b"0\r\n" if b"M" in heard else b"")  # a service request may follow


def test_a_recorder_reads_a_pi_through_a_wire_that_comes_late(tmp_path):
    with streaming(as_lines(ROWS[:2]), 0.3) as instrument, cable() as (near, far):
        wire = tmp_path / "wire"
        with serving(tmp_path, port=instrument, sdi12=f"{wire},address=a", interval_s=900) as service:
            until(lambda: service.latest and "sdi12" in service.troubles)
            wire.symlink_to(near)
            until(lambda: "sdi12" not in service.troubles)
            with Sdi12Recorder(far, timeout_s=20) as recorder:
                before = service.number
                value, status, *_ = recorder.measure("aMC1!")
    assert service.number > before and status == 0
    assert min(abs(value - each.value) for each in GOOD[:2]) < 2e-6


@pytest.mark.parametrize(
    ("port", "message"),
    [
        ("/dev/x,address=10", "one of 0-9, A-Z and a-z"),
        ("/dev/x,wait=1000", "from 0 to 999"),
        ("/dev/x,baud=9600", "port setting"),
        ("console", "needs a serial port"),
        ("/dev/ttyUSB0", "cannot share"),
    ],
)
def test_bad_settings_are_refused(port, message):
    with pytest.raises(onprobe.InputError, match=message):
        onprobe.ServiceOptions(sdi12=port).config(table(), on_board=False)


def test_run_refuses_a_wire_that_is_not_there(cli, tmp_path):
    table().save(tmp_path / "t.opt")
    with streaming() as port:
        result = cli("run", tmp_path / "t.opt", "--port", port, "--sdi12", tmp_path / "nowhere", status=2)
    assert "nowhere" in result.output
