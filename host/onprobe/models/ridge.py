"""Bayesian ridge regression: the penalty that makes the reference values most probable (MacKay 1992)."""

from dataclasses import dataclass

import numpy as np

from onprobe.graph import Signal
from onprobe.models.self_tuned import SelfTuned, rmse

PENALTIES = np.logspace(-11, 1, 49)  # of the largest eigenvalue
ROUNDING = 1e-13  # of the same
WORTH_STIFFENING = 0.95  # of the cross-validated RMSE


@dataclass(frozen=True)
class Line:
    """An affine model. Each of `held_out` comes from the rows of the other folds."""

    coefficients: np.ndarray
    centre: np.ndarray
    level: float
    held_out: np.ndarray

    def predict(self, z: np.ndarray) -> np.ndarray:
        return (z - self.centre) @ self.coefficients + self.level

    def lower(self, z: Signal) -> Signal:
        return (z - self.centre).dot(self.coefficients) + self.level


class RidgePath:
    """One decomposition of the spectra, which serves every penalty, every fold and any reference values."""

    def __init__(self, z: np.ndarray, folds: np.ndarray) -> None:
        self.centre = z.mean(axis=0)
        self.centred = x = z - self.centre
        wide = len(x) <= x.shape[1]
        strengths, vectors = np.linalg.eigh(x @ x.T if wide else x.T @ x)
        kept = strengths > ROUNDING * max(strengths[-1], ROUNDING * np.sum(z**2))
        self.strengths = strengths[kept]
        self.scores = vectors[:, kept] if wide else x @ (vectors[:, kept] / np.sqrt(self.strengths))
        # A row of places for each fold, filled up with one past the last, so that all are solved at once.
        members = [np.flatnonzero(folds == fold) for fold in np.unique(folds)]
        self._places = np.full((len(members), max(map(len, members))), len(x))
        for places, rows in zip(self._places, members, strict=True):
            places[: len(rows)] = rows

    def fit(self, y: np.ndarray) -> Line:
        """Replicates and series fool the evidence into a weak penalty, so it is raised while the folds gain."""
        centred = y - y.mean()
        explained, penalty = centred @ self.scores, self._most_probable(centred)
        errors = self._held_out_errors(centred, penalty)
        while rmse(stiffer := self._held_out_errors(centred, 10 * penalty)) < WORTH_STIFFENING * rmse(errors):
            errors, penalty = stiffer, 10 * penalty
        coefficients = self.scores @ (explained / (self.strengths + penalty)) @ self.centred
        return Line(coefficients, self.centre, float(y.mean()), y - errors)

    def uncertainty(self, y: np.ndarray) -> np.ndarray:
        """For each row, the deviation to expect of its prediction from all the others, in units of the noise."""
        shares = self.strengths / (self.strengths + self._most_probable(y - y.mean()))
        return np.maximum(1 - 1 / len(y) - self.scores**2 @ shares, ROUNDING) ** -0.5

    def _most_probable(self, centred: np.ndarray) -> float:
        explained = centred @ self.scores
        if not explained.any():
            return float(self.strengths.max(initial=1))
        ratios = self.strengths / (self.strengths[-1] * PENALTIES[:, None])
        misfit = np.sum((centred - self.scores @ explained) ** 2) + np.sum(
            explained**2 / (1 + ratios), axis=1
        )
        surprise = (len(centred) - 1) * np.log(misfit) + np.log1p(ratios).sum(axis=1)
        return float(self.strengths[-1] * PENALTIES[surprise.argmin()])

    def _held_out_errors(self, centred: np.ndarray, penalty: float) -> np.ndarray:
        """Exact: a fold's errors are its residuals over I - H, where H is its block of the hat matrix."""
        shares = self.strengths / (self.strengths + penalty)
        errors = centred - self.scores @ (shares * (centred @ self.scores))
        root = np.zeros((len(errors) + 1, len(shares) + 1))
        root[:-1, :-1], root[:-1, -1] = self.scores * np.sqrt(shares), len(errors) ** -0.5
        errors = np.append(errors, 0)
        root, own = root[self._places], errors[self._places][:, :, None]
        if root.shape[1] <= root.shape[2]:
            own = np.linalg.solve(np.eye(root.shape[1]) - root @ root.mT, own)
        else:  # Woodbury's identity keeps the time in proportion to the rows
            own += root @ np.linalg.solve(np.eye(root.shape[2]) - root.mT @ root, root.mT @ own)
        errors[self._places] = own[:, :, 0]
        return errors[:-1]


@dataclass
class Ridge(SelfTuned):
    """`components` is only the number of principal components that T² and Q use."""

    kind = "ridge"

    def fit_target(self, z: np.ndarray, y: np.ndarray, folds: np.ndarray) -> Line:
        return RidgePath(z, folds).fit(y)
