"""The engine for stock MicroPython: the plain engine, with its loops replaced by integer kernels."""

import math
from array import array

from uctypes import addressof

from onprobe_edge import kernels
from onprobe_edge.engine_plain import PlainEngine, sequence, zeros
from onprobe_edge.image import Operation, TableError
from onprobe_shared import layout, opcodes
from onprobe_shared.flags import NOT_FINITE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from onprobe_edge.engine import Step

# Bits that `products` drops from a term, by the size of a weight.
DROPPED = {0: 30, 1: 6, 2: 15, 4: 31}
FIXED_BIAS = 155
ONE = array("h", [1 << 14])


class ViperEngine(PlainEngine):
    name = "viper"

    def prepare(self) -> None:
        if addressof(self.image.data) % 4:  # a Cortex-M0 would fault
            raise TableError("the table must start at a multiple of four bytes; load a bytearray copy of it")
        super().prepare()
        longest = max(len(register) for register in self.values if register is not None)
        self.fixed, self.tags = zeros(longest, "i"), bytearray(2 * longest)

    def operand(self, slot: int) -> "Any":
        return self.image.raw(slot) if self.values[slot] is None else self.values[slot]

    def starts(self, slot: int) -> "Any":
        return self.image.raw(slot)

    def dots(
        self, dst: "Any", x: "Any", weights: "Any", exponent: int, shape: "Any", starts: "Any" = ONE
    ) -> "Step":
        """See `kernels.products` for the shape, here without its number of rows."""
        fixed, tags, rows, count = self.fixed, self.tags, len(dst), len(x)
        fix, products, pack = kernels.fix, kernels.products, kernels.pack
        power = 1 if shape[1] else 2
        base = kernels.TAG_BIAS + exponent + DROPPED[shape[1]] - power * FIXED_BIAS
        shape = array("H", (rows,) + shape)

        def step() -> int:
            top = fix(x, fixed, count)
            if top == 255:
                return NOT_FINITE
            products(fixed, weights, starts, shape, dst, tags, base + power * top)
            return pack(dst, tags, rows)

        return step

    def products(self, operation: Operation, width: int, row_step: int, starts: "Any") -> "Step":
        kind, exponent, _, _ = self.image.slot(operation.b)
        slide = (opcodes.MATRIX, opcodes.KERNEL, opcodes.BAND).index(operation.code)
        shape = (width, layout.ITEM_SIZE[kind], row_step * width, 1, slide)
        dst, x, weights = self.values[operation.dst], self.values[operation.a], self.image.raw(operation.b)
        return self.dots(dst, x, weights, exponent, shape, starts if slide == 2 else ONE)

    def transposed(self, operation: Operation, scores: "Any") -> "Step":
        kind, exponent, _, _ = self.image.slot(operation.b)
        dst = self.values[operation.dst]
        shape = (len(scores), layout.ITEM_SIZE[kind], 1, len(dst), 0)
        return self.dots(dst, scores, self.image.raw(operation.b), exponent, shape)

    def combine(self, code: int, dst: "Any", a: "Any", b: "Any", length: int, b_step: int) -> "Step":
        tags, combine, pack, how = self.tags, kernels.combine, kernels.pack, code - opcodes.ADD
        return lambda: combine(a, b, dst, tags, length, b_step, how) or pack(dst, tags, length)

    def divide(self, operation: Operation) -> "Step":
        dst, divisor = self.values[operation.dst], self.floats(operation.b)
        if len(divisor) > 1:
            return super().combine(opcodes.DIVIDE, dst, self.floats(operation.a), divisor, len(dst), 1)
        inverse = zeros(1)

        def invert() -> None:
            inverse[0] = 1 / divisor[0]

        scale = self.combine(opcodes.MULTIPLY, dst, self.operand(operation.a), inverse, len(dst), 0)
        return sequence([invert, scale])

    def function(self, operation: Operation) -> "Step":
        if opcodes.FUNCTIONS[operation.mode] != "log":
            return super().function(operation)
        dst, x, tags = self.values[operation.dst], self.values[operation.a], self.tags
        logs = array("i", [round(-math.log(r / 128) * (1 << 26)) for r in range(64, 129)])
        return lambda: kernels.logarithm(x, logs, dst, tags, len(x)) or kernels.pack(dst, tags, len(x))

    def reduce(self, operation: Operation) -> "Step":
        _, mode, dst, a, _, _, _, gain, offset = operation
        name, out, x = opcodes.REDUCTIONS[mode], self.values[dst], self.values[a]
        if name == "sum":
            total = self.dots(out, x, ONE, -14, (len(x), 2, 0, 0, 0))
        elif name == "sumsq":
            total = self.dots(out, x, ONE, 0, (len(x), 0, 0, 0, 0))
        else:
            return super().reduce(operation)

        def finish() -> None:
            out[0] = out[0] * gain + offset

        return sequence([total, finish])

    def within(self, x: "Any", low: float, high: float) -> "Callable[[], Any]":
        limits, count, within = array("f", (low, high)), len(x), kernels.within
        return lambda: within(x, limits, count)
