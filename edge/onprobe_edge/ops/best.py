"""The best of several scores, and its lead. docs/reference/optional-operations.md is the specification."""

from onprobe_edge.engine import LARGEST
from onprobe_shared.layout import NO_SLOT, REGISTER

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.engine import Engine, Step
    from onprobe_edge.image import Operation
    from onprobe_edge.validate import Validator


def fits(validator: "Validator", operation: "Operation") -> bool:
    _, mode, dst, a, b, c, d, _, _ = operation
    length = validator.size(a, REGISTER)
    return bool(not mode and 1 < length == validator.image.length(dst) - 3 and b == c == d == NO_SLOT)


def bind(engine: "Engine", operation: "Operation") -> "Step":
    length = engine.image.length(operation.a)

    def loop(x: "Any", out: "Any") -> None:
        place, best, second = 0, -LARGEST, -LARGEST
        for at in range(length):
            score = x[at]
            if not -LARGEST <= score <= LARGEST:
                raise ArithmeticError
            if score > best:
                place, best, second = at, score, best
            elif score > second:
                second = score
            out[at] = 0
        out[place] = 1
        out[length], out[length + 1], out[length + 2] = place, best, best - second

    return engine.looped(operation, loop)
