"""The engine for MicroPython with neither ulab nor a native emitter: Python loops over float32 arrays."""

from array import array
from struct import unpack_from

from onprobe_edge.engine import LARGEST, Engine
from onprobe_edge.image import Operation
from onprobe_edge.pointwise import POINTWISE
from onprobe_shared import layout, opcodes
from onprobe_shared.flags import FLAT, NOT_FINITE, SCALE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from onprobe_edge.engine import Step


def zeros(length: int, code: str = "f") -> "Any":
    """`length` items of four bytes each."""
    return array(code, bytes(4 * length))


class PlainEngine(Engine):
    """Every register is allocated once, at load."""

    name = "plain"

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

    def rows(self, slot: int, width: int) -> "tuple[Callable[[int], Any], float]":
        """A reader of the rows of a weight array, and the factor still to be applied to them."""
        kind, exponent, _, offset = self.image.slot(slot)
        data, code, size = self.image.data, "<%d%s" % (width, layout.ITEM_CODE[kind]), layout.ITEM_SIZE[kind]
        return (lambda row: unpack_from(code, data, offset + row * width * size)), 2.0**exponent

    def products(self, operation: Operation, width: int, row_step: int, starts: "Any") -> "Step":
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

        return step

    def matrix(self, operation: Operation) -> "Step":
        dst = self.values[operation.dst]
        steps = [self.products(operation, self.image.length(operation.a), 1, bytes(len(dst)))]
        for code, slot in ((opcodes.MULTIPLY, operation.c), (opcodes.ADD, operation.d)):
            if slot != layout.NO_SLOT:
                steps.append(self.combine(code, dst, dst, self.operand(slot), len(dst), 1))
        return sequence(steps)

    def expand(self, operation: Operation) -> "Step":
        scores = self.values[operation.a]
        if operation.c == layout.NO_SLOT:
            return self.transposed(operation, scores)
        scaled = zeros(len(scores))
        scale = self.combine(opcodes.MULTIPLY, scaled, scores, self.operand(operation.c), len(scores), 1)
        return sequence([scale, self.transposed(operation, scaled)])

    def transposed(self, operation: Operation, scores: "Any") -> "Step":
        dst = self.values[operation.dst]
        read_row, scale = self.rows(operation.b, len(dst))

        def step() -> None:
            for row, score in enumerate(scores):
                score *= scale
                for at, weight in enumerate(read_row(row)):
                    dst[at] = dst[at] + weight * score if row else weight * score

        return step

    def kernel(self, operation: Operation) -> "Step":
        return self.products(
            operation, self.image.length(operation.b), 0, range(self.image.length(operation.dst))
        )

    def band(self, operation: Operation) -> "Step":
        width = self.image.length(operation.b) // self.image.length(operation.dst)
        return self.products(operation, width, 1, self.starts(operation.d))

    def starts(self, slot: int) -> "Any":
        return array("H", bytes(self.image.raw(slot)))

    def operand(self, slot: int) -> "Any":
        """A register or a float32 array, in the form that `combine` reads."""
        return self.floats(slot)

    def combine(self, code: int, dst: "Any", a: "Any", b: "Any", length: int, b_step: int) -> "Step":
        def step() -> None:
            for at in range(length):
                x, y = a[at], b[at * b_step]
                if code == opcodes.MULTIPLY:
                    dst[at] = x * y
                elif code == opcodes.DIVIDE:
                    dst[at] = x / y
                else:
                    dst[at] = x + y if code == opcodes.ADD else x - y

        return step

    def add(self, operation: Operation) -> "Step":
        code, _, dst, a, b, _, _, _, _ = operation
        length, b_step = self.image.length(dst), int(self.image.length(b) > 1)
        return self.combine(code, self.values[dst], self.operand(a), self.operand(b), length, b_step)

    subtract = multiply = divide = add

    def function(self, operation: Operation) -> "Step":
        function = POINTWISE[opcodes.FUNCTIONS[operation.mode]]

        def loop(x: "Any", out: "Any") -> None:
            for at, value in enumerate(x):
                out[at] = function(value)

        return self.looped(operation, loop)

    def clip(self, operation: Operation) -> "Step":
        low, high = operation.p, operation.q

        def loop(x: "Any", out: "Any") -> None:
            for at, value in enumerate(x):
                out[at] = (low if value < low else high if value > high else value) + value * 0.0  # keeps NaN

        return self.looped(operation, loop)

    def looped(self, operation: Operation, loop: "Callable[[Any, Any], None]") -> "Step":
        x, out = self.values[operation.a], self.values[operation.dst]
        return lambda: loop(x, out)

    def reduce(self, operation: Operation) -> "Step":
        _, mode, dst, a, _, _, _, gain, offset = operation
        out, x = self.values[dst], self.values[a]
        reduction: "Any" = (sum, lambda x: sum(value * value for value in x), min, max)[mode]
        finite = self.within(x, -LARGEST, LARGEST)

        def step() -> int:
            out[0] = reduction(x) * gain + offset
            return 0 if reduction not in (min, max) or finite() else NOT_FINITE  # those two pass over NaN

        return step

    def within(self, x: "Any", low: float, high: float) -> "Callable[[], Any]":
        return lambda: all(low <= value <= high for value in x)

    def check(self, operation: Operation) -> "Step":
        x, flag = self.values[operation.a], 1 << operation.mode
        within, finite = self.within(x, operation.p, operation.q), self.within(x, -LARGEST, LARGEST)
        return lambda: 0 if within() else flag if finite() else NOT_FINITE

    def screen(self, operation: Operation) -> "Step":
        x, low, high = self.values[operation.a], operation.p, operation.q
        finite, centre = self.within(x, -LARGEST, LARGEST), len(x) // 2

        def step() -> int:
            if not finite():
                return NOT_FINITE
            first, middle, last = x[0], x[centre], x[-1]
            if first == last and min(x) == max(x):
                return FLAT
            return 0 if low <= first <= high and low <= middle <= high and low <= last <= high else SCALE

        return step


def sequence(steps: "list[Step]") -> "Step":
    """One step that runs `steps` until one of them raises a flag."""

    def step() -> "int | None":
        for part in steps:
            raised = part()
            if raised:
                return raised
        return None

    return step if len(steps) > 1 else steps[0]
