"""The convex hull under a spectrum, or over it. docs/reference/optional-operations.md is the specification."""

from array import array

from onprobe_edge.engine import LARGEST
from onprobe_shared.layout import FLOAT32, NO_SLOT, REGISTER

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.engine import Engine, Step
    from onprobe_edge.image import Operation
    from onprobe_edge.validate import Validator


def fits(validator: "Validator", operation: "Operation") -> bool:
    _, mode, dst, a, b, c, d, _, _ = operation
    length = validator.size(a, REGISTER)
    if not (mode < 2 and 1 < length == validator.image.length(dst) and b == c == NO_SLOT):
        return False
    if d == NO_SLOT:
        return True
    if validator.size(d, FLOAT32) != length:
        return False
    last = -LARGEST
    for position in validator.image.numbers(d):
        if not last < position <= LARGEST:
            return False
        last = position
    return True


def bind(engine: "Engine", operation: "Operation") -> "Step":
    length, sign = engine.image.length(operation.a), -1 if operation.mode else 1
    positions: "Any" = range(length)
    if operation.d != NO_SLOT:
        positions = array("f", bytes(engine.image.raw(operation.d)))
    corners = array("H", bytes(2 * length))

    def loop(x: "Any", out: "Any") -> None:
        # Andrew's monotone chain. The last corner and the slope that led to it stay in local names.
        top = corners[0] = 0
        corner_at, corner, slope = positions[0], x[0], 0.0
        for channel in range(1, length):
            at, value = positions[channel], x[channel]
            while True:
                onward = sign * (value - corner) / (at - corner_at)
                if not -LARGEST <= onward <= LARGEST:
                    raise ArithmeticError
                if not top or onward > slope:
                    break
                top -= 1
                corner_at, corner = positions[corners[top]], x[corners[top]]
                if top:
                    before = corners[top - 1]
                    slope = sign * (corner - x[before]) / (corner_at - positions[before])
            top += 1
            corners[top], corner_at, corner, slope = channel, at, value, onward

        for edge in range(top):
            first, last = corners[edge], corners[edge + 1]
            corner_at, corner = positions[first], x[first]
            slope = (x[last] - corner) / (positions[last] - corner_at)
            for channel in range(first, last):
                out[channel] = corner + slope * (positions[channel] - corner_at)
        out[length - 1] = x[length - 1]

    return engine.looped(operation, loop)
