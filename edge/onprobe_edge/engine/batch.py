"""Many spectra at once, on NumPy. A register has one column a spectrum."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from onprobe_edge.engine import LARGEST
from onprobe_edge.engine.numpy import NumpyEngine
from onprobe_edge.image import Operation
from onprobe_shared.flags import FLAT, NOT_FINITE, SCALE, UNUSABLE
from onprobe_shared.layout import NO_SLOT
from onprobe_shared.opcodes import NAMES

if TYPE_CHECKING:
    from onprobe_edge.engine import Step

CHUNK_FLOATS = 1 << 18  # of one register, so that the work stays in the processor's cache
WIDE = 64  # numbers. In a wider register, those of one spectrum lie together, as they do in the input.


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
    def prepare(self) -> None:
        self._rooms: dict[int, np.ndarray] = {}

    def room(self, slot: int, length: int) -> np.ndarray:
        """The register's own memory, kept from chunk to chunk: fresh pages cost as much as the arithmetic."""
        count, kept = self.values[0].shape[-1], self._rooms.get(slot)
        if kept is None or kept.shape[1] != count:
            kept = self._rooms[slot] = np.empty((length, count), np.float32, "F" if length > WIDE else "C")
        return kept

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
                flags[chunk] = self._run_chunk(inputs[chunk].T)
                for index, target in enumerate(image.targets):
                    results[chunk, index] = self.values[target].T
                if image.q != NO_SLOT:
                    t2[chunk], q[chunk] = self.values[image.t2], self.values[image.q]
        return finish(results, t2, q, flags)

    def _run_chunk(self, columns: np.ndarray) -> np.ndarray:
        self.values[0] = columns
        if columns.dtype != np.float32 or not columns.flags.f_contiguous:
            room = self.room(0, len(columns))
            room[:], columns = columns, room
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

    def join(self, operation: Operation) -> "Step":
        values, dst, a, b = self.operands(operation)
        head, length = self.image.length(a), self.image.length(dst)

        def step() -> None:
            room = self.room(dst, length)
            room[:head], room[head:], values[dst] = values[a], values[b], room

        return step

    def reduction(self, name: str) -> Callable[[Any], Any]:
        if name == "sumsq":
            return lambda x: np.vecdot(x.T, x.T) if len(x) > WIDE else np.einsum("ij,ij->j", x, x)
        return super().reduction(name)

    def take(self, operation: Operation) -> "Step":
        places = np.array(self.places(operation))
        if len(places) == 1:
            return self.apply(operation, lambda x: x[places[0]].copy())
        if operation.a == 0 and self.image.length(operation.b) == 2:  # nothing writes over the input
            return self.apply(operation, lambda x: x[places[0] : places[-1] + 1])
        runs = self.stored(operation.b).reshape(-1, 2).tolist()
        if len(runs) > len(places) / 16:
            return self.apply(operation, lambda x: x[places])

        def copied(x: np.ndarray) -> np.ndarray:
            pieces = [x[start : start + count] for start, count in runs]
            return np.concatenate(pieces, out=self.room(operation.dst, len(places)))

        return self.apply(operation, copied)

    def add(self, operation: Operation) -> "Step":
        values, dst, a, b = self.operands(operation)
        function, length = getattr(np, NAMES[operation.code]), self.image.length(dst)

        def step() -> None:
            values[dst] = function(values[a], values[b], self.room(dst, length) if length > WIDE else None)

        return step

    subtract = multiply = divide = add

    def expand(self, operation: Operation) -> "Step":
        weights = self.weights(operation, self.image.length(operation.a))
        return self.apply(
            operation, lambda x: np.matmul(x.T, weights, self.room(operation.dst, weights.shape[1]).T).T
        )

    def kernel(self, operation: Operation) -> "Step":
        block, count = self.block(operation).T.copy(), self.image.length(operation.dst)
        width, rows = block.shape

        def blocks(x: np.ndarray, size: int) -> np.ndarray:
            down, across = x.strides
            return as_strided(x, (count // rows, x.shape[1], size), (rows * down, across, down))

        def product(x: np.ndarray) -> np.ndarray:
            out = self.room(operation.dst, count)
            np.matmul(blocks(x, width), block, blocks(out, rows))
            np.matmul(x[-width:].T, block, out[-rows:].T)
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
