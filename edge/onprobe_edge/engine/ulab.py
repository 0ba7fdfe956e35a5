"""The engine for firmware that includes ulab. Narrow weights stay narrow: `dot` adds up in float."""

from ulab import numpy as np

from onprobe_edge.engine.arrays import ArrayEngine
from onprobe_edge.engine.pointwise import POINTWISE
from onprobe_edge.image import Operation
from onprobe_shared import layout
from onprobe_shared import opcodes as op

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

    def shortcut(self, predict: "Any", reading: "Any") -> "Any":
        """A table that is one dot product spends more time between its steps than in them, so do it in one go.

        The product itself shows NaN. Whatever might raise a flag is left to `predict`.
        """
        image, values = self.image, self.values
        program, source, window = list(image.operations()), 0, None
        if (
            program[0].code == op.TAKE
            and image.length(program[0].b) == 2
            and image.length(program[0].dst) > 1
        ):
            start, count = image.numbers(program[0].b)
            source, window = program.pop(0).dst, (start, start + count)
        if [step.code for step in program] != [op.SCREEN, op.MATRIX, op.CHECK, op.ADD]:
            return None
        screen, matrix, check, interval = program
        chained = screen.a == matrix.a == source and matrix.dst == check.a == interval.b
        plain = image.targets == (interval.dst,) and not (image.flags or image.description["extras"])
        if not (chained and plain and image.length(matrix.dst) == 1 and image.q == layout.NO_SLOT):
            return None

        weights, scale = self.weights(matrix, 1)
        bias = 0.0 if matrix.d == layout.NO_SLOT else self.constant(matrix.d)
        offset, below, above = values[interval.a]
        # Bound to local names, which MicroPython reaches fastest.
        dot, ndarray, channels, centre = np.dot, np.ndarray, image.channels, len(weights) // 2
        least, most, lowest, highest = screen.p, screen.q, check.p, check.q

        def fast(spectrum: "Any", extras: "Any" = None, axis: "Any" = None) -> "Any":
            x = spectrum if type(spectrum) is ndarray else np.array(spectrum)
            if axis is None and x.size == channels == len(x):
                if window:
                    x = x[window[0] : window[1]]
                value, first, last = dot(weights, x) * scale + bias, x[0], x[-1]
                level = least <= first <= most and least <= x[centre] <= most and least <= last <= most
                if level and first != last and lowest <= value <= highest:
                    low, high = value + below, value + above
                    return reading(value, low, high, None, None, (), ((value, low, high),))
            return predict(spectrum, extras, axis)

        return None if offset else fast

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
