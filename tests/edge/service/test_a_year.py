"""Duty cycles on real MicroPython in simulated time, and on the virtual Pico's firmware."""

import os

import numpy as np
import pytest

import onprobe
import sensors
from onprobe.data.probe_log import read_log
from onprobe.probes.bundling import bundle
from onprobe.probes.service_options import as_json
from onprobe_hil import VirtualPico
from onprobe_hil.instruments import suna_ascii, suna_binary
from runtimes import need
from services import on_micropython

# Two weeks outlast a board's ticks. The whole year: ONPROBE_CYCLES=35040 pytest -s -k loses_no_reading
CYCLES = int(os.environ.get("ONPROBE_CYCLES", 1300))
HEAP_KB = 124  # 4 short of 128, so that a scattered heap shows within days instead of months
NITRATE = [20, 26, 23, 21, 25, 22, 24]


def test_cycle_after_cycle_loses_no_reading_and_grows_no_heap(tmp_path):
    model = sensors.nitrate_table()
    options = {"cycle_s": 900, "power_pin": 15, "warm_up_s": 2, "drop": 1, "burst": 3, "log_spectra": True}
    service = onprobe.ServiceOptions(output="0", link="none", log_kb=32768, **options)
    frames = [suna_binary(sensors.counts(each), sensors.DARK, sensors.SERIAL) for each in NITRATE]
    files = {
        "table.opt": model.data,
        "probe.json": as_json(service.config(model, True)),
        "frames": b"".join(frames * 2),
    }
    published, complaints, used = on_micropython(
        "year", f"cycles({CYCLES})", files, HEAP_KB, 60 + CYCLES / 10, tmp_path
    )
    print(published, used)
    assert (published, complaints) == (CYCLES, [])
    assert max(used[5:]) <= max(used[:5]) + 256
    found, numbers = read_log(tmp_path), np.arange(1, CYCLES + 1)
    assert [(each.id, each.flags) for each in found] == [(number, ()) for number in numbers]
    late_s = np.array([each.time for each in found]) - (1_800_000_000 + 900 * numbers)
    assert 2 <= late_s.min() <= late_s.max() <= 4
    medians = [sorted((NITRATE * 2)[at + 1 : at + 4])[1] for at in numbers % 7]
    assert [each.results[0][0] for each in found] == pytest.approx(medians, abs=0.1)
    assert all(
        (each.spectrum == sensors.counts(n)).all() for each, n in zip(found[::50], medians[::50], strict=True)
    )


def test_on_the_virtual_pico_a_suna_is_powered_under_4_percent_and_the_processor_busy_under_1(tmp_path):
    """The stand-in starts in 5 s, and then sends a frame a second. The first 9 are dropped, as NEON does."""
    need("pico")
    options = {"cycle_s": 900, "power_pin": 15, "wiper_pin": 14, "warm_up_s": 2, "drop": 9, "burst": 5}
    service = onprobe.ServiceOptions(port="1,tx=4,rx=5", modbus="0,tx=0,rx=1", log_spectra=True, **options)
    bundle(sensors.nitrate_table(), tmp_path, service, "pico")
    with VirtualPico(tmp_path) as pico:

        def await_power(level):
            for _ in range(20):
                seen = len(pico.events)
                pico.run(950, until=["pin"])
                for event in pico.events[seen:]:
                    if (event.kind, event.source, event.value) == ("pin", 15, level):
                        return event.time_s
            raise AssertionError(pico.take("console"))

        def cycle(on_s):
            for at in range(16):
                frame = suna_ascii(sensors.counts(20 + at), sensors.DARK, sensors.SERIAL)
                pico.send(1, frame, at_s=on_s + 5.5 + at, baud=57600)
            return await_power(0)

        on_s = await_power(1)  # without a clock, the first comes at once, and the marks count from the start
        pico.usage(anew=True)
        off_s, next_s = cycle(on_s), await_power(1)
        usage, lines = pico.usage(), pico.take("console").decode().splitlines()
    print(
        f"powered {(off_s - on_s) / (next_s - on_s):.2%}, busy {usage.busy_share:.2%}, unfed {usage.unfed_s:.2f} s"
    )
    assert next_s - on_s == pytest.approx(900, abs=3)
    assert float(lines[-1].split(",")[1]) == pytest.approx(31, abs=0.1)
    assert off_s - on_s < 0.04 * 900
    assert usage.busy_share < 0.01
