"""Time and peak memory of Kennard-Stone on simulated spectra, beside the kennard-stone package.

Needs the `bench` extra, and Linux or macOS. Each case runs in a new process, so that its peak is its own.
"""

import argparse
import logging
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from threadpoolctl import threadpool_limits

from onprobe.data.selection import select

CHANNELS, COMPONENTS, CHOSEN = 700, 20, 500
LARGE = 50_000
MEMORY_LIMIT_MB = 1000


def simulated_spectra(count: int) -> np.ndarray:
    random = np.random.default_rng(0)
    bands = np.exp(-(((np.arange(CHANNELS) - np.linspace(0, CHANNELS, 30)[:, None]) / 15) ** 2))
    amounts = random.lognormal(sigma=0.4, size=(count, len(bands))) * 0.9 ** np.arange(len(bands))
    return amounts @ bands


def with_onprobe(spectra: np.ndarray) -> np.ndarray:
    return select(spectra, k=CHOSEN, pcs=COMPONENTS).calibration


def with_package(spectra: np.ndarray) -> np.ndarray:
    from kennard_stone import train_test_split
    from sklearn.decomposition import PCA

    logging.disable(logging.INFO)  # the package logs each call
    scores = PCA(COMPONENTS, whiten=True).fit_transform(spectra)
    return np.asarray(train_test_split(scores, np.arange(len(scores)), train_size=CHOSEN)[2])


def measure(choose: Callable[[np.ndarray], np.ndarray], count: int) -> tuple[float, float, float]:
    """Seconds, the whole process's peak in MB, and the largest distance from a spectrum to a chosen one."""
    from scipy.spatial import KDTree

    with threadpool_limits(1):
        choose(simulated_spectra(CHOSEN + 100))  # imports are not part of the time
        spectra = simulated_spectra(count)
        began = time.perf_counter()
        rows = choose(spectra)
        seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    scores = select(spectra, k=2, pcs=COMPONENTS).details["scores"]
    return seconds, peak / 1e6, KDTree(scores[rows]).query(scores)[0].max()


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sizes", type=int, nargs="+", default=[2000, 5000], help="spectra given to both")
    sizes = parser.parse_args().sizes
    print(f"{CHOSEN} of n simulated spectra, {CHANNELS} channels, {COMPONENTS} components, one thread")
    print(f"{'n':>7} {'':14} {'seconds':>8} {'ratio':>6} {'peak MB':>8} {'largest gap':>12}")
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:

        def report(name: str, choose: Callable, count: int, ours: float | None = None) -> tuple[float, float]:
            seconds, peak, gap = pool.submit(measure, choose, count).result()
            ratio = seconds / (ours or seconds)
            print(f"{count:7} {name:14} {seconds:8.2f} {ratio:6.1f} {peak:8.0f} {gap:12.2f}", flush=True)
            return seconds, peak

        for count in sizes:
            ours, _ = report("onprobe", with_onprobe, count)
            report("kennard-stone", with_package, count, ours)
        _, peak = report("onprobe", with_onprobe, LARGE)
    print(f"kennard-stone is not run at {LARGE}: its distance matrix alone takes {LARGE**2 * 8 / 1e9:.0f} GB")
    if peak >= MEMORY_LIMIT_MB:
        print(f"the peak of {peak:.0f} MB is over the limit of {MEMORY_LIMIT_MB} MB", file=sys.stderr)
    return int(peak >= MEMORY_LIMIT_MB)


if __name__ == "__main__":
    sys.exit(main())
