"""PDS beside chemotools', and the paper's whole grid, at the paper's size on simulated spectra."""

import argparse
import sys
import time
from collections.abc import Callable

import numpy as np
from chemotools.adaptation import PiecewiseDirectStandardization
from threadpoolctl import threadpool_limits

import onprobe
from onprobe.fitting.transferring.corrections import pds

AXIS = np.arange(500.0, 2451)
TRAINING, TEST, PAIRS, WINDOW = 82, 42, 20, 31
LEAST_RATIO, MOST_DIFFERENCE, MOST_GRID_SECONDS = 20, 1e-9, 60


def simulated_soils() -> tuple[onprobe.Spectra, onprobe.Spectra]:
    """Dry and wet: water darkens a soil and adds its own bands."""
    random, count = np.random.default_rng(0), TRAINING + TEST
    amounts = random.lognormal(sigma=0.3, size=(count, 12))
    dry = 0.2 * amounts @ np.exp(-(((AXIS - np.linspace(500, 2450, 12)[:, None]) / 150) ** 2))
    water = np.exp(-(((AXIS - 1450) / 60) ** 2)) + 2 * np.exp(-(((AXIS - 1940) / 70) ** 2))
    wet = 1.2 * dry + 0.1 + random.uniform(0.1, 0.3, (count, 1)) * water
    columns = {
        "carbon": amounts[:, 1] + random.normal(0, 0.03, count),
        "set": ["train"] * TRAINING + ["test"] * TEST,
    }
    lab, field = (
        onprobe.Spectra(x + random.normal(0, 1e-4, x.shape), AXIS, properties=columns) for x in (dry, wet)
    )
    return lab, field


def seconds(work: Callable[[], object], repeats: int) -> float:
    """The least processor time of some runs, which other programs do not add to."""
    times = []
    for _ in range(repeats):
        began = time.process_time()
        work()
        times.append(time.process_time() - began)
    return min(times)


def compare(lab: np.ndarray, field: np.ndarray, factors: int) -> bool:
    theirs = PiecewiseDirectStandardization(WINDOW // 2, factors, scale=False, storage="band")
    their_time = seconds(lambda: theirs.fit(field[:PAIRS], X_source=lab[:PAIRS]), 2)
    our_time = seconds(lambda: pds(field[:PAIRS], lab[:PAIRS], WINDOW, factors), 5)
    ours = pds(field[:PAIRS], lab[:PAIRS], WINDOW, factors)[-1]
    difference = np.abs(ours.apply(field[PAIRS:]) - theirs.transform(field[PAIRS:])).max()
    print(f"{factors:7} {our_time:9.4f} {their_time:12.3f} {their_time / our_time:6.0f} {difference:11.1e}")
    return their_time / our_time >= LEAST_RATIO and difference <= MOST_DIFFERENCE


def main() -> int:
    argparse.ArgumentParser(description=__doc__).parse_args()
    lab, field = simulated_soils()
    print(f"PDS on {PAIRS} simulated pairs, {len(AXIS)} channels, window {WINDOW}, one thread")
    print("factors onprobe s chemotools s  ratio  difference")
    with threadpool_limits(1):
        passed = [compare(lab.values, field.values, factors) for factors in (1, 2, 5)]
        recipe = {"steps": [{"op": "savgol", "deriv": 1}], "model": {"components": 10}}
        master = onprobe.train(lab, "carbon", recipe, split="set")
        began = time.process_time()
        result = onprobe.transfer(
            master, lab, field, "pds", split="set", pairs=PAIRS, window=WINDOW, grid=True
        )
        taken = time.process_time() - began
    settings = len(result.details["transfer"]["grid"]["rmse"])
    print(f"A transfer with the paper's grid: {settings} settings, up to {TRAINING} pairs, in {taken:.1f} s")
    if failed := not all(passed) or taken > MOST_GRID_SECONDS:
        print(
            f"wanted: {LEAST_RATIO} times faster, within {MOST_DIFFERENCE}, and the grid in {MOST_GRID_SECONDS} s",
            file=sys.stderr,
        )
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
