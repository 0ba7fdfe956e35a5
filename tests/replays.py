"""Small tables on simulated spectra, and recordings of them."""

from functools import cache

import numpy as np

import onprobe

AXIS = np.arange(400.0, 520.0, 2.0)
RECIPE = {
    "steps": [{"op": "savgol", "window": 7, "order": 2, "deriv": 1}, {"op": "snv"}],
    "model": {"kind": "pls", "components": 3},
}


def simulated(count=60, seed=0):
    random = np.random.default_rng(seed)
    amounts = random.uniform(0.5, 1.5, (count, 3))
    bands = np.exp(-(((AXIS - np.array([[430], [460], [490]])) / 12) ** 2))
    values = 0.2 + amounts @ bands + random.normal(0, 0.003, (count, len(AXIS)))
    return onprobe.Spectra(values.round(6), AXIS, [f"s{n}" for n in range(count)], {"y": amounts[:, 0]})


@cache
def calibration(seed=0):
    return onprobe.train(simulated(seed=seed), "y", RECIPE)


@cache
def table(seed=0, value_only=False):
    return onprobe.compile(calibration(seed), value_only=value_only)


@cache
def counts_table(pixels):
    """A table on whole counts, one pixel a nm from 400 nm, and the 30 spectra that it was trained on."""
    random, axis = np.random.default_rng(0), 400.0 + np.arange(pixels)
    amounts = random.uniform(1, 2, 30)
    counts = (
        3000 + np.outer(amounts, 2000 * np.sin(axis / 40) ** 2) + random.normal(0, 9, (30, pixels))
    ).round()
    recipe = {"steps": [], "model": {"kind": "pls", "components": 1}}
    fitted = onprobe.train(
        onprobe.Spectra(counts, axis, [f"s{n}" for n in range(30)], {"y": amounts}), "y", recipe
    )
    return onprobe.compile(fitted), counts


def as_lines(rows, ending="\n"):
    return "".join(",".join(f"{number:.6f}" for number in row) + ending for row in rows).encode()
