"""QARTOD's tests for a series, with the rules of IOOS's `ioos_qc`. A missing value is NaN; times are in seconds."""

import numpy as np
from scipy.ndimage import maximum_filter1d, minimum_filter1d

GOOD, UNKNOWN, SUSPECT, FAIL, MISSING = 1, 2, 3, 4, 9
NAMES = {GOOD: "good", UNKNOWN: "not evaluated", SUSPECT: "suspect", FAIL: "fail", MISSING: "missing"}

Span = tuple[float, float]


def gross_range(values: np.ndarray, fail: Span, suspect: Span) -> np.ndarray:
    return _flags(values, *((values < low) | (values > high) for low, high in (suspect, fail)))


def spike_sizes(values: np.ndarray) -> np.ndarray:
    """The distance from the mean of both neighbours."""
    padded = np.pad(values, 1, constant_values=np.nan)
    return np.abs(values - (padded[:-2] + padded[2:]) / 2)


def spike(values: np.ndarray, suspect: float, fail: float) -> np.ndarray:
    sizes = spike_sizes(values)
    return np.where(
        np.isnan(sizes) & np.isfinite(values), UNKNOWN, _flags(values, sizes > suspect, sizes > fail)
    )


def rates(values: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """The change in a second since the reading before."""
    elapsed = np.diff(seconds, prepend=np.nan)
    return np.abs(np.diff(values, prepend=np.nan)) / np.where(elapsed > 0, elapsed, np.nan)


def rate_of_change(values: np.ndarray, seconds: np.ndarray, suspect: float) -> np.ndarray:
    return _flags(values, rates(values, seconds) > suspect, np.zeros(len(values), bool))


def flat_line(values: np.ndarray, step: float, suspect: float, fail: float, tolerance: float) -> np.ndarray:
    """Values that stayed within `tolerance` for `suspect` or `fail` seconds. `step` is the usual time between two.

    Unlike `ioos_qc`, one reading among missing ones is no flat line.
    """

    def flat(seconds: float) -> np.ndarray:
        count = int(seconds / step) if step else 0
        if not 0 < count < len(values):
            return np.zeros(len(values), bool)
        window = {"size": count + 1, "origin": count // 2, "mode": "constant"}
        highest = maximum_filter1d(np.nan_to_num(values, nan=np.inf), cval=np.inf, **window)
        lowest = minimum_filter1d(np.nan_to_num(values, nan=-np.inf), cval=-np.inf, **window)
        return np.asarray(highest - lowest < tolerance)

    return _flags(values, flat(suspect), flat(fail))


def worst(tests: list[np.ndarray]) -> np.ndarray:
    """Fail beats suspect, good, not evaluated and missing, in that order."""
    order = (FAIL, SUSPECT, GOOD, UNKNOWN)
    return np.select([(np.array(tests) == flag).any(axis=0) for flag in order], order, MISSING)


def _flags(values: np.ndarray, suspect: np.ndarray, fail: np.ndarray) -> np.ndarray:
    return np.select([np.isnan(values), fail, suspect], [MISSING, FAIL, SUSPECT], GOOD)
