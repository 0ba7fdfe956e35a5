"""Simulated mixtures for tests: three overlapping bands on a drifting baseline, with scatter and noise."""

from dataclasses import replace

import numpy as np

from onprobe import Spectra
from onprobe.data.files import write_spectra

SAVGOL = {"op": "savgol", "window": 11, "order": 2, "deriv": 1}
SNV = {"op": "snv"}


def mixtures(count=60, channels=120, seed=0, noise=2e-4, **columns):
    """Absorbance, with the amounts in the columns a, b and c."""
    rng = np.random.default_rng(seed)
    position = np.linspace(0, 1, channels)
    bands = np.exp(-0.5 * ((position - np.array([[0.3], [0.45], [0.7]])) / 0.07) ** 2)
    amounts = rng.uniform(1, 5, (count, 3))
    baseline = rng.uniform(0.2, 0.4, (count, 1)) + rng.normal(0, 0.03, (count, 1)) * position
    values = (0.05 * amounts @ bands + 0.2 * np.sin(5 * position) ** 2 + baseline) * rng.normal(
        1, 0.01, (count, 1)
    )
    properties = dict(zip("abc", (amounts + rng.normal(0, 0.02, amounts.shape)).T, strict=True)) | columns
    ids = [f"m{number}" for number in range(count)]
    return Spectra(
        values + rng.normal(0, noise, values.shape), 1100 + 2.0 * np.arange(channels), ids, properties
    )


def with_columns(spectra, **columns):
    return replace(spectra, properties={**spectra.properties, **columns})


def saved(spectra, path):
    with open(path, "w", encoding="utf-8") as file:
        write_spectra(file, spectra)
    return path
