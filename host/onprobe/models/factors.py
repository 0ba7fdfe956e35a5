"""Regression on a few factors of the centred, unscaled spectra: PLS and PCR."""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular
from sklearn.cross_decomposition import PLSRegression

from onprobe.calibration.diagnostics import NEGLIGIBLE, Subspace
from onprobe.graph import Signal
from onprobe.models.model import Model

MOST_SEARCHED = 30
AS_GOOD = 1.02  # an error within this factor of the least counts as equal, and the simpler model wins


class FactorFit:
    """Least squares on the first k of some orthonormal `directions`, for every k.

    On PLS weights, that is the PLS regression; on principal components, PCR.
    """

    def __init__(self, z: np.ndarray, y: np.ndarray, directions: np.ndarray) -> None:
        self.centre, self.y_centre, self.rows = z.mean(axis=0), y.mean(axis=0), len(z)
        unit_scores, triangle = np.linalg.qr((z - self.centre) @ directions.T)
        sizes = np.abs(np.diag(triangle))
        self.most = int(np.cumprod(sizes > NEGLIGIBLE * sizes.max(initial=0)).sum())
        self.directions, self.triangle = directions[: self.most], triangle[: self.most, : self.most]
        self.explained = unit_scores.T @ (y - self.y_centre)
        self._solved: dict[int, np.ndarray] = {}  # a search predicts with each complexity many times

    def coefficients(self, complexity: int) -> np.ndarray:
        k = min(complexity, self.most)
        if k not in self._solved:
            self._solved[k] = solve_triangular(self.triangle[:k, :k], self.explained[:k])
        return self.directions[:k].T @ self._solved[k]

    def predict(self, z: np.ndarray, complexity: int) -> np.ndarray:
        return (z - self.centre) @ self.coefficients(complexity) + self.y_centre

    def lower(self, z: Signal, complexity: int) -> list[Signal]:
        centred = z - self.centre
        return [
            centred.dot(b) + mean
            for b, mean in zip(self.coefficients(complexity).T, self.y_centre, strict=True)
        ]

    def subspace(self, complexity: int) -> Subspace:
        _, sizes, rotation = np.linalg.svd(self.triangle[:complexity, :complexity])
        return Subspace(self.centre, rotation @ self.directions[:complexity], sizes / np.sqrt(self.rows - 1))


@dataclass
class PLS(Model):
    """Partial least squares. Targets fitted jointly are first scaled to equal variance."""

    kind = "pls"

    def fit(self, z: np.ndarray, y: np.ndarray, most: int) -> FactorFit:
        centred, spread = z - z.mean(axis=0), y.std(axis=0)
        size = np.abs(centred).max()
        if size <= 1e-13 * np.abs(z).max() or not (centred.T @ (y - y.mean(axis=0)) * spread).any():
            return FactorFit(z, y, np.empty((0, z.shape[1])))
        # scikit-learn's thresholds are absolute, so both sides are brought near one.
        centred, scaled = centred / size, y / np.where(spread > 0, spread, 1)
        try:
            weights = _weights(centred, scaled, min(most, len(z) - 1, z.shape[1]))
        except ValueError:  # it divided by zero, past the rank of the spectra
            weights = _weights(centred, scaled, min(most, int(np.linalg.matrix_rank(centred))))
        # Past the rank, or once y is explained, the weights are no longer orthonormal.
        faults = np.abs(np.tril(weights @ weights.T) - np.eye(len(weights))).max(axis=1)
        return FactorFit(z, y, np.linalg.qr(weights[np.cumprod(faults < 1e-4) > 0].T)[0].T)


def _weights(z: np.ndarray, y: np.ndarray, components: int) -> np.ndarray:
    with warnings.catch_warnings(action="ignore"):
        return PLSRegression(components, scale=False).fit(z, y).x_weights_.T


def pls_rotations(centred: np.ndarray, y: np.ndarray, most: int) -> np.ndarray:
    """Rows that turn centred spectra into the orthonormal PLS scores of one target, as far as their rank goes.

    For the models that fit PLS hundreds of times: it never deflates the spectra, as scikit-learn does.
    """
    most = max(0, min(most, len(y) - 1, centred.shape[1]))
    rotations, scores = np.empty((most, centred.shape[1])), np.empty((most, len(y)))
    residual, floor = y - y.mean(), NEGLIGIBLE * np.linalg.norm(centred)
    for k in range(most):
        rotation = residual @ centred
        score, least = centred @ rotation, floor * np.linalg.norm(rotation)
        for _ in range(2):  # once leaves too much of the earlier factors in a weak one
            overlap = scores[:k] @ score
            score, rotation = score - overlap @ scores[:k], rotation - overlap @ rotations[:k]
        if (size := np.linalg.norm(score)) <= least or np.linalg.norm(residual) <= NEGLIGIBLE * y.std():
            return rotations[:k]
        scores[k], rotations[k] = score / size, rotation / size
        residual = residual - scores[k] * (scores[k] @ residual)
    return rotations


@dataclass
class PCR(Model):
    """Principal component regression."""

    kind = "pcr"

    def fit(self, z: np.ndarray, y: np.ndarray, most: int) -> FactorFit:
        return FactorFit(z, y, Subspace.principal(z, most).basis)
