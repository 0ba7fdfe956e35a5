"""The integer layer on NumPy, for one spectrum or many."""

from typing import TYPE_CHECKING, Any

import numpy as np

from onprobe_edge.engine import LARGEST
from onprobe_edge.image import Operation
from onprobe_shared.opcodes import CURVE, RELU

if TYPE_CHECKING:
    from onprobe_edge.engine import Step


def bind(engine: Any, operation: Operation) -> "Step":
    _, mode, dst, a, b, c, d, p, q = operation
    width, rows = engine.image.length(a), engine.image.length(dst)
    weights, terms = engine.stored(b).reshape(rows, width).astype(float), engine.stored(c).reshape(rows, 2)
    curve = engine.stored(d) if mode == CURVE else None

    def function(x: np.ndarray) -> np.ndarray:
        spectra = np.shape(x)[width > 1 :]  # a register of one number has no axis for it
        out = layer(np.reshape(x, (width, -1)).T, weights, terms, mode, curve, int(p), int(q))
        return out.T.astype(np.float32).reshape((rows,) * (rows > 1) + spectra)[()]

    step: Step = engine.apply(operation, function)
    return step


def layer(
    x: np.ndarray,
    weights: np.ndarray,
    terms: np.ndarray,
    mode: int,
    curve: np.ndarray | None,
    most_in: int,
    most_out: int,
) -> np.ndarray:
    """`x` has one row a spectrum, and `terms` a bias and a divisor for each output. No result is NaN."""
    sound = (np.abs(x) <= LARGEST).all(axis=1, keepdims=True)
    fraction, whole = np.modf(np.clip(np.where(sound, x, 0), -most_in, most_in).astype(float))
    # Float64 holds these sums exactly, in any order, and BLAS multiplies no integers.
    total = ((whole + np.trunc(2 * fraction)) @ weights.T).astype(np.int64) + terms[:, 0]
    size = np.minimum(_divided(np.abs(total), terms[:, 1]), most_out)
    if curve is not None:
        span = (most_out + 1) // (len(curve) - 1)
        left, right = curve[size // span].astype(np.int64), curve[size // span + 1]
        size = _divided(left * span + (right - left) * (size % span), span)
    return np.where(sound, np.where(total >= 0, size, 0 if mode == RELU else -size), np.nan)


def _divided(size: np.ndarray, divisor: Any) -> np.ndarray:
    return (size + divisor // 2) // divisor
