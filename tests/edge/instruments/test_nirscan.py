"""The NIRscan Nano's driver, on a stand-in with simulated soils."""

import csv
import io
from contextlib import closing, contextmanager
from itertools import count

import numpy as np
import pytest

import onprobe
from onprobe_edge.instruments import nirscan, open_instrument
from onprobe_hil.instruments import NirscanNano
from onprobe_hil.instruments.nirscan import nirscan_packet
from onprobe_hil.readings import board_with
from onprobe_hil.replaying import replay
from onprobe_hil.stand_in import Pty
from runtimes import need
from units import NANO_NM, WHITE, Clock, Port, soil_light, soil_table

CARBON, LIGHT = soil_light(14)


@pytest.fixture
def clock(monkeypatch):
    return Clock(monkeypatch)


def nano(scans, nm=NANO_NM):
    scans = iter(scans)
    return NirscanNano(lambda: next(scans, None), nm)


def opened(unit, table=None, **settings):
    settings = {"reference": WHITE, "timeout_ms": 60000} | settings
    return open_instrument("nirscan", Port(unit), table or soil_table().edge, **settings)


def assert_reads(driver, carbon):
    reading = driver.measure()
    assert (reading.value, reading.flags) == (pytest.approx(carbon, abs=0.02), ())


def test_a_request_is_the_documented_bytes(clock):
    (driver := opened(nano(LIGHT))).measure()
    for request in ("41424344 5D000000 40000300 180200 44434241", "41424344 DD000000 C0000200 1902 44434241"):
        assert bytes.fromhex(request) in driver.stream.sent


def test_the_settings_reach_a_unit_that_has_restarted_without_wearing_its_eeprom(clock):
    driver = opened(unit := nano(LIGHT), scan=1, repeats=300, gain=16, reference=16 * WHITE)
    for carbon in CARBON[:3]:
        unit.restart()
        assert_reads(driver, carbon)
        assert (unit.active_scan, unit.repeats, unit.eeprom_writes, unit.hibernates) == (1, 300, 1, False)
    assert opened(unit, scan=5).measure().flags == ("bad_frame",)
    with pytest.raises(ValueError, match="the gain is 1, 2"):
        opened(unit, gain=3)


def test_the_white_reference_must_be_there_and_fit(clock):
    nm = np.linspace(900, 1700, 401)
    (carbon, light), white = soil_light(2, nm=nm), np.interp(nm, NANO_NM, WHITE)
    assert opened(nano(light, nm), reference=white).measure().value == pytest.approx(carbon[0], abs=0.02)
    assert opened(nano(light, nm)).measure().flags == ("no_reference",)
    driver = opened(nano([white, white, *light], nm), reference=None)
    assert driver.measure().flags == ("no_reference",)
    driver.optics.take("reference")
    assert driver.measure().value == pytest.approx(carbon[0], abs=0.02)


def test_what_is_flagged(clock):
    assert opened(nano(LIGHT * 1000)).measure().flags == ("saturated",)
    assert opened(nano(-LIGHT)).measure().flags == ("dark",)
    assert (driver := opened(nano(LIGHT, NANO_NM + 200))).measure().flags == ("bad_frame",)
    assert "the unit covers 1101.5" in driver.frame.problem
    table = onprobe.CompiledTable(soil_table().data).edge
    for table.description["serial"], flags in [("6100001", ()), ("6100002", ("wrong_serial",))]:
        assert opened(nano(LIGHT), table).measure().flags == flags
    unit = nano(LIGHT)
    unit.take = lambda take=unit.take: take() and nirscan_packet(0x60, 0x405)
    assert (driver := opened(unit)).measure().flags == ("bad_frame",)
    assert "busy" in driver.frame.problem


def test_a_scan_that_fails_does_not_give_the_last_spectrum_again(clock):
    driver = opened(unit := nano(LIGHT))
    assert_reads(driver, CARBON[0])
    unit.fails = True
    assert driver.measure().flags == ("unit_fault",)
    unit.fails = False
    assert_reads(driver, CARBON[1])


@pytest.mark.parametrize("at", range(17))
@pytest.mark.parametrize("fault", ["lost", "twice", "cut", "restart"])
def test_a_reply_that_goes_wrong_costs_a_scan_and_gives_no_wrong_value(clock, fault, at):
    unit, replies = nano([LIGHT[0]] * 9), count()
    take = unit.take

    def spoiled():
        if not (reply := take()) or next(replies) != at:
            return reply
        if fault == "restart":
            unit.restart()
        return {"twice": 2 * reply, "cut": reply[:-6]}.get(fault, b"")

    unit.take, driver = spoiled, opened(unit)
    readings = [driver.measure() for _ in range(4)]
    assert {reading for reading in readings if reading.flags != ("bad_frame",)} == {readings[-1]}
    assert readings[-1].value == pytest.approx(CARBON[0], abs=0.02)


def test_micropython_commands_the_stand_in():
    need("micropython")
    with board_with(soil_table().data, "micropython", spare_kb=64) as board:
        readings = list(replay(board, nano(LIGHT[:3]), "nirscan", {"reference": WHITE}))
    assert [reading.value for reading in readings] == pytest.approx(CARBON[:3], abs=0.02)


@contextmanager
def attached(scans):
    with closing(Pty(nano(scans))) as line:
        line.start()
        yield "--instrument", "nirscan", "--port", line.path


def test_a_recording_of_the_white_tile_is_the_reference_and_brings_its_gain(cli, tmp_path, monkeypatch):
    need("micropython")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(nirscan, "POLL_MS", 1)
    soil_table().save("t.opt")
    for name, scans, gain in [
        ("white", [WHITE - 9, WHITE + 9], 8),
        ("soils", LIGHT, 8),
        ("other", LIGHT[:1], 4),
    ]:
        with attached(scans) as unit:
            cli("record", *unit, "--frames", len(scans), "--set", f"gain={gain}", "-o", name)
    white = ["--set", "reference=white"]
    with attached(LIGHT) as unit:
        results = [
            cli("run", "t.opt", *unit, *white, "--count", len(LIGHT)),
            cli("hil", "t.opt", "soils", *white),
        ]
    for result in results:
        rows = csv.DictReader(io.StringIO(result.stdout))
        assert [float(row["carbon"]) for row in rows] == pytest.approx(CARBON, abs=0.02)
    assert "PASS" in cli("hil", "t.opt", "soils", *white, "--faults", "all", "--fault-rate", 0.5).stderr
    for other in (["soils", "--set", "gain=2"], ["other"]):
        assert "with gain=" in cli("predict", "t.opt", *other, *unit[:2], *white, status=2).stderr
