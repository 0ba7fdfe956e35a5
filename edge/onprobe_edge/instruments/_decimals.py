# mypy: disable-error-code="name-defined"
# ruff: noqa: F821  (the viper compiler provides ptr8 and ptr32)
"""Decimal text to float32 without an allocation. No intermediate passes 31 bits."""

from array import array

import micropython

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

at_once = 1024  # bytes that a driver takes from its stream
cursor = array("i", (0, 0, 0, 0))


def read_decimals(text: bytearray, end: int, numbers: "Any", index: int) -> "tuple[int, int]":
    """Fill `numbers` from `index` on with as many fields as can be had quickly, which may be none.

    Gives the place in `text` and the index that come next.
    """
    cursor[0], cursor[1] = 0, index
    cursor[2], cursor[3] = len(numbers), 0
    decimals(text, cursor, numbers, end)
    return cursor[0], cursor[1]


def read_counts(text: bytearray, at: int, end: int, counts: "Any") -> int:
    """Fill `counts` from 16-bit decimal fields, each with its comma. Gives the place after them, or -1."""
    cursor[0], cursor[1] = at, 0
    cursor[2], cursor[3] = len(counts), 1
    decimals(text, cursor, counts, end)
    return cursor[0] if cursor[1] == len(counts) else -1


def byte_sum(view: memoryview) -> int:
    """Modulo 256."""
    return total(view, len(view)) & 255


@micropython.viper
def decimals(text: ptr8, cursor: ptr32, numbers: ptr32, end: int):  # type: ignore[no-untyped-def]
    """Read fields such as `-12.5,` into `numbers`, and stop before the first that is anything else.

    `cursor` holds the place in `text` and the place in `numbers`, which both move on; the length of `numbers`;
    and whether a field must be a count: up to five digits, and at most 65535.
    """
    at = cursor[0]
    index = cursor[1]
    while index < cursor[2] and at < end:
        first = at
        negative = int(text[at] == 45)
        at += negative
        value = 0
        digits = 0
        point = 0
        exponent = 126
        divisor = 1
        while at < end:
            digit = text[at] - 48
            if digit == -2 and not point:
                point = 1
            elif digit < 0 or digit > 9:
                break
            elif value < 100000000:
                value = value * 10 + digit
                digits += 1
                if point:  # a tenth is a fifth of a half
                    if exponent == 114:
                        return
                    divisor *= 5
                    exponent -= 1
            elif not point:
                return
            at += 1
        if at == end or text[at] != 44 or not digits or at - first > 24:
            return
        if cursor[3] and (negative or point or digits > 5 or value > 65535):
            return
        bits = 0
        if value and divisor == 1 and value < 0x1000000:
            exponent += 23
            while value < 0x800000:
                value <<= 1
                exponent -= 1
            bits = (exponent << 23) + value
        elif value:
            while value < divisor:
                value <<= 1
                exponent -= 1
            while divisor <= value >> 1:
                divisor <<= 1
                exponent += 1
            while bits < 0x1000000:  # long division, to one bit more than float32 holds
                bits <<= 1
                if value >= divisor:
                    value -= divisor
                    bits += 1
                value <<= 1
            if value or bits & 2:  # a tie goes to the even neighbour
                bits += 1
            bits = (exponent << 23) + (bits >> 1)
        numbers[index] = bits | (negative << 31)
        at += 1
        index += 1
        cursor[0] = at
        cursor[1] = index


@micropython.viper
def scan(text: ptr8, at: int, end: int, letter: int) -> int:
    """The place of the first CR, LF or `letter` from `at` on, or `end`."""
    while at < end and text[at] != letter and text[at] != 13 and text[at] != 10:
        at += 1
    return at


@micropython.viper
def skip(text: ptr8, at: int, end: int, count: int) -> int:
    """The place after so many commas from `at` on, or -1 if there are fewer."""
    while count:
        if at >= end:
            return -1
        count -= int(text[at] == 44)
        at += 1
    return at


@micropython.viper
def total(text: ptr8, count: int) -> int:
    found = 0
    while count:
        count -= 1
        found += text[count]
    return found


@micropython.viper
def plain(text: ptr8, count: int) -> int:
    """Whether it has only digits, commas, points and minus signs."""
    while count:
        count -= 1
        if text[count] < 44 or text[count] > 57 or text[count] == 47:
            return 0
    return 1


try:  # on ARM, the same in Thumb
    from onprobe_edge.instruments._decimals_thumb import decimals, plain, scan, skip, total  # noqa: F401
except (ImportError, SyntaxError, ValueError):
    pass
