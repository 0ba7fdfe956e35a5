"""Numbers on the wire, read into a float32 array."""

from struct import pack_into, unpack_from

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

try:
    from onprobe_edge.instruments import _decimals

    parser: "Any" = _decimals
except (ImportError, SyntaxError, ValueError):  # CPython; no native emitter; another processor
    from onprobe_edge.instruments import _bulk

    parser = _bulk

LONGEST_FIELD = 64
BATCH = 32  # words that are unpacked at once; after months, a heap may have no gap for a longer tuple


def number(field: bytes) -> float:
    """As float(), but the same on every Python."""
    value = float(field)
    # MicroPython reads "." and "e5" as zero.
    if len(field) > LONGEST_FIELD or not (value or field.strip().lstrip(b"+-.")[:1].isdigit()):
        raise ValueError("not a number")
    return value


def read_words(data: "Any", at: int, order: str, counts: "Any") -> None:
    """Fill `counts`, whose length is a multiple of BATCH, from 16-bit words in the byte order "<" or ">"."""
    shape = "%s%dH" % (order, BATCH)
    for first in range(0, len(counts), BATCH):
        pack_into("%df" % BATCH, counts, 4 * first, *unpack_from(shape, data, at + 2 * first))
