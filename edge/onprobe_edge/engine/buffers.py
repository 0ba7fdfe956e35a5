"""What the two engines for MicroPython without ulab share: registers that are float32 arrays."""

from array import array

from onprobe_edge.engine import LARGEST, Engine
from onprobe_edge.engine.pointwise import POINTWISE
from onprobe_edge.image import Operation
from onprobe_shared import layout, opcodes
from onprobe_shared.flags import FLAT, SCALE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from onprobe_edge.engine import Step


def zeros(length: int, code: str = "f") -> "Any":
    """`length` items of four bytes each."""
    return array(code, bytes(4 * length))


def bound(function: "Any", a: "Any", b: "Any", c: "Any", d: "Any") -> "Step":
    """A call, kept for later. A closure would take a block of heap for every name, and `*` one for every call."""
    return lambda function=function, a=a, b=b, c=c, d=d: function(a, b, c, d)  # type: ignore[misc]


class BufferEngine(Engine):
    """Every register is allocated once, at load. A subclass adds the arithmetic."""

    outside: "Callable[[Any, Any, int, int], int]"  # as in kernels.py

    def combine(self, code: int, dst: "Any", a: "Any", b: "Any", length: int, b_step: int) -> "Step":
        """dst[i] = a[i] with b[i * b_step], by the operation `code`."""
        raise NotImplementedError

    def transposed(self, operation: Operation, scores: "Any") -> "list[Step]":
        raise NotImplementedError

    def prepare(self) -> None:
        for index in range(self.image.slot_count):
            kind, _, length, _ = self.image.slot(index)
            if kind == layout.REGISTER:
                self.values[index] = zeros(length)
        self.input = memoryview(self.values[0])

    def accept(self, numbers: "Any") -> None:
        if isinstance(numbers, array) and isinstance(numbers[0], float):
            try:
                self.input[:] = numbers
                return
            except ValueError:  # doubles
                pass
        # From bytes, array() would copy the memory instead of the numbers.
        self.input[:] = array("f", list(numbers) if isinstance(numbers, (bytes, bytearray)) else numbers)

    def scalar(self, slot: int) -> float:
        number: float = self.values[slot][0]
        return number

    def floats(self, slot: int) -> "Any":
        """A register, or a copy of a float32 array: MicroPython cannot view bytes as floats."""
        if self.values[slot] is None:
            self.values[slot] = array("f", bytes(self.image.raw(slot)))
        return self.values[slot]

    def take(self, operation: Operation) -> "Step":
        dst, source = memoryview(self.values[operation.dst]), memoryview(self.values[operation.a])
        runs = tuple(self.image.numbers(operation.b))

        def step() -> None:
            at = 0
            for index in range(0, len(runs), 2):
                start, count = runs[index], runs[index + 1]
                dst[at : at + count] = source[start : start + count]
                at += count

        return step

    def join(self, operation: Operation) -> "Step":
        dst, head, tail = (
            memoryview(self.values[operation.dst]),
            self.floats(operation.a),
            self.floats(operation.b),
        )

        def step() -> None:
            dst[: len(head)] = head
            dst[len(head) :] = tail

        return step

    def expand(self, operation: Operation) -> "list[Step]":
        scores = self.values[operation.a]
        if operation.c == layout.NO_SLOT:
            return self.transposed(operation, scores)
        scaled = zeros(len(scores))
        scale = self.combine(opcodes.MULTIPLY, scaled, scores, self.operand(operation.c), len(scores), 1)
        return [scale] + self.transposed(operation, scaled)

    def operand(self, slot: int) -> "Any":
        """A register or a float32 array, in the form that `combine` reads."""
        return self.floats(slot)

    def add(self, operation: Operation) -> "Step":
        code, _, dst, a, b, _, _, _, _ = operation
        length, b_step = self.image.length(dst), int(self.image.length(b) > 1)
        return self.combine(code, self.values[dst], self.operand(a), self.operand(b), length, b_step)

    subtract = multiply = divide = add

    def function(self, operation: Operation) -> "Step":
        function = POINTWISE[opcodes.FUNCTIONS[operation.mode]]

        def loop(x: "Any", out: "Any") -> None:
            for at in range(len(x)):
                out[at] = function(x[at])

        return self.looped(operation, loop)

    def clip(self, operation: Operation) -> "Step":
        low, high = operation.p, operation.q

        def loop(x: "Any", out: "Any") -> None:
            for at in range(len(x)):
                value = x[at]
                out[at] = (low if value < low else high if value > high else value) + value * 0.0  # keeps NaN

        return self.looped(operation, loop)

    def looped(self, operation: Operation, loop: "Callable[[Any, Any], None]") -> "Step":
        x, out = self.values[operation.a], self.values[operation.dst]
        return lambda: loop(x, out)

    def reduce(self, operation: Operation) -> "Any":
        _, mode, dst, a, _, _, _, gain, offset = operation
        x = self.values[a]
        reduction = (sum, lambda x: sum(value * value for value in x), min, max)[mode]
        step = bound(_reduce, reduction, x, self.values[dst], (gain, offset))
        # min and max pass over NaN.
        return [self.guard(x, -LARGEST, LARGEST, 0), step] if mode > 1 else step

    def guard(self, x: "Any", low: float, high: float, flag: int, largest: float = LARGEST) -> "Step":
        return bound(self.outside, x, array("f", (low, high, largest)), len(x), flag)

    def check(self, operation: Operation) -> "Step":
        return self.guard(self.values[operation.a], operation.p, operation.q, 1 << operation.mode)

    def screen(self, operation: Operation) -> "list[Step]":
        x = self.values[operation.a]
        squarable = self.guard(x, -LARGEST, LARGEST, 0, 1.8e19)
        return [squarable, bound(_screen, self, x, operation.p, operation.q)]


def _reduce(reduction: "Any", x: "Any", out: "Any", line: "tuple[float, float]") -> None:
    out[0] = reduction(x) * line[0] + line[1]


def _screen(engine: BufferEngine, x: "Any", low: float, high: float) -> int:
    first, last = x[0], x[-1]
    if first == last and _flat(engine, x):
        return FLAT
    return 0 if low <= first <= high and low <= x[len(x) // 2] <= high and low <= last <= high else SCALE


def _flat(engine: BufferEngine, x: "Any") -> bool:
    return not engine.guard(x, x[0], x[0], FLAT)()
