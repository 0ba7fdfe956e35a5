"""Field faults, simulated on measured test spectra: how many readings are wrong and carry no flag?

python benchmarks/field_faults.py [--recipe R.toml]

It ends with the errors of a calibration that was trained to tolerate drift.
"""

import argparse
import os
from collections.abc import Iterator
from itertools import product
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

import onprobe
from onprobe.calibration.scores import format_columns

TABLES = Path(os.environ.get("ONPROBE_SHARED", Path(__file__).parents[2] / "shared")) / "data" / "tables"
# Each has its target, and the same samples on another instrument if there is one.
TASKS = {"nirsoil": ("Ciso", None), "soil_dry": ("total_carbon", None), "corn_m5": ("protein", "corn_mp5")}


def water(axis: np.ndarray) -> np.ndarray:
    """The absorbance of 1 mm of it, from its measured optical constants."""
    constants = onprobe.read_spectra(TABLES / "water_nk.csv")
    nm, k = 1e7 / constants.axis, constants.values[constants.ids.index("k")]
    order = np.argsort(nm)
    return np.interp(axis, nm[order], (4 * np.pi * k * 1e6 / nm / np.log(10))[order])


def shifted(x: np.ndarray, axis: np.ndarray, nm: float) -> np.ndarray:
    return CubicSpline(axis, x, axis=1)(np.clip(axis + nm, axis.min(), axis.max()))


def faults(x: np.ndarray, axis: np.ndarray, other: np.ndarray | None) -> Iterator[tuple[str, np.ndarray]]:
    random, places = np.random.default_rng(0), np.arange(len(axis))
    for noise in (1e-5, 1e-3, 1e-2):
        yield "empty beam", random.normal(0, noise, x.shape) + random.uniform(0, 0.05, (len(x), 1))
    for mm in (0.02, 0.1):
        yield "water", x + mm * water(axis)
    for nm in (-8, -4, -2, -1, 1, 2, 4, 8):
        yield "shift", shifted(x, axis, nm)
    for gain in (0.8, 0.95, 1.05, 1.2):
        yield "gain", x * gain
    for offset in (-0.1, -0.02, 0.02, 0.1):
        yield "offset", x + offset
    yield "spike", x + 0.1 * (places == random.integers(len(axis), size=(len(x), 1)))
    yield "dead region", np.where(abs(places - random.integers(len(axis), size=(len(x), 1))) < 10, 0, x)
    if other is not None:
        yield "other instrument", other
    yield "reversed axis", x[:, ::-1]
    for wrong in (100 * x, 10**-x, x * np.log(10)):
        yield "wrong scale", wrong


def count(table: onprobe.CompiledTable, x: np.ndarray, axis: np.ndarray, other: np.ndarray | None) -> dict:
    """For each fault: the readings, those that are wrong by two half-widths, and those of them without a flag."""
    clean, counts = onprobe.predict(table, x), {}
    value, low, high = clean.results[:, 0].T
    counts["false alarms"] = np.array([len(x), sum(map(bool, clean.flags))])
    for name, spoilt in faults(x, axis, other):
        found = onprobe.predict(table, spoilt)
        wrong = ~(abs(found.results[:, 0, 0] - value) <= high - low) | (name == "empty beam")
        passed = wrong & np.array([not flags for flags in found.flags])
        counts[name] = counts.get(name, 0) + np.array([len(x), wrong.sum(), passed.sum()])
    return counts


def tolerated() -> str:
    corn = onprobe.read_spectra(TABLES / "corn_m5.csv")
    calibration = onprobe.train(corn, "protein", split="set", drift="gain=5%,shift=1", jobs=1)
    table, test = onprobe.compile(calibration), corn.rows(np.array(corn.labels("set")) == "test")
    y, rows = test.numbers("protein"), [["corn with --drift", "RMSE", "in the interval", "flagged"]]
    for gain, nm in product((1, 0.95, 1.05), (0, -1, 1)):
        found = onprobe.predict(table, gain * shifted(test.values, test.axis, nm))
        value, low, high = found.results[:, 0].T
        shares = np.mean((low <= y) & (y <= high)), np.mean(list(map(bool, found.flags)))
        rmse = np.sqrt(np.mean((value - y) ** 2))
        rows.append([f"gain {gain}, shift {nm}", f"{rmse:.3f}", *(f"{share:.0%}" for share in shares)])
    return format_columns(rows)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--recipe", help="instead of the default calibration")
    recipe, columns = parser.parse_args().recipe, {}
    for name, (target, twin) in TASKS.items():
        spectra = onprobe.read_spectra(TABLES / f"{name}.csv")
        calibration = onprobe.train(spectra, target, recipe, split="set", jobs=1)
        test = np.isin(spectra.ids, calibration.details["test"]["ids"])
        other = twin and onprobe.read_spectra(TABLES / f"{twin}.csv").values[test]
        for kind in ("full", "value-only"):
            table = onprobe.compile(calibration, value_only=kind != "full")
            columns[f"{name}, {kind}"] = count(table, spectra.values[test], spectra.axis, other)
    rows = [["unflagged / wrong / all", *columns]]
    for fault in max(columns.values(), key=len):
        cells = (" / ".join(map(str, c[fault][::-1])) if fault in c else "-" for c in columns.values())
        rows.append([fault, *cells])
    print(format_columns(rows), "\nThe false alarms are the flagged readings of clean spectra.")
    print(f"\n{tolerated()}")


if __name__ == "__main__":
    main()
