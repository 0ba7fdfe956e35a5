"""The integer layer in Python, for MicroPython wherever layer_viper.py does not serve."""

from array import array
from struct import unpack_from

from onprobe_edge.engine import LARGEST
from onprobe_shared.opcodes import CURVE, RELU

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.engine import Step
    from onprobe_edge.image import Operation


def bind(engine: "Any", operation: "Operation") -> "Step":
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
