"""Networks on simulated mixtures, for tests of compiling and exporting them."""

from functools import cache

import numpy as np

import onprobe
from simulated import SAVGOL, mixtures, with_columns

NETWORK_SHARE = (1.05**2 - 1) ** 0.5


def curved(noise, count=90, seed=0):
    """The column y is a product and a square of the amounts, which no straight line follows."""
    spectra = mixtures(count, 40, seed, noise=2e-5)
    scores = spectra.values @ np.linalg.pinv(mixtures(400, 40, 9, noise=2e-3).values)
    a, c = (scores @ mixtures(400, 40, 9, noise=2e-3).numbers(name) for name in "ac")
    exact = 10 + (a - 3) * (c - 3) + (a - 3) ** 2
    return with_columns(spectra, y=exact + np.random.default_rng(seed).normal(0, noise, count))


@cache
def network(noise=0.4, log10=False, **settings):
    recipe = {
        "steps": [SAVGOL],
        "model": {"kind": "network", "components": 4, "hidden": 4, "members": 2, **settings},
    }
    return onprobe.train(curved(noise), "y", recipe, folds=3, log10=log10)


@cache
def compiled(*arguments, **settings):
    return onprobe.compile(network(*arguments, **settings))


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))
