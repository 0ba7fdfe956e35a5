"""A library of soils' fingerprints, and the limits that say when a match with it cannot be trusted."""

from dataclasses import dataclass

import numpy as np
from scipy import stats

from onprobe.calibration.diagnostics import LIMIT_LEVEL, upper_limit

LEAST_LIMIT = (
    5e-5  # a probe computes a correlation to 1e-5, so a tie that it breaks differently is within this
)
MARGIN_SHARE = 0.25  # of the usual limit of 1 - r: a smaller lead is within the scatter of one soil's spectra
BORROWED = 4  # degrees of freedom that a soil's scatter takes from all the soils
LEAST_SCATTER = 0.3  # of log(1 - r); a few spectra can agree by luck


@dataclass(frozen=True)
class Library:
    """Each row of `entries` is a soil's fingerprint, centred and of length 1, so a dot product is a correlation.

    A best match under that soil's `least_correlation` is unknown, and one that leads by less than
    `least_margin` is ambiguous.
    """

    entries: np.ndarray
    least_correlation: np.ndarray
    least_margin: float

    def judge(self, scores: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For rows of correlations: the best soil, and whether that match is flagged."""
        found, best, margin = _ranked(scores)
        return found, (best < self.least_correlation[found]) | (margin < self.least_margin)


def fitted_library(
    prints: np.ndarray, soils: np.ndarray, members: np.ndarray, folds: np.ndarray
) -> tuple[Library, dict[str, np.ndarray]]:
    """The library, and masks of the rows by what became of them when held out.

    `prints` are centred rows of length 1, and `soils` numbers them from 0. An entry is the mean of the soil's
    `members`. A spectrum is held out if its soil has a member in another fold.
    """
    count, rows = soils.max() + 1, np.arange(len(soils))
    entries = np.array([_unit(prints[members & (soils == soil)].sum(axis=0)) for soil in range(count)])
    scores = prints @ entries.T
    strangers = np.where(soils[:, None] == np.arange(count), -np.inf, scores)  # as if its soil were left out
    held = np.zeros(len(soils), bool)
    for row in rows:
        if (others := members & (soils == soils[row]) & (folds != folds[row])).any():
            held[row], scores[row, soils[row]] = True, prints[row] @ _unit(prints[others].sum(axis=0))

    right = held & (scores.argmax(axis=1) == soils)  # a sample with the wrong name must not loosen a limit
    if right.any():
        limits = _distance_limits(1 - scores[rows, soils][right], soils[right], count)
    else:
        limits = np.full(count, _limit_between(entries))
    limits = np.clip(limits, LEAST_LIMIT, 1)
    library = Library(entries, 1 - limits, _margin_limit(scores[held], soils[held], limits))

    found, flagged = library.judge(scores)
    outcomes = {
        "spectra": np.ones(len(soils), bool),
        "held_out": held,
        "found": right,
        "flagged": held & flagged,
        "wrong_unflagged": held & (found != soils) & ~flagged,
        "flagged_if_left_out": library.judge(strangers)[1],
    }
    return library, outcomes


def _unit(vector: np.ndarray) -> np.ndarray:
    return vector / (float(np.linalg.norm(vector)) or 1.0)


def _ranked(scores: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    second, best = np.sort(scores, axis=1)[:, -2:].T
    return scores.argmax(axis=1), best, best - second


def _distance_limits(distances: np.ndarray, soils: np.ndarray, count: int) -> np.ndarray:
    """For each soil, the 1 - r that 99% of its new spectra stay under, if its logarithm is normal."""
    logs = np.log(np.maximum(distances, LEAST_LIMIT / 100))
    sizes = np.bincount(soils, minlength=count)
    means = np.where(sizes, np.bincount(soils, logs, count) / np.maximum(sizes, 1), logs.mean())
    # Two spectra that are each other's entry are equally far from it, and so show no scatter.
    freedom = np.where(sizes > 2, sizes - 1, 0)
    squares = np.bincount(soils, (logs - means[soils]) ** 2, count) * (freedom > 0)
    common = squares.sum() / freedom.sum() if freedom.sum() >= BORROWED else logs.var()
    variances = (squares + BORROWED * max(common, LEAST_SCATTER**2)) / (freedom + BORROWED)
    reach = stats.t.ppf(LIMIT_LEVEL, np.where(freedom, freedom + BORROWED, max(BORROWED, len(logs) - 1)))
    limits: np.ndarray = np.exp(means + reach * np.sqrt(variances * (1 + 1 / np.maximum(sizes, 1))))
    return limits


def _limit_between(entries: np.ndarray) -> float:
    """Where nothing shows how a soil varies: the 1 - r that keeps 95% of the soils from passing for another.

    With too few soils to say, it is half the angle between the two most alike, which is a quarter of their 1 - r.
    """
    nearest = np.sort(entries @ entries.T, axis=1)[:, -2]
    limit = upper_limit(nearest, 0.95)
    return float((1 - nearest.max()) / 4 if limit is None else 1 - limit)


def _margin_limit(scores: np.ndarray, soils: np.ndarray, limits: np.ndarray) -> float:
    """The least that leaves only 1% of the held-out spectra with the wrong soil and no flag."""
    found, best, margin = _ranked(scores)
    wrong = np.sort(margin[(found != soils) & (1 - best <= limits[found])])[::-1]
    beyond = wrong[round((1 - LIMIT_LEVEL) * len(soils)) :]
    return float(max(LEAST_LIMIT + beyond.max(initial=0), MARGIN_SHARE * np.median(limits)))
