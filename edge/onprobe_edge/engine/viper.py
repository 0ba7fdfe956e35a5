"""The engine for stock MicroPython: its inner loops are integer kernels, in Thumb on ARM and in viper elsewhere.

kernels.py describes the three forms of a vector: floats, fixed and wide.
"""

from array import array

from uctypes import addressof

from onprobe_edge.engine.buffers import BufferEngine, zeros
from onprobe_edge.image import Operation, TableError
from onprobe_shared import layout
from onprobe_shared import opcodes as op

try:
    from onprobe_edge.engine.thumb_fixed import align, fix, products, sums
    from onprobe_edge.engine.thumb_floats import combine, gather, outside, pack, run_calls
except (ImportError, SyntaxError, ValueError):  # another processor; no inline assembler
    from onprobe_edge.engine.buffers import run_calls
    from onprobe_edge.engine.kernels import align, combine, fix, gather, outside, pack, products, sums

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.engine.buffers import Call

ONE = array("h", [1 << 14])
FINITE, SQUARABLE = 254, 190  # the largest exponent field of such a float32
SHORT = 32  # numbers. Shorter vectors are fixed in a place of their own, and leave a spectrum where it is.


class ViperEngine(BufferEngine):
    """A register that only feeds products and sums stays fixed, and is never rounded to floats."""

    name = "viper"
    gather, outside, run_calls = staticmethod(gather), staticmethod(outside), staticmethod(run_calls)

    def prepare(self) -> None:
        if addressof(self.image.data) % 4:  # a Cortex-M0 would fault
            raise TableError("the table must start at a multiple of four bytes; load a bytearray copy of it")
        self.wide = self.scratch = self.short = zeros(0)
        self.copied: "Any" = None  # the floats that `scratch` holds, as far as the program is bound
        self.integers: "dict[int, Any]" = {}  # the registers that are fixed there

        # From the last operation back: where its result may stay fixed, or None if something needs floats.
        image, self.results, places = self.image, [], {}
        wanted = set(image.targets + (image.t2, image.q))
        for index in range(image.operation_count - 1, -1, -1):
            code, mode, dst, a, b = image.operands(index)
            free = op.EXPAND <= code <= op.SUBTRACT and dst not in wanted and image.length(dst) > SHORT
            if free and dst not in places:  # the same memory, with a word for the exponent
                places[dst] = zeros(1 + image.length(dst))
                self.values[dst] = memoryview(places[dst])[1:]
            self.results.append(places[dst] if free else None)
            wanted.discard(dst)
            multiplies = code in (op.MATRIX, op.KERNEL, op.BAND) or (code == op.REDUCE and mode < 2)
            if not (multiplies or (free and code >= op.ADD)):
                wanted.add(a)
                wanted.add(b)
        super().prepare()

    def bind(self, operation: Operation) -> "Any":
        self.result: "Any" = self.results.pop()
        steps, dst = super().bind(operation), operation.dst
        self.integers[dst] = self.result
        if dst != layout.NO_SLOT and self.copied is self.values[dst]:
            self.copied = None
        return steps

    def operand(self, slot: int) -> "Any":
        return self.image.raw(slot) if self.values[slot] is None else self.values[slot]

    def fixed(self, slot: int, calls: "list[Call]", most: int = FINITE) -> "Any":
        """A register or a float32 array as a fixed vector. The call that makes it so is added to `calls`."""
        return self.integers.get(slot) or self.fix(self.operand(slot), self.image.length(slot), calls, most)

    def fix(self, x: "Any", count: int, calls: "list[Call]", most: int = FINITE) -> "Any":
        if count <= SHORT:
            self.short = vector = _room(self.short, 1 + count)
        elif x is self.copied and most == FINITE:
            return self.scratch
        else:
            self.scratch = vector = _room(self.scratch, 1 + count)
            self.copied = x
        calls.append((fix, x, vector, count, most))
        return vector

    def squarable(self, slot: int) -> "list[Call]":
        """The next product needs the spectrum fixed anyway, and its exponent tells."""
        calls: "list[Call]" = []
        self.fixed(slot, calls, SQUARABLE)
        return calls

    def through_wide(self, kernel: "Any", a: "Any", b: "Any", job: "Any", dst: "Any") -> "list[Call]":
        """The calls in which `kernel` makes a wide vector, and that becomes the register `dst`."""
        self.wide = wide = _room(self.wide, 1 + 2 * len(dst))
        return [
            (kernel, a, b, wide, job),
            (align if self.result else pack, wide, self.result or dst, len(dst), 0),
        ]

    def dots(self, dst: "Any", x: "Any", weights: "Any", exponent: int, shape: "Any") -> "list[Call]":
        """`x` is fixed. `shape` is that of `kernels.products`, less the rows and the two about the exponent."""
        dropped = 7 if shape[1] == 1 else 8 * shape[1]
        shape = (len(dst),) + shape[:5] + (255 + exponent + dropped, weights is x) + shape[5:]
        return self.through_wide(products, x, weights, array("H", shape), dst)

    def float_dots(self, dst: "Any", x: "Any", weights: "Any", exponent: int, shape: "Any") -> "list[Call]":
        """As `dots`, for floats that are no register."""
        calls: "list[Call]" = []
        vector = self.fix(x, len(x), calls)
        if x is self.copied:
            self.copied = None
        return calls + self.dots(dst, vector, weights, exponent, shape)

    def matrix(self, operation: Operation) -> "list[Call]":
        code, _, dst, a, b, c, d, _, _ = operation
        image, dst, calls = self.image, self.values[dst], []  # type: ignore[var-annotated]
        kind, exponent, count, _ = image.record(b)
        width, size = count // len(dst), layout.ITEM_SIZE[kind]
        shape: "Any" = (count, size, 0, 1, 1) if code == op.KERNEL else (width, size, width, 1, 0)
        if code == op.BAND:
            shape, d = shape[:4] + (2,) + tuple(image.copy(d)), layout.NO_SLOT
        x = self.fixed(a, calls)
        calls += self.dots(dst, x, image.raw(b), exponent, shape)
        for how, slot in ((op.MULTIPLY, c), (op.ADD, d)):
            if slot != layout.NO_SLOT:
                calls.append(self.combine(how, dst, dst, image.raw(slot), len(dst), 1))
        return calls

    kernel = band = matrix

    def transposed(self, operation: Operation, scores: "Any") -> "list[Call]":
        kind, exponent, _, _ = self.image.record(operation.b)
        dst = self.values[operation.dst]
        shape = (len(scores), layout.ITEM_SIZE[kind], 1, len(dst), 0)
        return self.float_dots(dst, scores, self.image.raw(operation.b), exponent, shape)

    def combine(self, code: int, dst: "Any", a: "Any", b: "Any", length: int, b_step: int) -> "Call":
        return combine, a, b, dst, length << 3 | b_step << 2 | code - op.ADD

    def add(self, operation: Operation) -> "Any":
        """Fixed where an operand is so already, or where one number is taken off, which loses nothing."""
        code, _, dst, a, b, _, _, _, _ = operation
        dst, b_step, calls = self.values[dst], self.image.length(b) > 1, []  # type: ignore[var-annotated]
        if not self.result or (b_step and not self.integers.get(a) and not self.integers.get(b)):
            self.result = None
            return super().add(operation)
        a, b = self.fixed(a, calls), self.fixed(b, calls)
        return calls + self.through_wide(sums, a, b, len(dst) << 2 | b_step << 1 | code - op.ADD, dst)

    subtract = add

    def function(self, operation: Operation) -> "Any":
        if op.FUNCTIONS[operation.mode] != "log":
            return super().function(operation)
        from onprobe_edge.engine.kernel_log import LOGS, logarithm

        x = self.values[operation.a]
        return self.through_wide(logarithm, x, LOGS, len(x), self.values[operation.dst])

    def reduce(self, operation: Operation) -> "list[Call]":
        _, mode, dst, a, _, _, _, gain, offset = operation
        if mode > 1:
            return super().reduce(operation)
        dst, length, calls = self.values[dst], self.image.length(a), []  # type: ignore[var-annotated]
        x = self.fixed(a, calls)
        calls += self.dots(
            dst, x, *((x, 0, (length, 4, 0, 1, 0)) if mode else (ONE, -14, (length, 2, 0, 0, 0)))
        )
        for how, number, idle in ((op.MULTIPLY, gain, 1), (op.ADD, offset, 0)):
            if number != idle:
                calls.append(self.combine(how, dst, dst, array("f", [number]), 1, 1))
        return calls


def _room(vector: "Any", words: int) -> "Any":
    """Calls that are already bound keep the old vector, so a new one has some room to spare."""
    return vector if len(vector) >= words else zeros(words + SHORT)


ENGINE = ViperEngine
