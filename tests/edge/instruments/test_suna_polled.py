"""A SUNA's health checks and its polled mode. The dialogue is a stand-in's."""

import csv
import io
import re
import struct
from contextlib import closing
from itertools import islice

import pytest

import onprobe
from onprobe.probes.replays.recordings import predict_recording
from onprobe_edge.instruments import open_instrument, suna_polled
from onprobe_hil.instruments import PolledSuna, isus_ascii, suna_ascii, suna_binary
from onprobe_hil.readings import board_with
from onprobe_hil.replaying import replay
from onprobe_hil.stand_in import Pty
from runtimes import need
from sensors import DARK, SERIAL, counts, nitrate_table
from units import Clock, Port, service_on

# Each field's number in an ASCII frame, and its place and type in a binary one.
FIELDS = {
    "nitrate": (3, 22, ">f"),
    "nitrogen": (4, 26, ">f"),
    "at_254": (5, 30, ">f"),
    "at_350": (6, 34, ">f"),
    "mean": (8, 42, ">H"),
    "dark": (9, 44, ">H"),
    "lamp": (269, 567, ">f"),
    "humidity": (271, 575, ">f"),
    "rmse": (280, 611, ">f"),
}
FAULT, WARNING = "unit_fault", "unit_warning"


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch)


def frames_with(**values):
    fields = suna_ascii(counts(20), DARK, SERIAL).split(b",")[:-1]
    binary = bytearray(suna_binary(counts(20), DARK, SERIAL)[:-1])
    for name, value in values.items():
        fields[FIELDS[name][0]] = b"%g" % value
        struct.pack_into(FIELDS[name][2], binary, FIELDS[name][1], value)
    line = b",".join(fields) + b","
    return line + b"%d\r\n" % (-sum(line) % 256) + binary + bytes([-sum(binary) % 256])


CHECKS = [
    ({}, None),
    ({"nitrate": -1}, None),
    ({"nitrate": -1, "nitrogen": -1}, FAULT),
    ({"at_254": 1.29, "at_350": 1.29, "mean": 10000, "lamp": 35, "humidity": 60, "rmse": 0.0009}, None),
    ({"at_254": 1.31}, FAULT),
    ({"at_350": 1.31}, FAULT),
    ({"mean": 9999}, FAULT),
    ({"dark": 0}, FAULT),
    ({"rmse": 0.11}, FAULT),
    ({"rmse": 0.0011}, WARNING),
    ({"lamp": 35.1}, WARNING),
    ({"humidity": 61}, WARNING),
    ({"dark": 4100}, WARNING),
]


@pytest.mark.parametrize("runtime", ["numpy", "micropython"])
def test_the_health_checks(runtime):
    need(runtime)
    wire = b"".join(frames_with(**values) for values, _ in CHECKS) + isus_ascii(counts(20), DARK, SERIAL)
    found, verdict = onprobe.hil(
        nitrate_table(), wire, instrument="suna_checked", runtime=runtime, settings={"stuck_after": 0}
    )
    assert verdict.passed, verdict
    due = [flag for _, flag in CHECKS for _ in "AB"] + [None]
    assert [next((name for name in flags if name.startswith("unit")), None) for flags in found.flags] == due
    assert [value != value for value in found["nitrate"]] == [flag == FAULT for flag in due]


def test_the_limits_that_depend_on_the_site_are_settings():
    wire, limits = frames_with(mean=4000, humidity=70), {"least_counts": 3000, "most_humidity": 80}
    assert predict_recording(nitrate_table(), wire, "suna_checked", settings=limits).flags == [(), ()]


@pytest.mark.parametrize("name", ["suna1056.log", "suna0366.bin"])
def test_real_frames_are_healthy(shared_data, name):
    path = shared_data / "streams" / name
    model = onprobe.import_cal(path.with_name(f"{path.stem}_cal.csv"))
    assert not any(predict_recording(model, path, "suna_checked").flags)


def warming(number, encode=suna_ascii):
    """A cold lamp reads high. Once it is warm, the nitrate is the frame's number."""
    return encode(counts(number if number > 9 else 50), DARK, SERIAL, light=number > 0)


def opened(unit, **settings):
    return open_instrument("suna_polled", Port(unit), nitrate_table().edge, timeout_ms=150000, **settings)


@pytest.mark.parametrize("encode", [suna_ascii, suna_binary])
@pytest.mark.parametrize("in_command_line", [False, True])
def test_it_is_woken_and_asked_and_the_cold_frames_are_dropped(clock, encode, in_command_line):
    unit = PolledSuna(lambda number: warming(number, encode), clock)
    unit.in_command_line = in_command_line
    assert opened(unit, scans=3).measure().value == pytest.approx(11, abs=0.1)
    assert unit.commands == ["exit"] * in_command_line + ["Measure 12"]


@pytest.mark.parametrize("told", [False, True])
def test_it_is_never_woken_while_it_falls_asleep(clock, told):
    driver = opened(unit := PolledSuna(warming, clock), stuck_after=0)
    for pause_s in range(0, 40, 3):
        driver.wake(1)
        assert driver.measure().value == pytest.approx(10, abs=0.1)
        if told:
            driver.sleep()
        clock.now_s += pause_s
    assert not unit.abused
    assert unit.commands == 14 * (["Measure 10"] + ["Sleep"] * told)


@pytest.mark.parametrize(
    ("spoil", "flags"),
    [
        (lambda number: warming(0) if number > 3 else warming(number), (FAULT,)),  # too hot
        (lambda number: b"" if number == 4 else warming(number), ("bad_frame",)),
        (lambda number: warming(number)[:900] if number == 10 else warming(number), ("bad_frame",)),
        (lambda number: warming(number)[:900] if number == 4 else warming(number), ()),
    ],
)
def test_a_burst_that_goes_wrong_and_the_next(clock, spoil, flags):
    driver = opened(unit := PolledSuna(spoil, clock))
    assert driver.measure().flags == flags
    unit.frame = warming
    assert driver.measure().value == pytest.approx(10, abs=0.1)


@pytest.mark.parametrize(
    ("pace", "command", "nitrate"),
    [({"cycle_s": 900, "burst": 5, "drop": 1}, "Measure 15", 13), ({"interval_s": 900}, "Measure 10", 10)],
)
def test_the_service_asks_once_for_each_reading(clock, pace, command, nitrate):
    unit, start_s = PolledSuna(warming, clock), clock()
    with service_on(unit, clock, nitrate_table(), instrument="suna_polled", **pace) as service:
        for _ in range(3):
            service.run(1)
            assert (service.latest.flags, service.latest.numbers[2]) == (0, pytest.approx(nitrate, abs=0.1))
    assert unit.commands == 3 * [command, "Sleep"]
    assert clock() - start_s >= 1800 and not unit.abused


def test_real_frames_in_the_dialogue_on_micropython(shared_data):
    need("micropython")
    frames = re.findall(rb"SATSLF.*\n", (shared_data / "streams" / "suna1056.log").read_bytes())[:30]
    table, supply = (
        onprobe.compile(onprobe.import_cal(shared_data / "streams" / "suna1056_cal.csv")),
        iter(frames),
    )
    with board_with(table.data, "micropython", heap_kb=128) as board:
        unit = PolledSuna(lambda number: next(supply, None) if number else b"")
        values = [reading.value for reading in islice(replay(board, unit, "suna_polled"), 4)]
    assert values == pytest.approx([float(frame.split(b",")[3]) for frame in frames[9::10]], abs=0.01)


def test_record_and_hil_with_faults(cli, tmp_path, monkeypatch):
    need("micropython")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(suna_polled, "SETTLE_MS", 1)
    nitrate_table().save("t.opt")
    amounts = iter(range(100))
    unit = PolledSuna(lambda number: suna_binary(counts(next(amounts)), DARK, SERIAL, light=number > 0))
    with closing(Pty(unit)) as line:
        line.start()
        options = ["--port", line.path, "--frames", 14, "--set", "warm_frames=1"]
        cli("record", "--instrument", "suna_polled", *options, "-o", "r.opr")
    rows = csv.DictReader(io.StringIO(cli("hil", "t.opt", "r.opr").stdout))
    assert [float(row["nitrate"]) for row in rows] == pytest.approx(range(2, 42, 3), abs=0.1)
    assert "PASS" in cli("hil", "t.opt", "r.opr", "--faults", "all", "--fault-rate", 0.5).stderr
