"""The operations that read the same in NumPy and in ulab. A register of one number is a scalar."""

from onprobe_edge.engine import LARGEST, Engine
from onprobe_edge.image import Operation
from onprobe_shared import layout, opcodes
from onprobe_shared.flags import FLAT, NOT_FINITE, SCALE, UNUSABLE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable
    from typing import Any

    from onprobe_edge.engine import Step


class ArrayEngine(Engine):
    """Nothing here works in place: a register may be a view of the caller's spectrum or of the table."""

    np: "Any"

    def floats(self, slot: int) -> "Any":
        """A float32 array of the table as a vector."""
        raise NotImplementedError

    def pointwise(self, name: str, scalar: bool) -> "Callable[[Any], Any]":
        raise NotImplementedError

    def reduction(self, name: str) -> "Callable[[Any], Any]":
        """NaN anywhere gives NaN."""
        raise NotImplementedError

    def zeros(self, length: int) -> "Any":
        return self.np.zeros(length)

    def indexable(self, vector: "Any") -> "Any":
        return vector

    def joined(self, parts: "list[Any]") -> "Any":
        """Scalars and vectors, end to end."""
        raise NotImplementedError

    def scale(self, floats: "Any", factor: float) -> None:
        for at in range(len(floats)):
            floats[at] *= factor

    def scalar(self, slot: int) -> float:
        return float(self.values[slot])

    def triple(self, slot: int) -> "tuple[float, ...]":
        return tuple(self.values[slot])

    def run(self, numbers: "Any") -> int:
        self.accept(numbers)
        flags = 0
        try:
            for step in self.steps:
                raised = step()
                if raised:
                    if raised & UNUSABLE:
                        return raised
                    flags |= raised
        except ArithmeticError:  # Python's own floats raise where arrays give infinity
            return NOT_FINITE
        return flags

    def constant(self, slot: int) -> "Any":
        vector = self.floats(slot)
        return vector[0] if len(vector) == 1 else vector

    def operands(self, operation: Operation) -> "tuple[list[Any], int, int, int]":
        for slot in (operation.a, operation.b):
            if self.values[slot] is None and self.image.slot(slot).kind == layout.FLOAT32:
                self.values[slot] = self.constant(slot)
        return self.values, operation.dst, operation.a, operation.b

    def apply(self, operation: Operation, function: "Callable[[Any], Any]") -> "Step":
        values, dst, a = self.values, operation.dst, operation.a

        def step() -> None:
            values[dst] = function(values[a])

        return step

    def places(self, operation: Operation) -> "list[int]":
        """Those that a `take` reads."""
        runs = self.image.copy(operation.b)
        return [runs[at] + offset for at in range(0, len(runs), 2) for offset in range(runs[at + 1])]

    def take(self, operation: Operation) -> "Step":
        runs = self.image.copy(operation.b)
        if len(runs) == 2:
            first, last = runs[0], runs[0] + runs[1]
            return self.apply(operation, (lambda x: x[first]) if runs[1] == 1 else (lambda x: x[first:last]))
        if 2 * len(runs) > self.image.length(operation.dst):  # short runs, for which slices would not pay
            places, as_vector = self.places(operation), self.np.array
            return self.apply(operation, lambda x: as_vector([x[at] for at in places]))
        spans = [(runs[at], runs[at] + runs[at + 1]) for at in range(0, len(runs), 2)]
        return self.apply(operation, lambda x: self.joined([x[start:stop] for start, stop in spans]))

    def join(self, operation: Operation) -> "Step":
        values, dst, a, b = self.operands(operation)

        def step() -> None:
            values[dst] = self.joined([values[a], values[b]])

        return step

    def add(self, operation: Operation) -> "Step":
        values, dst, a, b = self.operands(operation)

        def step() -> None:
            values[dst] = values[a] + values[b]

        return step

    def subtract(self, operation: Operation) -> "Step":
        values, dst, a, b = self.operands(operation)

        def step() -> None:
            values[dst] = values[a] - values[b]

        return step

    def multiply(self, operation: Operation) -> "Step":
        values, dst, a, b = self.operands(operation)

        def step() -> None:
            values[dst] = values[a] * values[b]

        return step

    def divide(self, operation: Operation) -> "Step":
        values, dst, a, b = self.operands(operation)

        def step() -> None:
            values[dst] = values[a] / values[b]

        return step

    def function(self, operation: Operation) -> "Step":
        scalar = self.image.length(operation.a) == 1
        return self.apply(operation, self.pointwise(opcodes.FUNCTIONS[operation.mode], scalar))

    def clip(self, operation: Operation) -> "Step":
        # Adding zero times x keeps NaN, which ulab's clip would turn into a limit.
        clip, low, high = self.np.clip, operation.p, operation.q
        return self.apply(operation, lambda x: clip(x, low, high) + x * 0.0)

    def looped(self, operation: Operation, loop: "Callable[[Any, Any], None]") -> "Step":
        length, scalar = self.image.length(operation.dst), self.image.length(operation.a) == 1

        def function(x: "Any") -> "Any":
            out = self.zeros(length)
            loop([float(x)] if scalar else self.indexable(x), out)
            return out if length > 1 else out[0]

        return self.apply(operation, function)

    def reduce(self, operation: Operation) -> "Step":
        values, (_, mode, dst, a, _, _, _, gain, offset) = self.values, operation
        reduction = self.reduction(opcodes.REDUCTIONS[mode])

        def step() -> None:
            values[dst] = reduction(values[a]) * gain + offset

        return step

    def check(self, operation: Operation) -> "Step":
        values, (_, bit, _, a, _, _, _, low, high) = self.values, operation
        least, most = map(self.reduction, ("min", "max"))

        def scalar() -> int:
            x = values[a]
            return 0 if low <= x <= high else 1 << bit if -LARGEST <= x <= LARGEST else NOT_FINITE

        def vector() -> int:
            lowest, highest = least(values[a]), most(values[a])
            if low <= lowest and highest <= high:
                return 0
            return 1 << bit if lowest >= -LARGEST and highest <= LARGEST else NOT_FINITE

        return scalar if self.image.length(a) == 1 else vector

    def screen(self, operation: Operation) -> "Step":
        values, (_, _, _, a, _, _, _, low, high) = self.values, operation
        least, most, squares = map(self.reduction, ("min", "max", "sumsq"))
        centre = self.image.length(a) // 2

        def step() -> int:
            x = values[a]
            if not squares(x) <= LARGEST:
                return NOT_FINITE
            first, middle, last = x[0], x[centre], x[-1]
            if first == last and least(x) == most(x):
                return FLAT
            return 0 if low <= first <= high and low <= middle <= high and low <= last <= high else SCALE

        return step
