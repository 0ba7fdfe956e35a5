"""Numbers on the wire, read into a float32 array."""

from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

try:
    from onprobe_edge.instruments import _decimals

    kernel: "Any" = _decimals.decimals
except (ImportError, SyntaxError, ValueError):  # CPython; no native emitter; another processor
    kernel = None

LONGEST_FIELD = 64
cursor = array("i", (0, 0))


def number(field: bytes) -> float:
    """As float(), but the same on every Python."""
    value = float(field)
    # MicroPython reads "." and "e5" as zero.
    if len(field) > LONGEST_FIELD or not (value or field.strip().lstrip(b"+-.")[:1].isdigit()):
        raise ValueError("not a number")
    return value


def read_counts(text: bytearray, at: int, end: int, counts: "Any") -> int:
    """Fill `counts` from 16-bit decimal fields, each with its comma. Gives the place after them, or -1."""
    if kernel:
        cursor[0], cursor[1] = at, 0
        kernel(text, cursor, end, counts, len(counts), 1)
        return cursor[0] if cursor[1] == len(counts) else -1
    for index in range(len(counts)):
        comma = text.find(b",", at, end)
        field = bytes(text[at:comma]) if 0 < comma - at <= 5 else b""
        if not field.isdigit() or int(field) > 65535:
            return -1
        counts[index], at = int(field), comma + 1
    return at


def read_words(data: bytearray, high: int, low: int, counts: "Any") -> int:
    """Fill `counts` from 16-bit words, given where the first one's two bytes are. Gives all of them ORed."""
    bits = 0
    for index in range(len(counts)):
        word = data[high + 2 * index] << 8 | data[low + 2 * index]
        counts[index] = word
        bits |= word
    return bits
