# mypy: disable-error-code="name-defined, no-any-return"
# ruff: noqa: F821  (the viper compiler provides ptr16 and ptr32)
"""The integer layer around the engine's own dot products. layer_plain.py says the same in Python."""

import micropython

from onprobe_edge.engine.buffers import as_call, zeros
from onprobe_shared.opcodes import CURVE, RELU

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


@micropython.viper
def rounded(x: ptr32, fixed: ptr32, count: int, most: int) -> int:
    """Floats to whole numbers, placed where 8-bit weights lose none of their bits."""
    fixed[0] = -7
    while count:
        bits = x[count - 1]
        shift = 149 - ((bits >> 23) & 255)
        if shift == -106:
            return 1
        size = (
            0 if shift > 23 else most if shift < 0 else ((((bits & 0x7FFFFF) | 0x800000) >> shift) + 1) >> 1
        )
        size = (most if size > most else size) << 7
        fixed[count] = 0 - size if bits >> 31 else size
        count -= 1
    return 0


@micropython.viper
def activate(wide: ptr32, terms: ptr32, curve: ptr16, i: int, most: int, span: int, sign: int):  # type: ignore[no-untyped-def]
    """In place, for `i` / 2 rows. `span` is 0 without a curve, and a negative result is multiplied by `sign`."""
    while i:
        i -= 2
        size = (wide[i + 1] << 16) + wide[i + 2] + terms[i]
        negative = (size >> 31) & 1
        size = (((0 - size if negative else size) & 0x3FFFFFFF) + (terms[i + 1] >> 1)) // terms[i + 1]
        size = most if size > most else size
        if span:
            at = size // span
            size = curve[at] + ((curve[at + 1] - curve[at]) * (size - at * span) + (span >> 1)) // span
        size = size * sign if negative else size
        wide[i + 1] = size >> 16
        wide[i + 2] = size & 0xFFFF


def bind(engine: "Any", operation: "Any") -> "Any":
    _, mode, dst, a, b, c, d, p, q = operation
    image, x, dst = engine.image, engine.values[a], engine.values[dst]
    fixed, terms, curve = zeros(1 + len(x)), image.raw(c), image.raw(d if mode == CURVE else c)
    products, pack = engine.dots(dst, fixed, image.raw(b), 0, (len(x), 1, len(x), 1, 0))
    span = (int(q) + 1) // (len(curve) // 2 - 1) if mode == CURVE else 0
    job = pack[1], terms, curve, 2 * len(dst), int(q), span, (mode == RELU) - 1
    return [(rounded, x, fixed, len(x), int(p)), products, as_call(lambda: activate(*job)), pack]
