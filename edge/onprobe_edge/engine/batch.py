"""Many spectra at once, on NumPy. A register has one column a spectrum."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from onprobe_edge.engine import LARGEST
from onprobe_edge.engine.numpy import NumpyEngine
from onprobe_edge.image import Operation
from onprobe_shared.flags import FLAT, NOT_FINITE, SCALE, UNUSABLE
from onprobe_shared.layout import NO_SLOT
from onprobe_shared.opcodes import NAMES

if TYPE_CHECKING:
    from onprobe_edge.engine import Step

CHUNK_FLOATS = 1 << 17  # of one register, so that the work stays in the processor's cache
KERNEL_BLOCK = 12


class Batch(NamedTuple):
    """`results` is (spectra, targets, 3): value, low, high. `flags` holds bits. No value is NaN."""

    results: np.ndarray
    t2: np.ndarray
    q: np.ndarray
    flags: np.ndarray


def merge_flags(flags: np.ndarray, raised: np.ndarray | int) -> np.ndarray:
    """Doubts add up; the first reason to stop replaces them, and stays."""
    return np.where(flags & UNUSABLE, flags, np.where(raised & UNUSABLE, raised, flags | raised))


def check_flags(x: np.ndarray, low: float, high: float, flag: int) -> np.ndarray:
    least, most = x.min(axis=0), x.max(axis=0)
    finite = (least >= -LARGEST) & (most <= LARGEST)
    return np.where(finite, np.where((least >= low) & (most <= high), 0, flag), NOT_FINITE)


def screen_flags(x: np.ndarray, low: float, high: float) -> np.ndarray:
    flags = check_flags(x[[0, len(x) // 2, -1]], low, high, SCALE)
    suspects = np.flatnonzero(x[0] == x[-1])
    flags[suspects[(x[:, suspects] == x[0, suspects]).all(axis=0)]] = FLAT
    return np.where(np.einsum("ij,ij->j", x, x) <= LARGEST, flags, NOT_FINITE)


def finish(results: np.ndarray, t2: np.ndarray, q: np.ndarray, flags: np.ndarray) -> Batch:
    """Take the numbers away from the unusable spectra."""
    flags = merge_flags(flags, np.where((np.abs(results) <= LARGEST).all(axis=(1, 2)), 0, NOT_FINITE))
    unusable = flags & UNUSABLE != 0
    for numbers in (results, t2, q):
        numbers[unusable] = np.nan
    return Batch(results, t2, q, flags)


class BatchEngine(NumpyEngine):
    def predict(self, spectra: Any, extras: list[Any], check_length: Callable[[int], None]) -> Batch:
        spectra = np.atleast_2d(spectra)
        check_length(spectra.shape[1])
        return self.run_batch(np.column_stack([spectra, *extras]) if extras else spectra)

    def run_batch(self, inputs: np.ndarray) -> Batch:
        image, count = self.image, len(inputs)
        results = np.empty((count, len(image.targets), 3))
        t2, q, flags = np.full(count, np.nan), np.full(count, np.nan), np.empty(count, int)
        rows = 16 * max(1, min(256, CHUNK_FLOATS // 16 // inputs.shape[1]))
        with np.errstate(all="ignore"):
            for start in range(0, count, rows):
                chunk = slice(start, start + rows)
                flags[chunk] = self._run_chunk(np.ascontiguousarray(inputs[chunk], np.float32).T)
                for index, target in enumerate(image.targets):
                    results[chunk, index] = self.values[target].T
                if image.q != NO_SLOT:
                    t2[chunk], q[chunk] = self.values[image.t2], self.values[image.q]
        return finish(results, t2, q, flags)

    def _run_chunk(self, columns: np.ndarray) -> np.ndarray:
        self.values[0] = columns if len(columns) > 1 else columns[0]
        flags = np.full(columns.shape[1], self.image.flags)
        for step in self.steps:
            raised: Any = step()
            if raised is not None:
                flags = merge_flags(flags, raised)
        return flags

    def constant(self, slot: int) -> Any:
        vector = self.floats(slot)
        return vector if len(vector) == 1 else vector[:, None]

    def joined(self, parts: list[Any]) -> np.ndarray:
        count = self.values[0].shape[-1]
        return np.vstack([np.broadcast_to(part, (len(part), count)) for part in map(np.atleast_2d, parts)])

    def reduction(self, name: str) -> Callable[[Any], Any]:
        if name == "sumsq":
            return lambda x: np.einsum("ij,ij->j", x, x)
        return super().reduction(name)

    def take(self, operation: Operation) -> "Step":
        view = super().take(operation)

        def step() -> None:
            view()
            self.values[operation.dst] = self.values[operation.dst].copy()  # `add` may write over it

        return step

    def add(self, operation: Operation) -> "Step":
        """In place where the table allows it, which keeps the work in the cache."""
        values, dst, a, b = self.operands(operation)
        function = getattr(np, NAMES[operation.code])

        def step() -> None:
            x, y = values[a], values[b]
            values[dst] = function(x, y, out=x if dst == a and x.shape[-1] >= y.shape[-1] else None)

        return step

    subtract = multiply = divide = add

    def kernel(self, operation: Operation) -> "Step":
        """Block by block, as small matrix products: BLAS is so much faster that the zeros are worth it."""
        taps, count = self.weights(operation, 1)[0], self.image.length(operation.dst)
        rows = min(count, KERNEL_BLOCK)
        block = np.array([np.pad(taps, (row, rows - 1 - row)) for row in range(rows)])
        whole = count // rows

        def product(x: np.ndarray) -> np.ndarray:
            out = np.empty((count, x.shape[1]), np.float32)
            shape, (down, across) = (whole, block.shape[1], x.shape[1]), x.strides
            windows = np.lib.stride_tricks.as_strided(x, shape, (rows * down, down, across), writeable=False)
            np.matmul(block, windows, out=out[: whole * rows].reshape(whole, rows, -1))
            np.matmul(block, x[-block.shape[1] :], out=out[-rows:])
            return out

        return self.apply(operation, product)

    def band(self, operation: Operation) -> "Step":
        weights = self.weights(operation, self.image.length(operation.dst))
        starts = self.stored(operation.d).astype(int)
        return self.apply(
            operation,
            lambda x: sum(column[:, None] * x[starts + lag] for lag, column in enumerate(weights.T)),
        )

    def looped(self, operation: Operation, loop: Callable[[Any, Any], None]) -> "Step":
        length = self.image.length(operation.dst)

        def function(x: np.ndarray) -> np.ndarray:
            out = np.zeros((x.shape[-1], length), np.float32)
            for spectrum, row in zip(np.atleast_2d(x).T.tolist(), out):
                try:
                    loop(spectrum, row)
                except ArithmeticError:
                    row[:] = np.nan
            return out.T if length > 1 else out[:, 0]

        return self.apply(operation, function)

    def check(self, operation: Operation) -> Any:
        _, bit, _, a, _, _, _, low, high = operation

        def step() -> np.ndarray | None:
            x = self.values[a]
            return (
                None
                if low <= x.min() and x.max() <= high
                else check_flags(np.atleast_2d(x), low, high, 1 << bit)
            )

        return step

    def screen(self, operation: Operation) -> Any:
        _, _, _, a, _, _, _, low, high = operation

        def step() -> np.ndarray | None:
            x = self.values[a]
            ends, flat = x[[0, len(x) // 2, -1]], x.ravel("K")
            level = low <= ends.min() and ends.max() <= high
            if level and flat.dot(flat) <= LARGEST and (ends[0] != ends[-1]).all():
                return None
            return screen_flags(x, low, high)

        return step
