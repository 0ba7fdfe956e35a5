from types import SimpleNamespace

from onprobe_hil.faults import Sent
from onprobe_hil.stand_in import Recording
from onprobe_hil.wire import Wire

WIRE = Wire(b"aaaabbbbcccc.", [(2, 0.0), (4, 0.5), (8, 27.0), (10, 54.0), (13, 54.5)])


def heard(wire, times_s):
    now = SimpleNamespace(s=0)
    recording, found = Recording(wire, clock=lambda: 1000 + now.s), []
    for now.s in times_s:
        found.append(recording.read(99))
    return found


def test_bytes_come_when_they_are_due_and_not_before():
    times_s = [0, 0.49, 0.5, 26.9, 60, 61]
    assert heard(WIRE, times_s) == [b"aa", None, b"aa", None, b"bbbbcccc.", b""]
    assert heard(Wire(WIRE.data), [0, 0]) == [WIRE.data, b""]


def test_a_damaged_frame_keeps_its_time():
    faulty = WIRE.with_faults([4, 8, 12], [Sent(b"a", "cut"), Sent(b"bbbbb", "double"), Sent(b"cccc")])
    assert heard(faulty, [0, 26, 27, 54, 55]) == [b"a", None, b"bbbbb", b"cc", b"cc."]


def test_a_halt_lasts_until_it_is_lifted():
    sent = [Sent(b"aaaa", "stall", 1), Sent(b"bB", "unplug", 1)]
    recording = Recording(Wire(b"aaaabbbb").with_faults([4, 8], sent))
    assert not recording.carry_on("stall")
    assert [recording.read(99) for _ in range(3)] == [b"a", None, None]
    assert not recording.carry_on("unplug")
    assert recording.carry_on("stall")
    assert [recording.read(99) for _ in range(3)] == [b"aaab", b"", b""]
    assert recording.carry_on("unplug")
    assert [recording.read(99) for _ in range(2)] == [b"B", b""]
    assert not recording.carry_on("unplug")
