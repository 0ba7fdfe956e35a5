"""The engine for a Raspberry Pi. It computes in float32, as boards do."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from onprobe_edge.engine.arrays import ArrayEngine
from onprobe_edge.engine.straight import straight
from onprobe_edge.image import Operation
from onprobe_shared import layout
from onprobe_shared.opcodes import REDUCTIONS

if TYPE_CHECKING:
    from numpy import ndarray

    from onprobe_edge.engine import Step

KERNEL_BLOCK = 16


class NumpyEngine(ArrayEngine):
    name = "numpy"
    np = np

    def stored(self, slot: int) -> "ndarray":
        return np.frombuffer(self.image.raw(slot), "<" + layout.ITEM_CODE[self.image.slot(slot).kind])

    def floats(self, slot: int) -> "ndarray":
        return self.stored(slot)

    def weights(self, operation: Operation, rows: int) -> "ndarray":
        """Weights widened to float32 once, with their scales, because BLAS multiplies nothing narrower."""
        weights = self.stored(operation.b).reshape(rows, -1) * 2.0 ** self.image.slot(operation.b).exponent
        if operation.c != layout.NO_SLOT:
            weights *= self.stored(operation.c)[:, None]
        return weights.astype(np.float32)

    def shortcut(self, table: Any, reading: Any) -> Any:
        # A network of the user's own reads its features from the registers.
        return None if "features" in self.image.description else straight(self, table, reading)

    def accept(self, numbers: Any) -> None:
        vector = np.asarray(numbers, np.float32)
        if vector.ndim != 1:
            raise ValueError(f"a spectrum is one row of numbers, not an array of shape {vector.shape}")
        self.values[0] = vector if len(vector) > 1 else vector[0]

    # What is not finite becomes a flag, never a warning.
    bind = np.errstate(all="ignore")(ArrayEngine.bind)
    run = np.errstate(all="ignore")(ArrayEngine.run)

    def triple(self, slot: int) -> tuple[float, ...]:
        return tuple(self.values[slot].tolist())

    def pointwise(self, name: str, scalar: bool) -> Callable[[Any], Any]:
        function: Callable[[Any], Any] = getattr(np, name)
        return function

    def reduction(self, name: str) -> Callable[[Any], Any]:
        if name == "sumsq":
            return lambda x: x.dot(x)
        return {"min": np.minimum, "max": np.maximum}[name].reduce

    def zeros(self, length: int) -> "ndarray":
        return np.zeros(length, np.float32)

    def indexable(self, vector: Any) -> Any:
        return vector.tolist()

    def joined(self, parts: list[Any]) -> "ndarray":
        return np.hstack(parts)

    def reduce(self, operation: Operation) -> "Step":
        """A sum is a dot product with ones, which BLAS starts sooner and adds up more exactly."""
        values, (_, mode, dst, a, _, _, _, gain, offset) = self.values, operation
        if REDUCTIONS[mode] != "sum":
            return super().reduce(operation)
        total = np.full(self.image.length(a), gain, np.float32).dot

        def step() -> None:
            values[dst] = total(values[a]) + offset

        return step

    def matrix(self, operation: Operation) -> "Step":
        rows = self.image.length(operation.dst)
        weights = self.weights(operation, rows)
        product = (weights if rows > 1 else weights[0]).dot
        if operation.d == layout.NO_SLOT:
            return self.apply(operation, product)
        bias = self.constant(operation.d)
        return self.apply(operation, lambda x: product(x) + bias)

    def expand(self, operation: Operation) -> "Step":
        return self.apply(operation, self.weights(operation, self.image.length(operation.a)).T.dot)

    def kernel(self, operation: Operation) -> "Step":
        return self.apply(operation, self.correlation(operation))

    def block(self, operation: Operation) -> "ndarray":
        """A kernel as a small matrix that gives several results: BLAS is so much faster that the zeros pay."""
        taps, rows = self.weights(operation, 1)[0], min(KERNEL_BLOCK, self.image.length(operation.dst))
        return np.array([np.pad(taps, (row, rows - 1 - row)) for row in range(rows)])

    def correlation(self, operation: Operation) -> Callable[[Any], Any]:
        length, count = self.image.length(operation.a), self.image.length(operation.dst)
        block = self.block(operation).T.copy()
        width, rows = block.shape
        padded = np.zeros(length + rows, np.float32)
        head, windows = padded[:length], sliding_window_view(padded, width)[:count:rows]

        def product(x: "ndarray") -> Any:
            head[:] = x
            return windows.dot(block).ravel()[:count]

        return product

    def band(self, operation: Operation) -> "Step":
        weights = self.weights(operation, self.image.length(operation.dst))
        windows = self.stored(operation.d)[:, None] + np.arange(weights.shape[1])
        return self.apply(operation, lambda x: np.einsum("ij,ij->i", weights, x.take(windows)))


ENGINE = NumpyEngine
