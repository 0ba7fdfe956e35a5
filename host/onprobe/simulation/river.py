"""A simulated stream under an ultraviolet probe whose lamp ages and whose window fouls. Times are in days."""

from dataclasses import dataclass, replace

import numpy as np

from onprobe.data.spectra import Spectra
from onprobe.simulation import uv

START = np.datetime64("2025-03-03T00:00:00")  # UTC
STRIDE = 5  # every 2.5 nm, as submersible probes have it


@dataclass(frozen=True)
class River:
    """`ageing` is the nitrate, in mg N/L, that the lamp adds in 100 days; `fouling`, that which a film adds in 14."""

    ageing: float = 0.4
    fouling: float = 0.25
    cleaned_every: float = 14
    first_cleaning: float = 14 + 10.1 / 24

    def nitrate(self, days: np.ndarray) -> np.ndarray:
        """In mg N/L: falling through spring, lower by day than by night, and diluted by storms."""
        usual = 2.6 + 0.7 * np.cos(2 * np.pi * (days + 90) / 365) + 0.08 * np.cos(2 * np.pi * (days - 0.2))
        return usual * (1 - 0.45 * _storms(days))

    def cleanings(self, until: float) -> np.ndarray:
        return np.arange(self.first_cleaning, until, self.cleaned_every)

    def scans(self, days: np.ndarray, seed: int = 0) -> Spectra:
        """With each one's `time`. Before day 0 the probe is new and clean."""
        cleanings = np.append(0, self.cleanings(days.max() + 1))
        film = np.maximum(0, days - cleanings[np.maximum(0, np.searchsorted(cleanings, days) - 1)]) / 14
        seeming = self.nitrate(days) + self.ageing * np.maximum(0, days) / 100 + self.fouling * film
        storms = _storms(days)
        made = uv.water(seeming, 5 + 30 * storms, 0.05 + 0.05 * storms, seed=seed, noise=2)
        # A film of iron and algae also has a band of its own, which no calibration has seen.
        stain = 0.02 * self.fouling * np.outer(film, np.exp(-0.5 * ((made.axis - 275) / 12) ** 2))
        values, axis = (made.values + stain)[:, ::STRIDE], made.axis[::STRIDE]
        return replace(
            made, values=values, axis=axis, properties={"time": tuple(f"{t}Z" for t in moments(days))}
        )

    def bottles(self, days: np.ndarray, seed: int = 0) -> np.ndarray:
        """What a laboratory finds."""
        return self.nitrate(days) * (1 + 0.01 * np.random.RandomState(seed).standard_normal(len(days)))


def moments(days: np.ndarray) -> np.ndarray:
    return START + np.round(days * 86400).astype("timedelta64[s]")


def _storms(days: np.ndarray) -> np.ndarray:
    """From 0 to about 1: each rises in hours and recedes over days."""
    random = np.random.RandomState(1)
    starts, sizes = np.cumsum(random.uniform(6, 24, 80)) - 310, random.uniform(0.3, 1, 80)
    since = np.maximum(0, days[:, None] - starts)
    return (1.6 * (np.exp(-since / 1.5) - np.exp(-since / 0.25))) @ sizes
