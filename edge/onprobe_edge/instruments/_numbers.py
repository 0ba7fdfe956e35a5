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
BATCH = 32  # fields that are split at once; a whole frame of them would not fit a small heap
cursor = array("i", (0, 0))


def number(field: bytes) -> float:
    """As float(), but the same on every Python."""
    value = float(field)
    # MicroPython reads "." and "e5" as zero.
    if len(field) > LONGEST_FIELD or not (value or field.strip().lstrip(b"+-.")[:1].isdigit()):
        raise ValueError("not a number")
    return value


def read_decimals(text: bytes, end: int, numbers: "Any", index: int) -> "tuple[int, int]":
    """Fill `numbers` from `index` on with as many fields as can be had quickly, which may be none.

    Gives the place in `text` and the index that come next.
    """
    if not kernel:
        return 0, index
    cursor[0], cursor[1] = 0, index
    kernel(text, cursor, end, numbers, len(numbers), 0)
    return cursor[0], cursor[1]


def read_counts(text: bytearray, at: int, end: int, counts: "Any") -> int:
    """Fill `counts` from 16-bit decimal fields, each with its comma. Gives the place after them, or -1."""
    if kernel:
        cursor[0], cursor[1] = at, 0
        kernel(text, cursor, end, counts, len(counts), 1)
        return cursor[0] if cursor[1] == len(counts) else -1
    for first in range(0, len(counts), BATCH):
        size = min(BATCH, len(counts) - first)
        fields = bytes(text[at : min(end, at + 6 * size)]).split(b",", size)[:-1]
        digits = b"".join(fields)
        if len(fields) < size or not (all(fields) and digits.isdigit()) or max(map(len, fields)) > 5:
            return -1
        values = list(map(int, fields))
        if max(values) > 65535:
            return -1
        counts[first : first + size] = array("f", values)
        at += len(digits) + size
    return at


def read_words(data: "Any", high: int, low: int, counts: "Any") -> int:
    """Fill `counts` from 16-bit words, given where the first one's two bytes are. Gives all of them ORed."""
    bits = 0
    for index in range(len(counts)):
        word = data[high + 2 * index] << 8 | data[low + 2 * index]
        counts[index] = word
        bits |= word
    return bits
