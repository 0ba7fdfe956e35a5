"""A reading carries the time of its frame, and the log says how far that time can be trusted."""

import csv
import io
import subprocess

import pytest

from onprobe.data.probe_log import read_log
from onprobe_edge.pi import clock
from onprobe_edge.service.output import time_text
from onprobe_hil.modules import runtime_files
from onprobe_hil.virtual import unix_command
from replays import as_lines, simulated
from runtimes import need
from services import DEVICE, LINE, ROWS

NOON = 1_800_014_400
FRAMES = [as_lines([row]) for row in simulated(200, seed=9).values]


def test_frames_that_queued_keep_the_time_at_which_they_can_have_come(bench):
    probe = bench(clock=NOON, modbus="modbus")
    probe.advance(5000)
    probe.instrument.waiting += b"".join(FRAMES[:44])
    while len(probe.rows()) < 44:  # as if something had made each reading take a second
        probe.now_ms += 1000
        probe.service.step()
    assert {row["time"] for row in probe.rows()} == {time_text(NOON + 5)}
    assert probe.registers().age_s >= 44
    probe.advance(16_000)
    assert (probe.flags()[-1], probe.registers().status) == ("silent", 2)


def test_a_port_that_is_never_empty_is_not_silent(bench):
    """It can hold only so much, so what has just been read cannot be old."""
    probe = bench(clock=NOON, silent_s=5, log_kb=0)
    for _ in range(5):
        probe.instrument.waiting += b"".join(FRAMES)
    while probe.instrument.waiting:
        probe.now_ms += 10
        probe.service.step()
    assert probe.now_ms > 8000
    assert "silent" not in probe.flags()
    assert probe.service.now_ms - probe.service.latest_ms < 5000


@pytest.mark.parametrize("damage", [b"E17 lamp failure\n", LINE[:90] + b"\n"])
def test_error_lines_do_not_keep_an_old_value_good(bench, damage):
    probe = bench(interval_s=900, silent_s=10, modbus="modbus")
    probe.advance(data=LINE)
    for _ in range(9):
        probe.advance(1000, damage)
    assert probe.registers().status == 0
    for _ in range(100):
        probe.advance(1000, damage)
        assert probe.registers().status == 2
    assert probe.flags() == ["", "silent", "bad_frame", "bad_frame"]


def test_a_restart_is_marked_also_where_its_segment_has_gone(bench, tmp_path, cli):
    probe = bench(clock=NOON, log_kb=8, settings={"stuck_after": 0})
    for count in range(1, 260):
        probe.advance(data=LINE)
        if count in (5, 200, 201):
            probe.restart()
    found = read_log(tmp_path)
    assert found[0].id > 6
    assert [each.id for each in found if each.restart] == [201, 202]
    assert {each.run for each in found} == {6, 201, 202}
    assert "restarted before reading 201, 202." in cli("log", tmp_path).stderr


def test_a_restored_clock_is_named_and_its_times_are_corrected_once_it_is_set(bench, tmp_path, cli):
    probe = bench(clock=NOON, modbus="modbus")
    probe.clock_known = False
    probe.advance(10_000, FRAMES[0])
    probe.restart()
    probe.advance(10_000, FRAMES[1])
    assert "not to be trusted" in probe.complaints[-1]
    assert probe.registers().troubles == 1 << 5
    probe.clock, probe.clock_known = NOON + 86_400, True
    probe.advance(9990, FRAMES[2])
    assert probe.registers().troubles == 0
    result = cli("log", tmp_path, "--marks")
    rows = list(csv.DictReader(io.StringIO(result.stdout)))
    assert [(row["restart"], row["clock"], row["best_time"]) for row in rows] == [
        ("1", "untrusted", time_text(NOON + 10)),
        ("1", "corrected", time_text(NOON + 86_420)),
        ("0", "trusted", time_text(NOON + 86_430)),
    ]
    assert rows[1]["time"] == time_text(NOON + 20)
    assert "could not be trusted for readings 1 to 2" in cli("log", tmp_path).stderr


def test_uptimes_get_their_dates_when_a_boards_clock_is_set(bench, tmp_path):
    probe = bench(clock=0)
    probe.advance(7000, FRAMES[0])
    probe.clock = NOON
    probe.advance(3000, FRAMES[1])
    assert [(each.time, each.clock) for each in read_log(tmp_path)] == [
        (NOON + 7, "corrected"),
        (NOON + 10, "trusted"),
    ]
    assert not probe.complaints


def test_a_clock_that_is_behind_the_log_is_not_trusted_on_any_system(bench, tmp_path):
    probe = bench(clock=NOON)
    probe.advance(data=as_lines(ROWS[:1]))
    probe.clock -= 3000
    probe.restart()
    probe.advance(data=as_lines(ROWS[1:2]))
    assert [each.clock for each in read_log(tmp_path)] == ["trusted", "untrusted"]


@pytest.mark.parametrize(
    ("restores", "synchronised", "rtc_s", "trusted"),
    [
        (True, False, None, False), (True, False, 40, False), (True, True, None, True), (True, False, NOON, True),
        (False, False, None, None),
    ],
    ids=["offline", "RTC without a battery", "NTP", "RTC", "restores no time"],
)  # fmt: skip
def test_a_pi_trusts_a_network_or_a_running_rtc(
    tmp_path, monkeypatch, restores, synchronised, rtc_s, trusted
):
    assert clock.is_synchronised() in (True, False)
    monkeypatch.setattr(clock, "RESTORERS", [tmp_path if restores else tmp_path / "absent"])
    monkeypatch.setattr(clock, "is_synchronised", lambda: synchronised)
    monkeypatch.setattr(clock, "RTC", tmp_path / "rtc")
    monkeypatch.setattr("time.time", lambda: NOON)
    if rtc_s:
        clock.RTC.write_text(f"{rtc_s}\n")
    judge = clock.Clock()
    assert judge.trusted() is trusted
    monkeypatch.setattr("time.time", lambda: NOON + 7200)  # somebody sets it
    assert judge.trusted() is (trusted is not None or None)


UNREAD = """
import sys, stand_in_machine
from onprobe_edge.service import board
console = board.open_port({"name": "console", "format": "csv"})
try:
    while True:
        console.write(b"x" * 99 + b"\\n")
except OSError as error:
    sys.stderr.write(error.args[1])
"""


def test_a_boards_console_that_nobody_reads_drops_lines_and_does_not_wait(tmp_path):
    need("micropython")
    files = runtime_files(None, ulab=False) | {
        "stand_in_machine.py": (DEVICE / "stand_in_machine.py").read_bytes()
    }
    for name, data in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_bytes(data)
    with subprocess.Popen(
        [*unix_command(), "-c", UNREAD], cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE
    ) as board:
        try:
            board.wait(60)
            assert board.stderr.read() == b"nothing reads the console"
        finally:
            board.kill()
