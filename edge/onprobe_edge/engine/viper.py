"""The engine for stock MicroPython: its inner loops are integer kernels, in Thumb on ARM and in viper elsewhere.

Here a fixed or a wide vector is a list of its numbers and their exponent. kernels.py describes the forms.
"""

from array import array

from uctypes import addressof

from onprobe_edge.engine.buffers import BufferEngine, bound, zeros
from onprobe_edge.image import Operation, TableError
from onprobe_shared import layout
from onprobe_shared import opcodes as op

try:
    from onprobe_edge.engine.thumb_fixed import align, fix, products, sums
    from onprobe_edge.engine.thumb_floats import combine, outside, pack
except (ImportError, SyntaxError, ValueError):  # another processor; no inline assembler
    from onprobe_edge.engine.kernels import align, combine, fix, outside, pack, products, sums

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.engine import Step

ONE = array("h", [1 << 14])


class ViperEngine(BufferEngine):
    """A register that only feeds products and sums stays in integers, and is never rounded to floats."""

    name = "viper"
    outside = staticmethod(outside)

    def prepare(self) -> None:
        if addressof(self.image.data) % 4:  # a Cortex-M0 would fault
            raise TableError("the table must start at a multiple of four bytes; load a bytearray copy of it")
        super().prepare()
        self.wide: "Any" = [(), 0]
        self.scratch: "Any" = [(), 0]
        self.single: "Any" = [zeros(1), 0]
        self.copied: "int | None" = None  # the slot that `scratch` holds, as far as the program is bound
        self.integers: "dict[int, Any]" = {}  # the registers that are fixed there

        # From the last operation back: whether nothing needs its result as floats.
        image, self.free = self.image, []
        wanted = set(image.targets + (image.t2, image.q, layout.NO_SLOT))
        for index in range(image.operation_count - 1, -1, -1):
            code, mode, dst, a, b, _, _, _, _ = image.operation(index)
            free = dst not in wanted
            self.free.append(free)
            if dst != layout.NO_SLOT:
                wanted.discard(dst)
            if not (
                code in (op.MATRIX, op.KERNEL, op.BAND)
                or (code == op.REDUCE and mode < 2)
                or (free and code in (op.ADD, op.SUBTRACT))
            ):
                wanted.update((a, b))

    def bind(self, operation: Operation) -> "Any":
        self.result: "Any" = self.free.pop() and [self.values[operation.dst], 0]
        self.aligned = False
        steps = super().bind(operation)
        self.integers[operation.dst] = self.result if self.aligned else None
        if self.copied == operation.dst:
            self.copied = None
        return steps

    def operand(self, slot: int) -> "Any":
        return self.image.raw(slot) if self.values[slot] is None else self.values[slot]

    def fixed(self, slot: int, steps: "list[Step]") -> "Any":
        """A register or a float32 array as a fixed vector. The step that makes it so is added to `steps`."""
        if self.integers.get(slot):
            return self.integers[slot]
        count = self.image.length(slot)
        vector = _grown(self.scratch, count) if count > 1 else self.single
        if slot != self.copied:
            steps.append(bound(_fix, self.operand(slot), vector, count, None))
            if count > 1:
                self.copied = slot
        return vector

    def finish(self, dst: "Any", scale: int, free: bool = False) -> "Step":
        """The step that takes the wide vector times 2**scale to `dst`: as floats, unless `free` allows integers."""
        self.aligned = free and bool(self.result)
        wide = _grown(self.wide, 2 * len(dst))
        if self.aligned:
            return bound(_align, wide, self.result, len(dst), scale)
        return bound(_pack, wide, dst, len(dst), scale)

    def dots(
        self, dst: "Any", x: "Any", weights: "Any", exponent: int, shape: "Any", free: bool = False
    ) -> "list[Step]":
        """`x` is a fixed vector or an array of floats, and no weights stand for `x` itself.

        See `kernels.products` for the shape, here without its number of rows.
        """
        steps = []
        if not isinstance(x, list):
            steps.append(bound(_fix, x, _grown(self.scratch, len(x)), len(x), None))
            x, self.copied = self.scratch, None
        dropped = 7 if shape[1] == 1 else 8 * shape[1]
        product = bound(_products, x, weights, self.wide, array("H", (len(dst),) + shape))
        return steps + [product, self.finish(dst, exponent + dropped, free)]

    def matrix(self, operation: Operation) -> "list[Step]":
        code, _, dst, a, b, c, d, _, _ = operation
        image, dst, steps = self.image, self.values[dst], []  # type: ignore[var-annotated]
        kind, exponent, count, _ = image.slot(b)
        width, size = count // len(dst), layout.ITEM_SIZE[kind]
        shape: "Any" = (count, size, 0, 1, 1) if code == op.KERNEL else (width, size, width, 1, 0)
        if code == op.BAND:
            shape, d = shape[:4] + (2,) + tuple(image.numbers(d)), layout.NO_SLOT
        x = self.fixed(a, steps)
        steps += self.dots(dst, x, image.raw(b), exponent, shape, code != op.MATRIX)
        for how, slot in ((op.MULTIPLY, c), (op.ADD, d)):
            if slot != layout.NO_SLOT:
                steps.append(self.combine(how, dst, dst, image.raw(slot), len(dst), 1))
        return steps

    kernel = band = matrix

    def transposed(self, operation: Operation, scores: "Any") -> "list[Step]":
        kind, exponent, _, _ = self.image.slot(operation.b)
        dst = self.values[operation.dst]
        shape = (len(scores), layout.ITEM_SIZE[kind], 1, len(dst), 0)
        return self.dots(dst, scores, self.image.raw(operation.b), exponent, shape, True)

    def combine(self, code: int, dst: "Any", a: "Any", b: "Any", length: int, b_step: int) -> "Step":
        return bound(combine, a, b, dst, length << 3 | b_step << 2 | code - op.ADD)

    def add(self, operation: Operation) -> "Any":
        """In integers where an operand is so already, or where one number is taken off, which loses nothing."""
        code, _, dst, a, b, _, _, _, _ = operation
        dst, b_step, steps = self.values[dst], self.image.length(b) > 1, []  # type: ignore[var-annotated]
        if not (
            self.integers.get(a) or self.integers.get(b) or (self.result and len(dst) > 1 and not b_step)
        ):
            return super().add(operation)
        job = len(dst) << 12 | b_step << 11 | (code - op.ADD) << 10
        total = bound(_sums, self.fixed(a, steps), self.fixed(b, steps), self.wide, job)
        return steps + [total, self.finish(dst, 0, True)]

    subtract = add

    def function(self, operation: Operation) -> "Any":
        if op.FUNCTIONS[operation.mode] != "log":
            return super().function(operation)
        from onprobe_edge.engine.kernel_log import step

        dst = self.values[operation.dst]
        return [bound(step, self.values[operation.a], self.wide, len(dst), None), self.finish(dst, 0)]

    def reduce(self, operation: Operation) -> "Any":
        _, mode, dst, a, _, _, _, gain, offset = operation
        if mode > 1:
            return super().reduce(operation)
        dst, length, steps = self.values[dst], self.image.length(a), []  # type: ignore[var-annotated]
        x = self.fixed(a, steps)
        steps += (
            self.dots(dst, x, None, 0, (length, 4, 0, 1, 0))
            if mode
            else self.dots(dst, x, ONE, -14, (length, 2, 0, 0, 0))
        )
        for how, number, idle in ((op.MULTIPLY, gain, 1), (op.ADD, offset, 0)):
            if number != idle:
                steps.append(self.combine(how, dst, dst, array("f", [number]), 1, 1))
        return steps


def _grown(vector: "Any", words: int) -> "Any":
    if len(vector[0]) < words:
        vector[0] = zeros(words)
    return vector


def _fix(x: "Any", vector: "Any", count: int, _: None) -> int:
    vector[1] = fix(x, vector[0], count) - 156
    return vector[1] == 255 - 156


def _products(x: "Any", weights: "Any", wide: "Any", shape: "Any") -> None:
    products(x[0], weights or x[0], wide[0], shape)
    wide[1] = x[1] if weights else 2 * x[1]


def _sums(a: "Any", b: "Any", wide: "Any", job: int) -> None:
    wide[1] = max(a[1], b[1])
    job |= min(wide[1] - a[1], 31) | min(wide[1] - b[1], 31) << 5
    sums(a[0], b[0], wide[0], job)


def _align(wide: "Any", vector: "Any", count: int, scale: int) -> None:
    vector[1] = align(wide[0], vector[0], count) + wide[1] + scale


def _pack(wide: "Any", dst: "Any", count: int, scale: int) -> int:
    return pack(wide[0], dst, count, wide[1] + scale)


ENGINE = ViperEngine
