"""The engine for firmware that includes ulab. Narrow weights stay narrow: `dot` adds up in float."""

from ulab import numpy as np

from onprobe_edge.engine.arrays import ArrayEngine
from onprobe_edge.engine.pointwise import POINTWISE
from onprobe_edge.image import Operation
from onprobe_shared import layout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from onprobe_edge.engine import Step

# What ulab can read in place. It has no int32, and on a double build it would misread float32.
DTYPES = {layout.INT8: np.int8, layout.INT16: np.int16, layout.INDEX: np.uint16}
if np.zeros(1).itemsize == 4:
    DTYPES[layout.FLOAT32] = np.float


class UlabEngine(ArrayEngine):
    name = "ulab"
    np = np

    def stored(self, slot: int) -> "tuple[Any, float]":
        """An array of the table, and the factor that is still to be applied to it."""
        kind, exponent, length, _ = self.image.slot(slot)
        if kind in DTYPES:
            return np.frombuffer(self.image.raw(slot), dtype=DTYPES[kind]), 2.0**exponent
        vector = np.zeros(length)
        for index, number in enumerate(self.image.numbers(slot)):
            vector[index] = number
        return vector, 1.0

    def floats(self, slot: int) -> "Any":
        return self.stored(slot)[0]

    def weights(self, operation: Operation, rows: int) -> "tuple[Any, Any]":
        weights, scale = self.stored(operation.b)
        if operation.c != layout.NO_SLOT:
            scale = self.constant(operation.c) * scale
        return weights.reshape((rows, len(weights) // rows)) if rows > 1 else weights, scale

    def accept(self, numbers: "Any") -> None:
        # Integers become floats first: as uint16, 100 - 101 is 65535.
        if not isinstance(numbers, np.ndarray) or numbers.dtype != np.float:
            numbers = np.array(numbers, dtype=np.float)
        if numbers.size != len(numbers):
            raise ValueError("a spectrum is one row of numbers")
        self.values[0] = numbers if len(numbers) > 1 else numbers[0]

    def pointwise(self, name: str, scalar: bool) -> "Callable[[Any], Any]":
        return POINTWISE[name] if scalar or name == "abs" else getattr(np, name)

    def reduction(self, name: str) -> "Callable[[Any], Any]":
        if name == "sumsq":
            return lambda x: np.dot(x, x)
        extreme = getattr(np, name)
        # ulab's min and max pass over NaN, and its sum does not.
        return extreme if name == "sum" else lambda x: extreme(x) + 0.0 * np.sum(x)

    def joined(self, parts: "list[Any]") -> "Any":
        return np.concatenate(tuple(np.array([part]) if isinstance(part, float) else part for part in parts))

    def matrix(self, operation: Operation) -> "Step":
        weights, scale = self.weights(operation, self.image.length(operation.dst))
        bias = 0.0 if operation.d == layout.NO_SLOT else self.constant(operation.d)
        return self.apply(operation, lambda x: np.dot(weights, x) * scale + bias)

    def expand(self, operation: Operation) -> "Step":
        weights, scale = self.weights(operation, self.image.length(operation.a))
        return self.apply(operation, lambda x: np.dot(x * scale, weights))

    def kernel(self, operation: Operation) -> "Step":
        taps, scale = self.weights(operation, 1)
        flipped = np.array(list(taps)[::-1], dtype=np.float) * scale
        start, stop = len(taps) - 1, self.image.length(operation.a)
        return self.apply(operation, lambda x: np.convolve(x, flipped)[start:stop])

    def band(self, operation: Operation) -> "Step":
        rows = self.image.length(operation.dst)
        weights, scale = self.weights(operation, rows)
        starts, width = self.floats(operation.d), weights.size // rows

        def product(x: "Any") -> "Any":
            out = np.zeros(rows)
            for row, start in enumerate(starts):
                out[row] = np.dot(weights[row], x[start : start + width])
            out *= scale
            return out

        return self.apply(operation, product)


ENGINE = UlabEngine
