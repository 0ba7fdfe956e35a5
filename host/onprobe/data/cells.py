"""What a cell of a table says: a number in either notation, nothing, or a detection limit."""

import re
from collections.abc import Iterable

POINT, COMMA = "point", "comma"

_SIGNS = str.maketrans({"−": "-", "–": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "’": "'", "．": "."})
_NUMBER = {
    mark: re.compile(
        rf"([+-]?)(?={decimal}?\d)(\d*|[1-9]\d{{0,2}}(?:[{thousands} ']\d{{3}})+)"
        rf"({decimal}\d*)?([eE][+-]?\d+)?"
    )
    for mark, decimal, thousands in [(POINT, r"\.", ","), (COMMA, ",", ".")]
}
_EITHER_NOTATION = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MISSING = re.compile(
    r"|n[./]? ?a\.?|<na>|[+-]?nan|null|none|missing|[-–—.?*]+|#[a-z/0]+[!?]?|err:\d+", re.IGNORECASE
)
_NOT_DETECTED = re.compile(
    r"n[./]? ?[dn]\.?|b\.?d\.?l?\.?|not detected|trace|(<|below) ?[a-z. ]+|lo[dq]", re.IGNORECASE
)
_LIMIT = re.compile(r"([<>]=?|[≤≥])\s*(.+)")


def plain_number(cell: str, mark: str) -> str | None:
    """The cell as `float` reads it, or None if it is no number with this decimal mark."""
    match = _NUMBER[mark].fullmatch(cell.strip().translate(_SIGNS))
    if not match:
        return None
    sign, whole, fraction, exponent = match.groups("")
    return sign + re.sub(r"\D", "", whole) + fraction.replace(",", ".") + exponent


def is_number(cell: str) -> bool:
    return plain_number(cell, POINT) is not None or plain_number(cell, COMMA) is not None


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell.strip()))


def is_ambiguous(cell: str) -> bool:
    """Whether the mark may be decimal or separate thousands, as in 1,234 and 1.234."""
    return bool(_EITHER_NOTATION.fullmatch(cell.strip().translate(_SIGNS)))


def proven_mark(cells: Iterable[str]) -> str:
    """The decimal mark of the first cell that is a number in one notation only; empty without one."""
    for cell in cells:
        if "." in cell or "," in cell:
            marks = [mark for mark in _NUMBER if plain_number(cell, mark) is not None]
            if len(marks) == 1:
                return marks[0]
    return ""


def censored(cell: str) -> tuple[str, str] | None:
    """The side ("<" or ">") and the limit of a value beyond a method's range. `n.d.` has no limit."""
    if is_missing(cell):
        return None
    if (match := _LIMIT.fullmatch(cell)) and is_number(match[2]):
        return ("<" if match[1][0] in "<≤" else ">"), match[2]
    return ("<", "") if _NOT_DETECTED.fullmatch(cell) else None
