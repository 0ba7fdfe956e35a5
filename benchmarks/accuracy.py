"""The default calibration beside plain PLS and a tuned SVR, on a folder of tasks.

A task is a CSV file whose first property is the target, and whose column `set` marks the rows as train or test.
The folder is by default data/suite under $ONPROBE_SHARED, or under ../shared. The default and plain PLS are
compiled and predict on MicroPython; the SVR runs in scikit-learn. All three see the same folds.
A spectrum for which a table gives no value is in no RMSE, and counts as outside the interval.
"""

import argparse
import logging
import os
import sys
import time
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
from scipy.signal import savgol_filter
from scipy.spatial.distance import cdist
from sklearn.model_selection import GridSearchCV, PredefinedSplit
from sklearn.svm import SVR
from threadpoolctl import threadpool_limits

import onprobe
from onprobe.calibration.scores import format_columns

SHARED = Path(os.environ.get("ONPROBE_SHARED", Path(__file__).parents[2] / "shared"))
SVR_GRID = {"C": [1, 10, 100, 1000], "epsilon": [0.02, 0.1]}  # on a target of variance 1
SVR_WIDTHS = (0.003, 0.03, 0.3)  # gamma, times the mean square distance between spectra
HEADER = [
    "task",
    "PLS",
    "SVR",
    "default",
    "SVR / PLS",
    "default / PLS",
    "in interval",
    "no value",
    "KB",
    "CPU s",
]


def preprocessings(x):
    derivative = savgol_filter(x, max(5, x.shape[1] // 64) | 1, 2, deriv=1)
    for z in (x, derivative):
        yield z
        yield (z - z.mean(axis=1, keepdims=True)) / (z.std(axis=1, keepdims=True) + 1e-12)


def tuned_svr(training, y, folds, test):
    """The best of 96 by cross-validated RMSE: with and without a derivative and SNV, and a grid of settings."""
    count, searches = len(y), []
    distances = [cdist(z, z[:count], "sqeuclidean") for z in preprocessings(np.vstack([training, test]))]
    for squares, width in product(distances, SVR_WIDTHS):
        kernel = np.exp(-width * squares / squares[:count].mean())
        search = GridSearchCV(
            SVR(kernel="precomputed"), SVR_GRID, scoring="neg_mean_squared_error", cv=PredefinedSplit(folds)
        ).fit(kernel[:count], (y - y.mean()) / y.std())
        searches.append((search.best_score_, search.predict(kernel[count:]) * y.std() + y.mean()))
    return max(searches, key=lambda found: found[0])[1]


def splits(path, thirds):
    spectra = onprobe.read_spectra(path)
    if not thirds:
        yield path.stem, spectra
        return
    training = spectra.rows(np.array(spectra.labels("set")) != "test")
    for third in range(3):
        sets = np.where(np.arange(len(training)) * 3 // len(training) == third, "test", "train")
        yield f"{path.stem}/{third + 1}", replace(training, properties={**training.properties, "set": sets})


def measured(spectra):
    target = next(iter(spectra.properties))
    test = spectra.rows((np.array(spectra.labels("set")) == "test") & np.isfinite(spectra.numbers(target)))
    y, started = test.numbers(target), time.process_time()
    default = onprobe.train(spectra, target, split="set", jobs=1)
    seconds = time.process_time() - started
    table, plain = onprobe.compile(default, board="pico"), onprobe.train(spectra, target, {}, split="set")
    value, low, high = onprobe.predict(table, test, "micropython").results[:, 0].T
    rows = default.spectra
    values = [
        onprobe.predict(onprobe.compile(plain), test, "micropython")[target],
        tuned_svr(rows.values, rows.numbers(target), default.details["folds"], test.values),
        value,
    ]
    scored = np.isfinite(values).all(axis=0)
    pls, svr, ours = np.sqrt(np.mean((np.array(values) - y)[:, scored] ** 2, axis=1))
    return (
        pls,
        svr,
        ours,
        svr / pls,
        ours / pls,
        np.mean((low <= y) & (y <= high)),
        np.sum(~scored),
        len(table) / 1000,
        seconds,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", default=SHARED / "data" / "suite")
    parser.add_argument("tasks", nargs="*")
    parser.add_argument(
        "--thirds", action="store_true", help="test on each third of the training rows instead"
    )
    options = parser.parse_args()
    folder, tasks = options.folder, options.tasks
    logging.getLogger("onprobe").setLevel(logging.ERROR)
    paths = [path for path in sorted(Path(folder).glob("*.csv")) if not tasks or path.stem in tasks]
    if not paths:
        sys.exit(f"{folder} has no such tasks; name a folder of CSV files")
    styles, found, rows = ("#.4g", "#.4g", "#.4g", ".2f", ".2f", ".0%", ".0f", ".1f", ".1f"), [], []
    for name, spectra in (split for path in paths for split in splits(path, options.thirds)):
        with threadpool_limits(1):
            found.append(measured(spectra))
        rows.append([name, *map(format, found[-1], styles)])
        print(*rows[-1], file=sys.stderr, flush=True)
    found = np.array(found)
    ratios, inside = found[:, 3:5], found[:, 5]
    means = [f"{ratio:.3f}" for ratio in np.exp(np.log(ratios).mean(axis=0))]
    worst = [*ratios.max(axis=0), inside.min(), *found[:, 6:].max(axis=0)]
    rows += [["mean (of ratios, geometric)", "", "", "", *means, f"{inside.mean():.0%}", "", "", ""]]
    rows += [["worst", "", "", "", *map(format, worst, styles[3:])]]
    print(format_columns([HEADER, *rows]))


if __name__ == "__main__":
    main()
