"""The engine for stock MicroPython: its inner loops are integer kernels."""

from array import array

from uctypes import addressof

from onprobe_edge.engine import kernels
from onprobe_edge.engine.buffers import BufferEngine, bound, zeros
from onprobe_edge.image import Operation, TableError
from onprobe_shared import layout, opcodes
from onprobe_shared.flags import NOT_FINITE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.engine import Step

# Bits that `products` drops from a term, by the size of a weight.
DROPPED = {0: 30, 1: 6, 2: 15, 4: 31}
FIXED_BIAS = 155
ONE = array("h", [1 << 14])


class ViperEngine(BufferEngine):
    name = "viper"
    within = staticmethod(kernels.within)

    def prepare(self) -> None:
        if addressof(self.image.data) % 4:  # a Cortex-M0 would fault
            raise TableError("the table must start at a multiple of four bytes; load a bytearray copy of it")
        super().prepare()
        longest = max(len(register) for register in self.values if register is not None)
        self.fixed, self.tags = zeros(longest, "i"), bytearray(2 * longest)

    def operand(self, slot: int) -> "Any":
        return self.image.raw(slot) if self.values[slot] is None else self.values[slot]

    def dots(
        self,
        dst: "Any",
        x: "Any",
        weights: "Any",
        exponent: int,
        shape: "Any",
        starts: "Any" = ONE,
        *then: "Any",
    ) -> "Step":
        """See `kernels.products` for the shape, here without its number of rows.

        `then` is what to multiply the results by and what to add to them; either may be None.
        """
        base = kernels.TAG_BIAS + exponent + DROPPED[shape[1]] - (1 if shape[1] else 2) * FIXED_BIAS
        shape = array("H", (len(dst),) + shape)
        return bound(_dots, x, self.fixed, weights, starts, shape, dst, self.tags, base, *then)

    def matrix(self, operation: Operation) -> "Step":
        code, _, dst, a, b, c, d, _, _ = operation
        image, dst, x = self.image, self.values[dst], self.values[a]
        kind, exponent, count, _ = image.slot(b)
        scale, last = (None if slot == layout.NO_SLOT else image.raw(slot) for slot in (c, d))
        width, size, weights = count // len(dst), layout.ITEM_SIZE[kind], image.raw(b)
        if code == opcodes.KERNEL:
            return self.dots(dst, x, weights, exponent, (count, size, 0, 1, 1))
        if code == opcodes.BAND:
            return self.dots(dst, x, weights, exponent, (width, size, width, 1, 2), last)
        return self.dots(dst, x, weights, exponent, (width, size, width, 1, 0), ONE, scale, last)

    kernel = band = matrix

    def transposed(self, operation: Operation, scores: "Any") -> "Step":
        kind, exponent, _, _ = self.image.slot(operation.b)
        dst = self.values[operation.dst]
        shape = (len(scores), layout.ITEM_SIZE[kind], 1, len(dst), 0)
        return self.dots(dst, scores, self.image.raw(operation.b), exponent, shape)

    def combine(self, code: int, dst: "Any", a: "Any", b: "Any", length: int, b_step: int) -> "Step":
        return bound(_combine, a, b, dst, self.tags, length, b_step, code - opcodes.ADD)

    def function(self, operation: Operation) -> "Step":
        if opcodes.FUNCTIONS[operation.mode] != "log":
            return super().function(operation)
        from onprobe_edge.engine.kernel_log import LOGS, logarithm

        dst, x, tags = self.values[operation.dst], self.values[operation.a], self.tags
        return lambda: logarithm(x, LOGS, dst, tags, len(x)) or kernels.pack(dst, tags, len(x))

    def reduce(self, operation: Operation) -> "Step":
        _, mode, dst, a, _, _, _, gain, offset = operation
        name, x = opcodes.REDUCTIONS[mode], self.values[a]
        if name not in ("sum", "sumsq"):
            return super().reduce(operation)
        exponent, size = (-14, 2) if name == "sum" else (0, 0)
        then = None if gain == 1 else array("f", [gain]), array("f", [offset]) if offset else None
        return self.dots(self.values[dst], x, ONE, exponent, (len(x), size, 0, 0, 0), ONE, *then)


def _dots(
    x: "Any", fixed: "Any", weights: "Any", starts: "Any", shape: "Any", dst: "Any", tags: "Any", base: int,
    scale: "Any" = None, bias: "Any" = None,
) -> int:  # fmt: skip
    top, rows = kernels.fix(x, fixed, len(x)), len(dst)
    if top == 255:
        return NOT_FINITE
    kernels.products(fixed, weights, starts, shape, dst, tags, base + (top if shape[2] else 2 * top))
    return (
        kernels.pack(dst, tags, rows)
        or (scale is not None and _combine(dst, scale, dst, tags, rows, 1, 2))
        or (bias is not None and _combine(dst, bias, dst, tags, rows, 1, 0))
    )


def _combine(a: "Any", b: "Any", dst: "Any", tags: "Any", length: int, b_step: int, how: int) -> int:
    return kernels.combine(a, b, dst, tags, length, b_step, how) or kernels.pack(dst, tags, length)


ENGINE = ViperEngine
