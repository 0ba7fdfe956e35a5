"""The service on the virtual Pico, an emulator, with the firmware that ONPROBE_PICO_FIRMWARE names.

All times are emulated. The SUNA's frames are recorded; the other spectra are simulated.
"""

import argparse
import logging
import os
import random
import re
import time
from bisect import bisect_left, bisect_right
from contextlib import suppress
from pathlib import Path

import numpy as np
from probe.rig import PowerCut, Rig

import onprobe
from onprobe.compiler.boards import shortage
from onprobe.compiler.compiling import draft
from onprobe.probes.replays.recordings import predict_recording
from onprobe_hil import VirtualPico

STREAMS = Path(os.environ.get("ONPROBE_SHARED", Path(__file__).parents[2] / "shared"), "data", "streams")
OLDEST_S = 1.0  # a reading must be that of a frame which ended so recently
SAVGOL, SNV = {"op": "savgol", "window": 11, "order": 2, "deriv": 1}, {"op": "snv"}


def simulated(channels, seed=0, count=80, bands=3):
    chance, position = np.random.default_rng(seed), np.linspace(0, 1, channels)
    shapes = np.exp(-0.5 * ((position - np.linspace(0.1, 0.9, bands)[:, None]) * 4 * bands) ** 2)
    amounts = chance.uniform(1, 5, (count, bands))
    values = 100 + 200 * amounts @ shapes + chance.normal(0, 0.5, (count, channels))
    return onprobe.Spectra(values.round(4), 400 + np.arange(channels), None, {"y": amounts[:, 0]})


def trained(spectra, components=3, steps=()):
    recipe = {"steps": list(steps), "model": {"kind": "pls", "components": components}}
    return onprobe.train(spectra, "y", recipe, folds=2)


def narrow_table(seed=0):
    return onprobe.compile(trained(simulated(35, seed)))


def as_lines(spectra):
    return [",".join(f"{number:.4f}" for number in row).encode() + b"\r\n" for row in spectra.values]


def suna(options):
    frames = re.findall(rb"SATSLF.*?\n", (STREAMS / "suna1056.log").read_bytes())
    fits = [onprobe.import_cal(STREAMS / "suna1056_cal.csv", window=(217, to)) for to in (240, 239)]
    _stream("suna", [onprobe.compile(fit) for fit in fits], frames, options.readings, baud=57600)


def lines(options):
    tables = [narrow_table(seed) for seed in (0, 1)]
    _stream("lines", tables, as_lines(simulated(35, 2)), options.readings, period_s=0.08)


def _stream(instrument, tables, frames, count, **wire):
    """With the log on, and a tenth of the time spent on updates from one table to the other."""
    due = {table.edge.id: predict_recording(table, b"".join(frames), instrument) for table in tables}
    with Rig(tables[0], frames, instrument=instrument, **wire) as rig:
        rig.run_until(lambda: rig.published, 10)
        rig.pico.usage(anew=True)
        rig.run_until(lambda: len(rig.published) >= 0.9 * count, 2 * count)
        busy, before, updates = rig.pico.usage().busy_share, len(rig.published), 0
        while len(rig.published) < count:
            updates += 1
            rig.probe.update(tables[updates % 2].data)
        lost, readings = rig.probe.status()["lost_frames"], rig.published
        wrong = 0
        for reading in readings:
            ((target, result),) = reading["results"].items()
            if result["value"] is not None:
                last, host = bisect_right(rig.ends_s, reading["at_s"]), due[reading["table"]]
                recent = np.arange(bisect_left(rig.ends_s, reading["at_s"] - OLDEST_S), last) % len(frames)
                agrees = np.isclose(host[target][recent], result["value"], 2e-4, 2e-3)
                agrees &= np.isclose(host.t2[recent], reading["t2"], 0.01, 0.01)
                agrees &= np.isclose(host.q[recent], reading["q"], 0.02, 0.02 * np.median(host.q))
                if not agrees.any():
                    wrong += 1
                    print("wrong:", reading)
        bad = sum("bad_frame" in reading["flags"] for reading in readings)
        valueless = sum(reading["t2"] is None for reading in readings)
        sent = (
            bisect_right(rig.ends_s, readings[-1]["at_s"]) - bisect_left(rig.ends_s, readings[0]["at_s"]) + 1
        )
        print(
            f"{instrument}: {len(readings)} readings, {len(readings) - before} of them during {updates} updates; "
            f"{wrong} wrong, {bad} bad_frame, {valueless - bad} otherwise without a value. Of {sent} frames, "
            f"{sent - len(readings)} gave no reading, and the probe counted {lost}. Busy {busy:.0%}; "
            f"the watchdog waited {rig.pico.usage().unfed_s:.2f} s at most. Resets and crashes: {len(rig.mishaps())}"
        )


def largest(_):
    """The widest table of 30 factors that the board accepts, deployed and updated through the ports."""

    def calibration(channels, seed=0):
        return trained(simulated(channels, seed, bands=30), 30, [SAVGOL, SNV])

    accepted, refused = 400, 2000
    while refused - accepted > 10:
        middle = (accepted + refused) // 2
        lacks = shortage("pico", draft(calibration(middle), False, 0.01).data)
        accepted, refused = (accepted, middle) if lacks else (middle, refused)
    old, new = onprobe.compile(calibration(accepted), board="pico"), onprobe.compile(calibration(accepted, 1))
    with VirtualPico() as pico, pico.ports() as ports:
        done = onprobe.deploy(old, ports.console, onprobe.ServiceOptions(instrument="lines"))
    frames = as_lines(simulated(accepted, 2, bands=30))
    with Rig(old, frames, period_s=2, instrument="lines") as rig:
        rig.probe.status()
        started_s = rig.pico.time_s
        rig.probe.update(new.data)
        rig.run_until(lambda: any(each["table"] == new.edge.id and each["t2"] for each in rig.published), 20)
        print(
            f"largest: {len(old.data):,} bytes for {accepted} channels. deploy timed its start at "
            f"{done.start_s:.2f} s, with {done.free_bytes // 1024} KB free; from power-on it answers after "
            f"{started_s:.2f} s. It took an update, and the watchdog waited {rig.pico.usage().unfed_s:.2f} s "
            f"at most. Resets and crashes: {len(rig.mishaps())}"
        )


def silent(_):
    with Rig(narrow_table(), instrument="lines", modbus="0") as rig:
        rig.sleep(5)
        rig.pico.usage(anew=True)
        rig.sleep(130)
        print(
            f"silent: busy {rig.pico.usage().busy_share:.2%} of 130 s, with the log, Modbus and the link on"
        )


def cuts(options):
    """Each life ends at a random moment, and every other one within a write to flash. Half are being updated."""
    tables, chance = [narrow_table(seed) for seed in range(3)], random.Random(options.seed)
    with Rig(
        tables[0], as_lines(simulated(35, 3)), period_s=0.08, seed=options.seed, instrument="lines"
    ) as rig:
        deadline_s = time.monotonic() + 60 * options.cut_minutes
        possible, starts, switches = {tables[0].edge.id}, 0, 0
        for life in range(options.cuts + 1):
            before = len(rig.published)
            rig.run_until(lambda before=before: len(rig.published) > before, 10)
            running = rig.published[-1]["table"]
            starts += life and running in possible and not any("table" in line for line in rig.complaints)
            possible = {running}
            if life == options.cuts or time.monotonic() > deadline_s:
                break
            rig.cut_s = rig.pico.time_s + chance.uniform(0, 2.5 if life % 4 < 2 else 0.5)
            rig.cut_in_write = chance.random() if life % 2 else None
            with suppress(PowerCut):
                while life % 4 < 2:
                    new = chance.choice([table for table in tables if table.edge.id not in possible])
                    possible.add(new.edge.id)
                    rig.probe.update(new.data)
                    possible, switches = {new.edge.id}, switches + 1
                rig.sleep(10)
        logged = {each.id: each.results[0][0] for each in rig.logged()}
        values = [(reading["id"], reading["results"]["y"]["value"]) for reading in rig.published]
        lost = sum(n not in logged or (value and value != float(f"{logged[n]:.7g}")) for n, value in values)
        torn = sum(event.kind == "reset" and event.value for event in rig.pico.events)
        print(
            f"cuts: {life}, {torn} of them within a write to flash, amid {switches} completed updates. "
            f"A right table started {starts} times. Of {len(values)} published readings, {lost} are not in the log "
            f"as published, and {len(values) - len(dict(values))} reuse an id. Other resets: {len(rig.mishaps())}"
        )


def main():
    checks = {check.__name__: check for check in (suna, lines, largest, silent, cuts)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", nargs="+", choices=checks, default=list(checks))
    parser.add_argument("--readings", type=int, default=1000)
    parser.add_argument("--cuts", type=int, default=200)
    parser.add_argument("--cut-minutes", type=float, default=np.inf, help="make no more cuts after so long")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.disable(logging.WARNING)
    for name in options.check:
        if name == "suna" and not STREAMS.is_dir():
            print("suna: skipped, as the recorded stream is absent; set ONPROBE_SHARED")
        else:
            checks[name](options)


if __name__ == "__main__":
    main()
