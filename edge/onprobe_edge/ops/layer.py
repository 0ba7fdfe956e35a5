"""One layer of a network, in integers. docs/reference/optional-operations.md is the specification."""

from array import array
from struct import unpack_from

from onprobe_edge.engine import LARGEST
from onprobe_shared.layout import INT8, INT16, INT32, NO_SLOT, REGISTER
from onprobe_shared.opcodes import CURVE, RELU

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.engine import Step
    from onprobe_edge.image import Operation
    from onprobe_edge.validate import Validator

WIDEST = 32767  # of an activation
MOST_SUM = (1 << 30) - 1  # past this, a 32-bit MicroPython would allocate a long integer


def fits(validator: "Validator", operation: "Operation") -> bool:
    _, mode, dst, a, b, c, d, p, q = operation
    image, size = validator.image, validator.size
    width, rows = size(a, REGISTER), image.length(dst)
    if not (
        mode <= CURVE
        and all(1 <= limit <= WIDEST and limit == int(limit) for limit in (p, q))
        and size(b, INT8) == rows * width
        and size(c, INT32) == 2 * rows
        and image.slot(b).exponent == image.slot(c).exponent == 0
    ):
        return False
    weights, terms = image.raw(b), image.raw(c)
    for row in range(rows):
        bias, divisor = unpack_from("<2i", terms, 8 * row)
        reach = sum(map(abs, unpack_from("%db" % width, weights, row * width)))
        if divisor < 1 or reach * int(p) + abs(bias) + divisor > MOST_SUM:
            return False
    if mode != CURVE:
        return bool(d == NO_SLOT)
    spans = size(d, INT16) - 1
    if spans < 1 or (int(q) + 1) % spans or image.slot(d).exponent:
        return False
    return bool(next(image.numbers(d)) == 0 == min(image.numbers(d)))


def bind(engine: "Any", operation: "Operation") -> "Step":
    if engine.name == "numpy":
        from onprobe_edge.ops import layer_numpy

        return layer_numpy.bind(engine, operation)
    image, (_, mode, dst, a, b, c, d, p, q) = engine.image, operation
    width, rows, most_in, most_out = image.length(a), image.length(dst), int(p), int(q)
    weights, terms, code = image.raw(b), image.raw(c), "%db" % width
    integers = array("h", bytes(2 * width))
    curve = image.raw(d) if mode == CURVE else b""
    span = (most_out + 1) // (len(curve) // 2 - 1)

    def loop(x: "Any", out: "Any") -> None:
        for at in range(width):
            integers[at] = _rounded(x[at], most_in)
        for row in range(rows):
            total, divisor = unpack_from("<2i", terms, 8 * row)
            for weight, integer in zip(unpack_from(code, weights, row * width), integers):
                total += weight * integer
            size = min(_divided(abs(total), divisor), most_out)
            if mode == CURVE:
                left, right = unpack_from("<2h", curve, 2 * (size // span))
                size = _divided(left * span + (right - left) * (size % span), span)
            out[row] = size if total >= 0 else 0 if mode == RELU else -size

    step: "Step" = engine.looped(operation, loop)
    return step


def _rounded(x: float, most: int) -> int:
    size = abs(x)
    if not size <= LARGEST:
        raise ArithmeticError
    whole = most if size >= most else int(size)
    if whole < most and size - whole >= 0.5:  # adding 0.5 first would carry 0.49999997 up, in float32 only
        whole += 1
    return -whole if x < 0 else whole


def _divided(size: int, divisor: int) -> int:
    return (size + divisor // 2) // divisor
