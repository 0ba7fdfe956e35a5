"""The engine for MicroPython with neither ulab nor a native emitter: Python loops."""

from struct import unpack_from

from onprobe_edge.engine import LARGEST
from onprobe_edge.engine.buffers import BufferEngine, as_call
from onprobe_edge.image import Operation
from onprobe_shared import layout, opcodes
from onprobe_shared.flags import NOT_FINITE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from onprobe_edge.engine.buffers import Call


class PlainEngine(BufferEngine):
    name = "plain"

    def operand(self, slot: int) -> "Any":
        if self.values[slot] is None:
            self.values[slot] = self.image.copy(slot)
        return self.values[slot]

    def gather(self, x: "Any", runs: "Any", dst: "Any", count: int) -> None:
        x, dst, at = memoryview(x), memoryview(dst), 0
        for index in range(0, 2 * count, 2):
            start, length = runs[index], runs[index + 1]
            dst[at : at + length] = x[start : start + length]
            at += length

    def squarable(self, slot: int) -> "list[Call]":
        return [self.guard(self.values[slot], -LARGEST, LARGEST, 0, 1.8e19)]

    def rows(self, slot: int, width: int) -> "tuple[Callable[[int], Any], float]":
        """A reader of the rows of a weight array, and the factor still to be applied to them."""
        kind, exponent, _, offset = self.image.slot(slot)
        data, code, size = self.image.data, "<%d%s" % (width, layout.ITEM_CODE[kind]), layout.ITEM_SIZE[kind]
        return (lambda row: unpack_from(code, data, offset + row * width * size)), 2.0**exponent

    def products(self, operation: Operation, width: int, row_step: int, starts: "Any") -> "Call":
        """Each output is one row of weights times the window of `a` that begins at its start."""
        dst, x = self.values[operation.dst], self.values[operation.a]
        read_row, scale = self.rows(operation.b, width)

        def step() -> None:
            for row, at in enumerate(starts):
                total = 0.0
                for weight in read_row(row * row_step):
                    total += weight * x[at]
                    at += 1
                dst[row] = total * scale

        return as_call(step)

    def matrix(self, operation: Operation) -> "list[Call]":
        dst = self.values[operation.dst]
        steps = [self.products(operation, self.image.length(operation.a), 1, bytes(len(dst)))]
        for code, slot in ((opcodes.MULTIPLY, operation.c), (opcodes.ADD, operation.d)):
            if slot != layout.NO_SLOT:
                steps.append(self.combine(code, dst, dst, self.operand(slot), len(dst), 1))
        return steps

    def transposed(self, operation: Operation, scores: "Any") -> "list[Call]":
        dst = self.values[operation.dst]
        read_row, scale = self.rows(operation.b, len(dst))

        def step() -> None:
            for row, score in enumerate(scores):
                score *= scale
                for at, weight in enumerate(read_row(row)):
                    dst[at] = dst[at] + weight * score if row else weight * score

        return [as_call(step)]

    def kernel(self, operation: Operation) -> "Call":
        return self.products(
            operation, self.image.length(operation.b), 0, range(self.image.length(operation.dst))
        )

    def band(self, operation: Operation) -> "Call":
        width = self.image.length(operation.b) // self.image.length(operation.dst)
        return self.products(operation, width, 1, self.image.copy(operation.d))

    def combine(self, code: int, dst: "Any", a: "Any", b: "Any", length: int, b_step: int) -> "Call":
        def step() -> None:
            for at in range(length):
                x, y = a[at], b[at * b_step]
                if code == opcodes.MULTIPLY:
                    dst[at] = x * y
                elif code == opcodes.DIVIDE:
                    dst[at] = x / y
                else:
                    dst[at] = x + y if code == opcodes.ADD else x - y

        return as_call(step)

    def outside(self, x: "Any", limits: "Any", count: int, flag: int) -> int:
        low, high, largest = limits
        if not all(abs(value) <= largest for value in x):
            return NOT_FINITE
        return 0 if all(low <= value <= high for value in x) else flag


ENGINE = PlainEngine
