"""The integer layer on NumPy, for one spectrum or many."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from onprobe_edge.engine import LARGEST
from onprobe_edge.image import Operation
from onprobe_shared.opcodes import CURVE, RELU

if TYPE_CHECKING:
    from onprobe_edge.engine import Step

NUDGE = 1 + 2.0**-32


class Layer:
    """The integers of `layer`, in a third of its calls.

    Both of its roundings take a half away from zero. A nudge that is too small to move any other number does that.
    """

    def __init__(self, engine: Any, operation: Operation) -> None:
        _, mode, dst, a, b, c, d, self.limit, q = operation
        self.width, self.rows, most = engine.image.length(a), engine.image.length(dst), int(q)
        terms = engine.stored(c).reshape(self.rows, 2).astype(float)
        self.weights = np.column_stack([engine.stored(b).reshape(self.rows, -1), terms[:, 0]])
        self.scales, self.middle = NUDGE / terms[:, 1], most + 0.5
        # What it gives for every quotient from -most to most.
        quotients, curve = np.arange(-most, most + 1.0)[:, None], engine.stored(d) if mode == CURVE else None
        results = layer(quotients, np.ones((1, 1)), np.array([[0, 1]]), mode, curve, most, most)
        self.results = results[:, 0].astype(np.float32)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        """For a register of one spectrum, or with a column for each."""
        spectra = np.shape(x)[self.width > 1 :]  # a register of one number has no axis for it
        x = np.reshape(x, (self.width, -1))
        inputs = np.ones((self.width + 1, x.shape[1]))
        np.clip(x, -self.limit, self.limit, inputs[:-1])
        np.rint(inputs * NUDGE, inputs)
        places = self.weights.dot(inputs) * self.scales[:, None] + self.middle
        out = self.results.take(places.astype(np.intp), mode="clip")
        out[:, ~(np.abs(x).max(axis=0) <= LARGEST)] = np.nan
        return out.reshape((self.rows,) * (self.rows > 1) + spectra)[()]

    def for_one(self, is_whole: bool) -> Callable[[np.ndarray], Any]:
        """The same for one finite vector, quicker still. `is_whole` if that needs no rounding or clipping."""
        inputs, nudges = np.ones(self.width + 1), np.full(self.width, NUDGE)
        integers, middles, squared = inputs[:-1], np.full(self.rows, self.middle), self.limit**2
        product, scales, take, results = self.weights.dot, self.scales, self.results.take, self.results.item
        only, scale, middle, last = self.weights[0].dot, scales.item(0), self.middle, len(self.results) - 1

        def function(x: np.ndarray) -> Any:
            integers[:] = x
            if not is_whole:
                if not (squares := float(x.dot(x))) <= squared:
                    if not squares <= LARGEST:
                        raise ArithmeticError
                    np.maximum(np.minimum(integers, self.limit), -self.limit, out=integers)
                np.rint(integers * nudges, integers)
            if self.rows == 1:
                place = int(float(only(inputs)) * scale + middle)
                return results(0 if place < 0 else last if place > last else place)
            return take((product(inputs) * scales + middles).astype(np.intp), None, None, "clip")

        return function


def bind(engine: Any, operation: Operation) -> "Step":
    step: Step = engine.apply(operation, Layer(engine, operation))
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
