"""A Gaussian process on PLS scores: a linear kernel, plus a rational quadratic one through inducing rows.

The second is 1 / (1 + d² / reach). It predicts as well as exp(-d² / reach), and costs a probe only a division.
"""

from dataclasses import dataclass, field
from numbers import Integral

import numpy as np
from scipy.linalg import solve_triangular

from onprobe.graph import Signal
from onprobe.models.factors import pls_rotations
from onprobe.models.self_tuned import SelfTuned, rmse
from onprobe.steps.step import check_limits

SCORES, INDUCING, MOST_INDUCING = 20, 256, 2048
TUNING_INDUCING = 128  # enough to choose the reach and the noise, in a quarter of the time
REACHES = (0.75, 4.0, 24.0)  # times the mean square distance from the centre
NOISES = np.logspace(-5, 1, 13)  # of the kernel's variance
MOST_CANCELLING = 1e4  # the sum of the weights' sizes, over the RMSE
EXPLAINED = 1e-4  # of a row's variance: what the inducing rows leave of it is then not worth another


@dataclass(frozen=True)
class Process:
    """`rotation` gives scores in units of the reach, and `rows` are the inducing rows in those."""

    centre: np.ndarray
    rotation: np.ndarray
    rows: np.ndarray
    weights: np.ndarray
    slopes: np.ndarray
    level: float
    held_out: np.ndarray = field(repr=False)

    def predict(self, z: np.ndarray) -> np.ndarray:
        scores = (z - self.centre) @ self.rotation.T
        return _kernel(scores, self.rows) @ self.weights + scores @ self.slopes + self.level

    def lower(self, z: Signal) -> Signal:
        if not len(self.rotation):
            return z.mean() * 0.0 + self.level
        scores = (z - self.centre).map(self.rotation)
        apart = scores.map(-2 * self.rows, 1 + np.sum(self.rows**2, axis=1)) + scores.reduce("sumsq")
        return (1 / apart).dot(self.weights) + scores.dot(self.slopes) + self.level


class Tuning:
    """PLS has seen the reference values, which fools the evidence. So folds, each with its own PLS, do the tuning."""

    def __init__(
        self, z: np.ndarray, y: np.ndarray, folds: np.ndarray, components: int, inducing: int
    ) -> None:
        self.z, self.y, self.components, self.inducing = z, y, components, inducing
        self._folds = []
        for held in np.unique(folds)[:, None] == folds:
            centre, rotation = _projection(z[~held], y[~held], components)
            self._folds.append((held, (z - centre) @ rotation.T))
        self._tried: dict[float, tuple[np.ndarray, np.ndarray]] = {}

    def rough_error(self) -> float:
        """Enough to compare preprocessings by."""
        return float(self._at(REACHES[1])[1].min())

    def fit(self) -> Process:
        reach = min(REACHES, key=lambda reach: self._at(reach)[1].min())
        held_out, errors = self._at(reach)
        centre, rotation = _projection(self.z, self.y, self.components)
        scores = (self.z - centre) @ rotation.T
        rows, weights, slopes, levels = _solved(scores, self.y, reach, NOISES, self.inducing)
        best = self._if_exact(errors, weights).argmin()
        parts = rows, weights[:, best], slopes[:, best], float(levels[best])
        return Process(centre, rotation / np.sqrt(reach), *parts, held_out[best])

    def _at(self, reach: float) -> tuple[np.ndarray, np.ndarray]:
        """The held-out values for each of NOISES, and their RMSE."""
        if reach not in self._tried:
            y, held_out = self.y, np.empty((len(NOISES), len(self.y)))
            for held, scores in self._folds:
                size = min(self.inducing, TUNING_INDUCING)
                rows, weights, slopes, levels = _solved(scores[~held], y[~held], reach, NOISES, size)
                new = scores[held] / np.sqrt(reach)
                held_out[:, held] = (_kernel(new, rows) @ weights + new @ slopes + levels).T
            self._tried[reach] = held_out, self._if_exact(rmse(held_out - y), weights)
        return self._tried[reach]

    def _if_exact(self, errors: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The errors, but infinite where float32 would lose the sum. The most noise always serves."""
        lost = np.abs(weights).sum(axis=0) > MOST_CANCELLING * np.maximum(errors, 1e-3 * self.y.std())
        return np.where(lost & (NOISES[-1] > NOISES), np.inf, errors)


def _projection(z: np.ndarray, y: np.ndarray, components: int) -> tuple[np.ndarray, np.ndarray]:
    """Each score is as wide as the part of the spectra that it explains, and their variances add up to one."""
    centre = z.mean(axis=0)
    centred = z - centre
    rotation = pls_rotations(centred, y, components)
    sizes = np.linalg.norm(rotation @ centred.T @ centred, axis=1)
    return centre, rotation * (sizes * np.sqrt(len(z)) / np.linalg.norm(sizes))[:, None]


def _solved(
    scores: np.ndarray, y: np.ndarray, reach: float, noises: np.ndarray, inducing: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The inducing rows; then their weights, the slopes and the level, with a column for each of `noises`."""
    scaled = scores / np.sqrt(reach)
    chosen, root = _inducing(scaled, inducing)
    features = np.hstack([root, scores])
    means = features.mean(axis=0)
    features -= means
    strengths, vectors = np.linalg.eigh(features.T @ features)
    solutions = vectors @ ((y @ features @ vectors)[:, None] / (strengths[:, None] + noises))
    weights = solve_triangular(root[chosen], solutions[: len(chosen)], trans="T", lower=True)
    return scaled[chosen], weights, solutions[len(chosen) :] * np.sqrt(reach), y.mean() - means @ solutions


def _inducing(scores: np.ndarray, most: int) -> tuple[list[int], np.ndarray]:
    """The rows and the kernel's factor, by randomly pivoted Cholesky (Chen, Epperly, Tropp and Webber 2022)."""
    root, unexplained = np.empty((min(most, len(scores)), len(scores))), np.ones(len(scores))
    squares = np.sum(scores**2, axis=1)
    chosen: list[int] = []
    for k, draw in enumerate(np.random.RandomState(0).random_sample(len(root))):  # a frozen stream
        chances = np.cumsum(unexplained * (unexplained > EXPLAINED))
        if not chances[-1]:
            break
        chosen.append(row := int(np.searchsorted(chances, draw * chances[-1], side="right")))
        column = 1 / (1 + squares[row] + squares - 2 * (scores @ scores[row])) - root[:k, row] @ root[:k]
        root[k] = column / np.sqrt(column[row])
        unexplained -= root[k] ** 2
    return chosen, root[: len(chosen)].T


def _kernel(scores: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return 1 / (1 + np.sum(scores**2, axis=1)[:, None] + np.sum(rows**2, axis=1) - 2 * scores @ rows.T)


@dataclass
class GaussianProcess(SelfTuned):
    """`components` PLS scores, 20 if left out, and at most `inducing` rows, which a table has to hold."""

    kind = "gaussian_process"

    inducing: int = INDUCING

    def __post_init__(self) -> None:
        if isinstance(self.inducing, Integral):
            check_limits(1, MOST_INDUCING, inducing=int(self.inducing))

    def fit_target(self, z: np.ndarray, y: np.ndarray, folds: np.ndarray) -> Process:
        return Tuning(z, y, folds, self.components or SCORES, self.inducing).fit()
