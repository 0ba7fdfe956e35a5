"""One layer of a network, in integers. docs/reference/optional-operations.md is the specification."""

import sys
from struct import unpack_from

from onprobe_edge.engine import optional
from onprobe_shared.layout import INT8, INT16, INT32, NO_SLOT, REGISTER
from onprobe_shared.opcodes import CURVE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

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


def bind(engine: "Any", operation: "Operation") -> "Any":
    # The runtime must stay under 24 KB, and only the small Thumb kernels leave room for the layer's own.
    has_room = engine.name == "viper" and "onprobe_edge.engine.kernels" not in sys.modules
    name = "layer_numpy" if engine.name == "numpy" else "layer_viper" if has_room else "layer_plain"
    return optional(name).bind(engine, operation)
