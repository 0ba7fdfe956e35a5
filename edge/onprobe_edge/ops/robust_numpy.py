"""The robust fit for many spectra at once. The host runs it too, in float64."""

from typing import TYPE_CHECKING

import numpy as np

from onprobe_edge.ops.robust import DAMPING, INVERSE, turning_point

if TYPE_CHECKING:
    from onprobe_edge.engine import Step
    from onprobe_edge.engine.numpy import NumpyEngine
    from onprobe_edge.image import Operation


def bind(engine: "NumpyEngine", operation: "Operation") -> "Step":
    basis = engine.weights(operation, engine.image.length(operation.dst))

    def function(x: np.ndarray) -> np.ndarray:
        found = fit(np.ascontiguousarray(np.atleast_2d(x.T)), basis, operation.mode, operation.p, operation.q)
        return found.T if x.ndim > 1 else found[0]

    return engine.apply(operation, function)


def fit(x: np.ndarray, basis: np.ndarray, mode: int, width: float, least: float) -> np.ndarray:
    """The coefficients for each row of x."""
    (count, length), fixed = basis.shape, basis[:-1]
    explained, last = x, np.broadcast_to(basis[-1], x.shape)
    pairs = (fixed[:, None] * fixed).reshape(-1, length)
    found, weights = np.zeros((len(x), count), x.dtype), np.ones_like(x)
    gram, damping = np.empty((len(x), count, count), x.dtype), DAMPING * np.eye(count, dtype=x.dtype)

    def moments(weighted: np.ndarray) -> np.ndarray:
        return np.column_stack([weighted @ fixed.T, np.einsum("ij,ij->i", weighted, last)])

    for turn in range(mode % INVERSE + 1):
        if turn == turning_point(mode):
            explained, last = last, explained
            found = np.column_stack([-found[:, :-1], np.ones_like(found[:, -1])]) / found[:, -1:]
        residual = explained - found[:, :-1] @ fixed - found[:, -1:] * last
        if turn:
            sizes = np.abs(residual)
            middle = np.partition(sizes, length // 2, axis=1)[:, length // 2, None]
            weights = (1 - np.minimum(sizes / np.maximum(width * middle, least), 1) ** 2) ** 2
        gram[:, :-1, :-1] = (weights @ pairs.T).reshape(-1, count - 1, count - 1)
        gram[:, -1] = gram[:, :, -1] = moments(weights * last)
        found += _solved(gram + damping, moments(weights * residual))
    return found


def _solved(matrices: np.ndarray, sides: np.ndarray) -> np.ndarray:
    """Gauss-Jordan, because LAPACK would fail the whole batch for one singular matrix."""
    equations = np.concatenate([matrices, sides[:, :, None]], axis=2)
    for at in range(sides.shape[1]):
        pivot = equations[:, at] / equations[:, at, at, None]
        equations -= equations[:, :, at, None] * pivot[:, None]
        equations[:, at] = pivot
    return equations[:, :, -1]
