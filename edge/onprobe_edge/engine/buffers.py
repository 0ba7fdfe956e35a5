"""What the two engines for MicroPython without ulab share: registers that are float32 arrays."""

from array import array
from math import sqrt

from onprobe_edge.engine import LARGEST, Engine
from onprobe_edge.image import Operation
from onprobe_shared import layout, opcodes
from onprobe_shared.flags import FLAT, NOT_FINITE, SCALE, UNUSABLE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from onprobe_edge.engine import Step

    Call = tuple[Any, Any, Any, Any, Any]


def zeros(length: int) -> "Any":
    return array("f", bytes(4 * length))


def run_calls(calls: "list[Call]") -> int:
    """Each is a function and its four arguments. Around a kernel, a closure would take as long as the kernel."""
    flags = 0
    for function, a, b, c, d in calls:
        raised = function(a, b, c, d)
        if raised:
            if raised & UNUSABLE:
                return int(raised)
            flags |= raised
    return flags


def as_call(step: "Step") -> "Call":
    return _call, step, None, None, None


class BufferEngine(Engine):
    """Every register is allocated once, at load. A subclass adds the arithmetic.

    Its steps are the calls of `run_calls`, and a Step is made into one.
    """

    run_calls = staticmethod(run_calls)
    # As in kernels.py.
    gather: "Callable[[Any, Any, Any, int], None]"
    outside: "Callable[[Any, Any, int, int], int]"

    def combine(self, code: int, dst: "Any", a: "Any", b: "Any", length: int, b_step: int) -> "Call":
        """dst[i] = a[i] with b[i * b_step], by the operation `code`."""
        raise NotImplementedError

    def transposed(self, operation: Operation, scores: "Any") -> "list[Call]":
        raise NotImplementedError

    def operand(self, slot: int) -> "Any":
        """A register or an array of the table, in the form that `combine` and `gather` read."""
        raise NotImplementedError

    def prepare(self) -> None:
        image = self.image
        for index in range(image.slot_count):
            if image.kind(index) == layout.REGISTER and self.values[index] is None:
                self.values[index] = zeros(image.length(index))
        self.input = memoryview(self.values[0])

    def bind(self, operation: Operation) -> "Any":
        step = super().bind(operation)
        return as_call(step) if callable(step) else step

    def accept(self, numbers: "Any") -> None:
        if isinstance(numbers, array) and isinstance(numbers[0], float):
            try:
                self.input[:] = numbers
                return
            except ValueError:  # doubles
                pass
        # From bytes, array() would copy the memory instead of the numbers.
        self.input[:] = array("f", list(numbers) if isinstance(numbers, (bytes, bytearray)) else numbers)

    def run(self, numbers: "Any") -> int:
        if numbers is not self.values[0]:
            self.accept(numbers)
        try:
            return self.run_calls(self.steps)
        except ArithmeticError:  # Python's own floats raise where arrays give infinity
            return NOT_FINITE

    def scale(self, floats: "Any", factor: float) -> None:
        run_calls([self.combine(opcodes.MULTIPLY, floats, floats, array("f", [factor]), len(floats), 0)])

    def scalar(self, slot: int) -> float:
        number: float = self.values[slot][0]
        return number

    def triple(self, slot: int) -> "tuple[float, ...]":
        x = self.values[slot]
        return x[0], x[1], x[2]

    def take(self, operation: Operation) -> "Call":
        _, _, dst, a, b, _, _, _, _ = operation
        return self.gather, self.values[a], self.operand(b), self.values[dst], self.image.length(b) // 2

    def join(self, operation: Operation) -> "list[Call]":
        _, _, dst, a, b, _, _, _, _ = operation
        dst, head = memoryview(self.values[dst]), self.image.length(a)
        return [
            (self.gather, self.operand(slot), array("H", (0, len(part))), part, 1)
            for slot, part in ((a, dst[:head]), (b, dst[head:]))
        ]

    def expand(self, operation: Operation) -> "list[Call]":
        scores = self.values[operation.a]
        if operation.c == layout.NO_SLOT:
            return self.transposed(operation, scores)
        scaled = zeros(len(scores))
        scale = self.combine(opcodes.MULTIPLY, scaled, scores, self.operand(operation.c), len(scores), 1)
        return [scale] + self.transposed(operation, scaled)

    def add(self, operation: Operation) -> "Any":
        code, _, dst, a, b, _, _, _, _ = operation
        out = self.values[dst]
        return self.combine(code, out, self.operand(a), self.operand(b), len(out), self.image.length(b) > 1)

    subtract = multiply = divide = add

    def function(self, operation: Operation) -> "Any":
        x, out, name = self.values[operation.a], self.values[operation.dst], opcodes.FUNCTIONS[operation.mode]
        if name == "sqrt":  # most tables need no other, and an import takes a Pico 8 ms
            return [self.guard(x, 0, LARGEST, NOT_FINITE), (_map, x, out, len(x), sqrt)]
        from onprobe_edge.engine.pointwise import POINTWISE

        return _map, x, out, len(x), POINTWISE[name]

    def clip(self, operation: Operation) -> "list[Call]":
        _, _, dst, a, _, _, _, low, high = operation
        x = self.values[a]
        return [self.guard(x, -LARGEST, LARGEST, 0), (_clip, x, self.values[dst], low, high)]

    def looped(self, operation: Operation, loop: "Callable[[Any, Any], None]") -> "Any":
        x, out = self.values[operation.a], self.values[operation.dst]
        return lambda: loop(x, out)

    def reduce(self, operation: Operation) -> "list[Call]":
        _, mode, dst, a, _, _, _, gain, offset = operation
        x = self.values[a]
        reduction = (sum, lambda x: sum(value * value for value in x), min, max)[mode]
        call = _reduce, reduction, x, self.values[dst], (gain, offset)
        # min and max pass over NaN.
        return [self.guard(x, -LARGEST, LARGEST, 0), call] if mode > 1 else [call]

    def guard(self, x: "Any", low: float, high: float, flag: int, largest: float = LARGEST) -> "Call":
        return self.outside, x, array("f", (low, high, largest)), len(x), flag

    def check(self, operation: Operation) -> "Call":
        return self.guard(self.values[operation.a], operation.p, operation.q, 1 << operation.mode)

    def screen(self, operation: Operation) -> "list[Call]":
        _, _, _, a, _, _, _, low, high = operation
        x, ends = self.values[a], zeros(3)
        return self.squarable(a) + [
            (self.gather, x, array("H", (0, 1, len(x) // 2, 1, len(x) - 1, 1)), ends, 3),
            (_flat, self, x, ends, None),
            self.guard(ends, low, high, SCALE),
        ]

    def squarable(self, slot: int) -> "list[Call]":
        raise NotImplementedError


def _call(step: "Any", b: None, c: None, d: None) -> "Any":
    return step()


def _map(x: "Any", out: "Any", count: int, function: "Any") -> None:
    for at in range(count):
        out[at] = function(x[at])


def _clip(x: "Any", out: "Any", low: float, high: float) -> None:
    for at in range(len(x)):
        value = x[at]
        out[at] = low if value < low else high if value > high else value


def _reduce(reduction: "Any", x: "Any", out: "Any", line: "tuple[float, float]") -> None:
    out[0] = reduction(x) * line[0] + line[1]


def _flat(engine: BufferEngine, x: "Any", ends: "Any", _: None) -> int:
    return FLAT if ends[0] == ends[2] and not run_calls([engine.guard(x, x[0], x[0], FLAT)]) else 0
