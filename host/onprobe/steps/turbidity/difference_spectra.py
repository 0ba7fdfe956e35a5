"""Difference spectra of turbid mixtures against clear standards, and where they do not depend on nitrate."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

from onprobe.errors import InputError

FEWEST_PAIRS = 3
ABOVE_FLOOR = 3.0  # an RSS within this factor of what chance gives counts as overlap
NEGLIGIBLE = 0.005  # of turbidity's effect; for spectra with next to no noise


@dataclass(frozen=True)
class Differences:
    """One row of `values` for each mixture: its spectrum less that of a standard with as much nitrate."""

    values: np.ndarray
    nitrate: np.ndarray
    turbidity: np.ndarray

    @classmethod
    def of(cls, spectra: np.ndarray, nitrate: np.ndarray, turbidity: np.ndarray) -> "Differences":
        """A standard that was not made, or that a fold holds out, is interpolated from its neighbours."""
        clear, turbid = turbidity == 0, turbidity > 0
        levels = np.unique(nitrate[clear])
        if len(levels) < 2:
            raise InputError(
                f"it needs standards, rows with a turbidity of 0, at 2 or more concentrations in every fold, and has "
                f'{len(levels)}; for field samples, use samples = "field" or the recipe uv-nitrate-field'
            )
        if len(np.unique(turbidity[turbid])) < 2:
            raise InputError("it needs mixtures at 2 or more turbidities above 0")
        means = [spectra[clear & (nitrate == level)].mean(axis=0) for level in levels]
        standards = make_interp_spline(levels, means, k=1)(nitrate[turbid])
        return cls(spectra[turbid] - standards, nitrate[turbid], turbidity[turbid])

    def line(self) -> np.ndarray:
        """a and b for each channel: equation 4 of Dong et al."""
        return np.polyfit(self.turbidity, self.values, 1)

    def rss(self) -> tuple[np.ndarray, np.ndarray]:
        """Equation 1, and the sum of squares of the reference spectra that it compares with.

        At each turbidity, the reference is the mixture with the least nitrate. Where turbidities were
        measured rather than made, and so do not repeat, it is the line through all the mixtures.
        """
        order = np.lexsort((self.nitrate, self.turbidity))
        first = order[np.searchsorted(self.turbidity[order], self.turbidity)]
        compared = first != np.arange(len(first))
        if compared.sum() >= FEWEST_PAIRS:
            values, references = self.values[compared], self.values[first[compared]]
        else:
            a, b = self.line()
            values, references = self.values, np.outer(self.turbidity, a) + b
        return np.sum((values - references) ** 2, axis=0), np.sum(references**2, axis=0)

    def chance(self, band: np.ndarray) -> np.ndarray:
        """The RSS that errors of preparation could give, judged in a `band` where nitrate does not absorb."""
        rss, effect = self.rss()
        share = np.median(rss[band] / np.maximum(effect[band], 1e-300))
        return max(ABOVE_FLOOR * share, NEGLIGIBLE**2) * np.maximum(effect, np.median(effect[band]))
