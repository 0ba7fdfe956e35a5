"""SDI-12 on MicroPython: by a UART on the unix port, and bit by bit on a Pico's firmware in the emulator."""

import os
import random
from itertools import pairwise

import pytest

import onprobe
from onprobe.probes.bundling import bundle
from onprobe_edge.service.sdi12.responder import from_wire, to_wire
from onprobe_hil import Sdi12Recorder, VirtualPico
from onprobe_hil.sdi12_recorder import CHARACTER_S, crc_of
from probes import ROWS, Probe
from replays import as_lines, table
from runtimes import need
from services import Pty, until

SECONDS = float(os.environ.get("ONPROBE_SDI12_SECONDS", 8))  # emulated
COLLECTING = "import gc, machine\ntimer = machine.Timer(period=170, callback=lambda _: gc.collect())\n"
VALUES = [table().edge.predict(row).value for row in ROWS]


def test_a_uart_carries_parity_and_the_echo_is_ignored(tmp_path):
    wire, heard = Pty(), bytearray()

    def line():
        try:
            data = os.read(wire.near, 100)
        except BlockingIOError:
            data = b""
        os.write(wire.near, data)
        heard.extend(map(from_wire, data))
        return heard.endswith(b"\r\n")

    def ask(command):
        heard.clear()
        os.write(wire.near, bytes(map(to_wire, command)))
        until(line)
        return heard.decode()[:-2]

    (tmp_path / "uart0").symlink_to(wire.path)
    with Probe("micropython", tmp_path, sdi12="0,address=7") as probe:
        probe.feed(1)
        assert ask(b"\0007I!") == "713onprobe edge  001"
        reply = ask(b"\0007RC0!")
        assert reply[-3:] == crc_of(reply[:-3]) and reply[-5:-3] == "+0"
        assert float(reply[1:-5]) == pytest.approx(float(probe.readings[-1].split(",")[1]), abs=2e-6)
    wire.close()


def pico_with(folder, **options):
    need("pico")
    bundle(table(), folder, onprobe.ServiceOptions(sdi12="0,de=2", **options), "pico")
    (folder / "boot.py").write_text(COLLECTING)
    return VirtualPico(folder)


def test_a_pico_keeps_the_standards_times_while_it_measures_collects_and_logs(tmp_path):
    chance = random.Random(1)
    with pico_with(tmp_path) as pico:
        pico.run(5)
        recorder, began_s, first = Sdi12Recorder(pico), pico.time_s, len(pico.events)
        for row in range(int(SECONDS / 0.25)):
            pico.send(1, as_lines(ROWS[row % len(ROWS)][None]), at_s=began_s + 0.25 * row)
        while pico.time_s < began_s + SECONDS:
            # The shortest pause; the longest without a break; and those that end as a waiting erasure begins.
            pico.run(chance.choice([0.0075, 0.078, 0.09, 0.09, 0.09, 0.095, 0.13]) + 0.008 * chance.random())
            command = chance.choice(["0!"] * 8 + ["0RC0!", "0I!", "1M!"])
            assert (recorder.ask(command, 0.1 if command == "1M!" else 0.4) is None) == (command == "1M!")
        _, status, value, *_ = recorder.measure("0MC1!")
        pico.run(0.01)
        events, erasures, printed = pico.events[first:], pico.usage().erasures, pico.take("console").decode()
    delays_ms = [1000 * each for each in recorder.delays_s]
    print(
        f"{len(delays_ms)} replies after {min(delays_ms):.1f} to {max(delays_ms):.1f} ms; {erasures} erasures"
    )
    assert all(7.93 <= each <= 15 for each in delays_ms)
    assert status <= 1 and min(abs(value - each) for each in VALUES) < 1e-4
    assert erasures > SECONDS and printed.count("\n") > 3 * SECONDS and "onprobe:" not in printed
    sent = [event for event in events if event.kind == "uart"]
    assert all(b.time_s - a.time_s < CHARACTER_S + 0.00166 for a, b in pairwise(sent) if a.value != b"\n")
    releases = [event.time_s for event in events if event[1:] == ("pin", 2, 0)]
    ends = [event.time_s for event in sent if event.value == b"\n"]
    assert all(-1e-4 < release - end < 0.0075 for release, end in zip(releases, ends, strict=True))


def test_a_logger_starts_a_picos_cycle_and_changes_its_address(tmp_path):
    with pico_with(tmp_path, cycle_s=900, power_pin=15, silent_s=3) as pico:
        pico.run(10)
        recorder = Sdi12Recorder(pico)
        assert [recorder.ask(each) for each in ("0R0!", "0A5!", "5M!")] == ["0-9999+2", "5", "50062"]
        pico.run(1.5)
        assert [event.value for event in pico.events if event[1:3] == ("pin", 15)][-1] == 1
        pico.send(1, as_lines(ROWS[:1]))
        assert recorder.listen(2) == "5"
        assert recorder.values("5D0!") == pytest.approx([VALUES[0], 0], abs=1e-4)
        pico.cut_power()
        pico.run(5)
        assert recorder.ask("?!") == "5"
