"""The duty cycle, and drivers that must ask, on wires in memory and a clock that the tests move."""

import math

import numpy as np
import pytest

import sensors
from onprobe.data.probe_log import read_log
from onprobe_edge.service.output import time_text
from onprobe_hil.instruments import Sts
from onprobe_shared import link
from replays import as_lines, table
from services import LINE, ROWS, Host

MARK = 1_800_000_000  # a quarter hour
VALUES = [table().edge.predict(row).value for row in ROWS]
FLAT = b"0.5," * 60 + b"\n"
SPIKED = ROWS + 0.2 * (np.arange(60) == 30)


def wait(probe, seconds):
    for _ in range(seconds):
        probe.advance(1000)


def burst(bench, frames, **options):
    probe = bench(clock=MARK - 1, cycle_s=900, **options)
    wait(probe, 2)
    for frame in frames:
        probe.advance(1000, frame)
    return probe


def test_a_cycle_takes_its_steps_in_order_on_the_clocks_marks(bench):
    options = {"power_pin": "15", "wiper_pin": "16,on=0", "warm_up_s": 10, "drop": 2, "burst": 3}
    probe = bench(clock=MARK - 100, cycle_s=900, modbus="modbus", **options)
    for second in range(1, 1901):  # an instrument that sends all the time
        probe.advance(1000, as_lines([ROWS[second % 8]]))
    assert probe.pins == [
        (1000 * (start + second), pin, level)
        for start in (100, 1000, 1900)
        for second, pin, level in ((0, 15, 1), (0, 16, 0), (3, 16, 1), (17, 15, 0))
        if start + second <= 1900
    ]
    for row, start in zip(probe.rows(), (100, 1000), strict=True):
        value, second = sorted((VALUES[second % 8], second) for second in range(start + 15, start + 18))[1]
        assert float(row["y"]) == pytest.approx(value, rel=1e-6)
        assert (row["flags"], row["time"]) == ("", time_text(MARK - 100 + second))
    registers = probe.registers()
    assert (registers.status, registers.troubles) == (0, 0)
    assert 880 < registers.age_s < 890
    assert not probe.complaints


@pytest.mark.parametrize("count", [1, 2, 4, 5])
def test_the_reading_is_the_median_and_the_log_has_its_spectrum(bench, tmp_path, count):
    (row,) = burst(bench, [as_lines([row]) for row in ROWS[:count]], burst=count, log_spectra=True).rows()
    middle = np.argsort(VALUES[:count])[(count - 1) // 2 : count // 2 + 1]
    assert float(row["y"]) == pytest.approx(table().edge.predict(ROWS[middle].mean(axis=0)).value, rel=1e-5)
    (logged,) = read_log(tmp_path)
    assert table().edge.predict(logged.spectrum).value == pytest.approx(float(row["y"]), abs=1e-4)


@pytest.mark.parametrize(
    ("frames", "flags"),
    [
        ([LINE[50:], LINE, FLAT, as_lines(ROWS[1:2])], ""),
        ([FLAT, LINE, FLAT], "flat"),
        ([b"E1\n"] * 4, "bad_frame"),
        ([as_lines([row]) for row in (ROWS[0], SPIKED[1], SPIKED[2])], "q"),
    ],
)
def test_a_burst_outvotes_a_few_bad_frames_and_hides_no_majority(bench, frames, flags):
    probe = burst(bench, frames, burst=3)
    (found,) = probe.flags()
    assert flags in found.split("|")


def test_a_stuck_instrument_shows_although_most_of_its_burst_came_before_the_flag(bench):
    assert burst(bench, [LINE] * 5, burst=5).flags() == ["stuck"]


@pytest.mark.parametrize(("fault", "flags"), [(None, "silent"), (OSError(2, "no port"), "disconnected")])
def test_a_dead_instrument_gives_one_fault_a_cycle_and_is_switched_off(bench, fault, flags):
    probe = bench(clock=MARK - 1, cycle_s=100, silent_s=10, power_pin=15)
    probe.instrument.error = fault
    wait(probe, 250)
    assert probe.flags() == [flags] * 3
    assert [level for _, _, level in probe.pins] == [1, 0] * 3
    assert probe.pins[1][0] - probe.pins[0][0] == 10_000


def test_a_usb_port_may_take_seconds_to_appear(bench):
    probe = bench(clock=MARK - 1, cycle_s=900, power_pin=15)
    probe.instrument.error = OSError(2, "no port")
    probe.service.open_ports()
    wait(probe, 5)
    probe.instrument.error = None
    probe.advance(1000, LINE)
    assert (probe.flags(), probe.complaints) == ([""], [])


def test_the_link_answers_in_sleep_and_an_update_in_mid_burst_mixes_no_tables(bench):
    probe = burst(bench, [LINE], burst=3, link="link", power_pin=15)
    assert Host(probe).update(table(1).data).kind == link.DONE
    for row in ROWS[1:4]:
        probe.advance(1000, as_lines([row]))
    (row,) = probe.rows()
    assert float(row["y"]) == pytest.approx(np.median([table(1).edge.predict(x).value for x in ROWS[1:4]]))
    assert Host(probe).update(table().data).kind == link.DONE
    assert (probe.pins[-1][2], probe.service.connected) == (0, False)


def test_a_request_starts_a_cycle_and_the_marks_stay(bench):
    probe = bench(clock=MARK + 880, cycle_s=900)
    probe.service.request()
    for second in range(30):
        probe.advance(1000, as_lines([ROWS[second % 8]]))
    assert [row["time"] for row in probe.rows()] == [time_text(MARK + 882), time_text(MARK + 901)]


def test_a_value_does_not_stay_good_through_cycles_that_were_missed(bench):
    probe = burst(bench, [LINE], modbus="modbus", warm_up_s=1)
    probe.now_ms += 7_200_000
    assert math.isnan(probe.registers().value)
    assert probe.flags() == ["", "silent"]


def test_closing_switches_off(bench):
    probe = burst(bench, [], power_pin=15, wiper_pin=16)
    probe.service.close()
    assert [pin[1:] for pin in probe.pins] == [(15, 1), (16, 1), (16, 0), (15, 0)]


@pytest.mark.parametrize("pace", [{"interval_s": 100}, {"cycle_s": 100}], ids=["interval", "cycle"])
def test_a_driver_that_must_ask_is_asked_only_when_a_reading_is_due(bench, pace):
    asked = []

    def scene(exposure_ms):
        asked.append(exposure_ms)
        return sensors.dye_counts(len(asked) / 10)

    settings = {"dark": 1500, "reference": sensors.dye_counts(0).round().tolist()}
    probe = bench(
        sensors.dye_table(), clock=MARK - 1, instrument="obp", settings=settings, silent_s=10, **pace
    )
    unit = Sts(scene, sensors.POLYNOMIAL)
    for _ in range(1250):
        unit.write(probe.instrument.take())
        probe.advance(200, unit.read(4096) or b"")
    assert [float(row["dye"]) for row in probe.rows()] == pytest.approx([0.1, 0.2, 0.3], abs=0.01)
    assert len(asked) == 3


ASKING = """
from onprobe_edge.instruments import lines

class Driver(lines.Driver):
    def decode(self, frame):
        self.write(b"?")
        return (yield from super().decode(frame))
"""
REPEATING = """
from array import array
from onprobe_edge.instruments import Instrument

class Driver(Instrument):
    BAUD = None

    def decode(self, frame):
        yield from ()
        frame.spectrum[:] = array("f", %r)
        return 0
"""


def test_a_users_driver_that_asks_without_saying_so_is_found_out(bench, tmp_path):
    (tmp_path / "mine.py").write_text(ASKING)
    probe, asked = bench(instrument=str(tmp_path / "mine.py"), interval_s=100, silent_s=10), 0
    for _ in range(250):
        count = probe.instrument.take().count(b"?")
        probe.advance(1000, as_lines(ROWS[asked : asked + count]))
        asked += count
    assert [float(row["y"]) for row in probe.rows()] == pytest.approx([VALUES[n] for n in (0, 2, 3)])
    assert asked == 4


def test_a_unit_that_is_opened_anew_in_each_cycle_is_still_found_stuck(bench, tmp_path):
    (tmp_path / "mine.py").write_text(REPEATING % ROWS[0].tolist())
    probe = bench(clock=MARK - 1, instrument=str(tmp_path / "mine.py"), cycle_s=10)
    wait(probe, 55)
    assert probe.flags() == [""] * 4 + ["stuck"] * 2
