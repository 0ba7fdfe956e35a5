"""The functions of `_decimals` where there is no machine code: many fields at once, by a built-in parser."""

import sys
from array import array
from json import loads
from struct import pack_into

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

on_cpython = sys.implementation.name == "cpython"
try:
    np: "Any" = __import__("numpy") if on_cpython else __import__("ulab").numpy
except ImportError:
    np = None

# Bytes that are parsed at once. Their numbers take several times as much heap, which a plain board lacks.
at_once = 2048 if np else 256
ones: "Any" = np.ones(at_once, dtype=np.uint8) if np else None
DIGITS = b"0123456789,"
DECIMALS = DIGITS + b".-+e"
SHORT_FIELD = 64  # one that is not shorter is left to the caller


def read_decimals(text: bytearray, end: int, numbers: "Any", index: int) -> "tuple[int, int]":
    fields, count = _first(bytes(memoryview(text)[:end]), len(numbers) - index)
    if _read_digits(fields, count, numbers, index, 48) or _read_any(fields, count, numbers, index):
        return len(fields) + 1, index + count
    return 0, index


def read_counts(text: bytearray, at: int, end: int, counts: "Any") -> int:
    index = 0
    while index < len(counts):
        fields, count = _first(bytes(memoryview(text)[at : min(end, at + at_once)]), len(counts) - index)
        if not _read_digits(fields, count, counts, index, 16):
            each = fields.split(b",")
            if not all(field.isdigit() and len(field) <= 5 and int(field) < 65536 for field in each):
                return -1
            counts[index : index + count] = array("f", map(int, each))
        at, index = at + len(fields) + 1, index + count
    return at


def byte_sum(view: memoryview) -> int:
    if np:  # ulab's own sum is a mean times the count, which float32 would round
        return int(np.dot(np.frombuffer(view, dtype=np.uint8), ones[: len(view)])) & 255
    return sum(view) & 255


def scan(text: "Any", at: int, end: int, letter: int) -> int:
    if isinstance(text, memoryview):
        text = bytes(text)
    for wanted in (b"\n", b"\r", bytes((letter,))):
        found = text.find(wanted, at, end)
        end = end if found < 0 else found
    return max(at, end)


def skip(text: bytearray, at: int, end: int, count: int) -> int:
    for _ in range(count):
        at = text.find(b",", at, end) + 1
        if not at:
            return -1
    return at


def plain(text: memoryview, count: int) -> int:
    return 0  # the caller's own test is as quick


def _first(text: bytes, most: int) -> "tuple[bytes, int]":
    """Up to `most` of the fields that a comma ends, without the last comma; and their number."""
    found = text.count(b",")
    count = min(found, most)
    return text.rsplit(b",", 1 + found - count)[0] if count > 0 else b"", count


def _read_digits(fields: bytes, count: int, numbers: "Any", index: int, bits: int) -> bool:
    """Whole numbers of at most `bits` bits. A leading zero could hide any length, so it is left to others."""
    if fields[:1] in b",0" or fields[-1:] == b"," or b",0" in fields:
        return False
    if on_cpython:
        if fields.translate(None, DIGITS) or b",," in fields:
            return False
        values = np.fromstring(fields, np.int64, sep=",")
        np.frombuffer(numbers, np.float32)[index : index + count] = values
        return not values[values.argmax()] >> bits
    if fields.strip(DIGITS) or not _load(fields, count, numbers, index):
        return False
    if np:  # the high half of a positive float32 rises with it, whichever floats ulab itself has
        halves = np.frombuffer(numbers, dtype=np.uint16)[2 * index + 1 : 2 * (index + count) : 2]
        return bool(np.max(halves) < 127 + bits << 7)
    return bool(max(numbers[index : index + count]) < 1 << bits)


def _read_any(fields: bytes, count: int, numbers: "Any", index: int) -> bool:
    # MicroPython reads "-." and "-e1" as zero.
    if not fields or fields.strip(DECIMALS) or b"-." in fields or b"-e" in fields:
        return False
    at, last, rfind = 0, len(fields) - SHORT_FIELD, fields.rfind
    while at <= last:
        at = rfind(b",", at, at + SHORT_FIELD) + 1
        if not at:
            return False
    return _load(fields, count, numbers, index)


def _load(fields: bytes, count: int, numbers: "Any", index: int) -> bool:
    try:
        values = loads(b"".join((b"[", fields, b"]")))
        if len(values) != count:  # MicroPython passes over an empty field
            return False
        pack_into("%df" % count, numbers, 4 * index, *values)  # many times faster than making an array
    except (ValueError, OverflowError):
        return False
    return True
