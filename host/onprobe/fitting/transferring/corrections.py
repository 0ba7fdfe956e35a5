"""Affine maps that take the field's spectra towards the laboratory's. Rows of `field` and `lab` are pairs."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import sparse

from onprobe.calibration.diagnostics import NEGLIGIBLE
from onprobe.graph import Signal

CHUNK_FLOATS = 1 << 17  # of the windows that are fitted together, so that they stay in the processor's cache


class Correction(Protocol):
    def apply(self, x: np.ndarray) -> np.ndarray: ...

    def lower(self, x: Signal) -> Signal: ...


@dataclass(frozen=True)
class Band:
    """Channel i becomes `weights[i]` times the window centred on it, plus `bias[i]`."""

    weights: np.ndarray
    bias: np.ndarray

    def apply(self, x: np.ndarray) -> np.ndarray:
        windows = _windows(x, self.weights.shape[1])
        return (windows @ self.weights[:, :, None])[:, :, 0].T + self.bias

    def lower(self, x: Signal) -> Signal:
        count, window = self.weights.shape
        rows, lags = np.nonzero(self.weights)
        places = (rows, rows + lags - window // 2)
        return x.map(sparse.csr_array((self.weights[rows, lags], places), shape=(count, count)), self.bias)


@dataclass(frozen=True)
class LowRank:
    """x + (x - centre) @ directions.T @ effects + shift. It is never formed as channels × channels."""

    centre: np.ndarray
    directions: np.ndarray
    effects: np.ndarray
    shift: np.ndarray

    def apply(self, x: np.ndarray) -> np.ndarray:
        return x + (x - self.centre) @ self.directions.T @ self.effects + self.shift

    def lower(self, x: Signal) -> Signal:
        if not len(self.directions):
            return x + self.shift
        scores = x.map(self.directions, -self.directions @ self.centre)
        return x + scores.map(self.effects.T, self.shift)


def pds(field: np.ndarray, lab: np.ndarray, window: int, factors: int) -> list[Band]:
    """Piecewise direct standardization with 1, 2, ... `factors` factors (Ji et al. 2015, appendix).

    Each laboratory channel is regressed on the field's `window` channels around it, by PLS on centred,
    unscaled values, and the means give the additive term. At the ends a window is cut short, so no channel
    is lost. A window that supports fewer factors keeps those that it has.
    """
    field_mean, lab_mean = field.mean(axis=0), lab.mean(axis=0)
    centred = field - field_mean
    centred[:, np.ptp(field, axis=0) <= 1e-13 * np.abs(field_mean)] = 0  # rounding is not a signal
    windows, responses = _windows(centred, window), (lab - lab_mean).T
    weights = np.empty((factors, len(windows), window))
    step = max(1, CHUNK_FLOATS // (len(field) * window))
    for start in range(0, len(windows), step):
        chunk = slice(start, start + step)
        weights[:, chunk] = list(_pls_path(np.ascontiguousarray(windows[chunk]), responses[chunk], factors))
    means = _windows(field_mean[None], window)[:, 0]
    return [Band(path, lab_mean - np.einsum("iw,iw->i", path, means)) for path in weights]


def _windows(x: np.ndarray, window: int) -> np.ndarray:
    """A view of (channels, spectra, window), with zeros beyond the ends."""
    padded = np.pad(x, [(0, 0), (window // 2, window // 2)])
    return sliding_window_view(padded, window, axis=1).transpose(1, 0, 2)


def _pls_path(x: np.ndarray, y: np.ndarray, factors: int) -> Iterator[np.ndarray]:
    """PLS1 coefficients after each factor, for a stack of problems: x is (problems, rows, columns)."""
    count, rows, columns = x.shape
    residual, coefficients = y[:, :, None], np.zeros((count, columns, 1))
    scores, rotations = np.empty((count, factors, rows)), np.empty((count, factors, columns))
    floor = NEGLIGIBLE * np.sqrt(np.einsum("irc,irc->i", x, x))[:, None, None]
    for k in range(factors):
        rotation = x.mT @ residual
        least = floor * np.linalg.norm(rotation, axis=1, keepdims=True)
        score = x @ rotation
        for _ in range(2 if k else 0):  # once leaves too much of the earlier factors in a weak one
            overlap = scores[:, :k] @ score
            score, rotation = score - scores[:, :k].mT @ overlap, rotation - rotations[:, :k].mT @ overlap
        size = np.linalg.norm(score, axis=1, keepdims=True)
        size[size <= least] = np.inf
        score, rotation = score / size, rotation / size
        loading = score.mT @ residual
        residual, coefficients = residual - score * loading, coefficients + rotation * loading
        scores[:, k], rotations[:, k] = score[:, :, 0], rotation[:, :, 0]
        yield coefficients[:, :, 0]


def ds(field: np.ndarray, lab: np.ndarray, rank: int) -> LowRank:
    """Direct standardization, centred, through the first `rank` principal components of the field's pairs.

    The pseudo-inverse alone would erase whatever those do not span. Here it passes unchanged, so Q sees it.
    """
    centre, difference = field.mean(axis=0), lab - field
    scores, sizes, directions = _leading(field - centre, rank, field)
    return LowRank(centre, directions, (scores / sizes).T @ difference, difference.mean(axis=0))


def epo(field: np.ndarray, lab: np.ndarray, rank: int) -> LowRank:
    """External parameter orthogonalization: project out the first `rank` directions of the differences.

    The shift removes what is left of their mean. The laboratory's spectra take the same map without it.
    """
    directions, mean = _leading(lab - field, rank, field)[2], (lab - field).mean(axis=0)
    return LowRank(lab.mean(axis=0), directions, -directions, mean - directions @ mean @ directions)


def _leading(x: np.ndarray, rank: int, level: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    directions, sizes, scores = np.linalg.svd(x.T, full_matrices=False)
    kept = min(rank, int(np.sum(sizes > max(NEGLIGIBLE * sizes[0], 1e-13 * np.linalg.norm(level)))))
    return scores[:kept].T, sizes[:kept], directions.T[:kept]
