"""Gather the channel cells of a table as numbers, a row at a time."""

import logging
from array import array
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from onprobe.data.cells import COMMA, POINT, is_ambiguous, is_missing, is_number, plain_number, proven_mark
from onprobe.data.files.delimited import Grid, Row
from onprobe.errors import InputError

log = logging.getLogger("onprobe")

_REMEDY = "say which mark is decimal with --decimal point or --decimal comma"


class Values:
    """The `columns` of some `sample` rows show the decimal mark. `name(i)` names the i-th one in messages."""

    def __init__(
        self,
        grid: Grid,
        decimal: str,
        sample: Sequence[Row],
        columns: Sequence[int],
        name: Callable[[int], str],
    ) -> None:
        self._grid, self._name, self._numbers = grid, name, array("d")
        self._told_of_thousands = bool(decimal)
        cells = [row.cells[i] for row in sample for i in columns if i < len(row.cells)]
        context = (cell for row in sample for cell in row.cells)
        self.decimal = decimal or grid.decimal or self._find_decimal(cells, context)

    def add(self, row: Row, cells: Sequence[str]) -> None:
        text = "\0".join(cells)
        if not self.decimal and ("," in text or "." in text):
            self.decimal = self._find_decimal(cells) or POINT
        try:
            if "_" in text or (self.decimal == COMMA and "." in text):
                raise ValueError  # float() would take 1_000 and 1.000, and get them wrong
            plain = text.replace(",", ".").split("\0") if self.decimal == COMMA else cells
            self._numbers.fromlist(list(map(float, plain)))
        except ValueError:
            self._numbers.fromlist([self._number(row, i, cell) for i, cell in enumerate(cells)])

    def matrix(self, width: int) -> np.ndarray:
        return np.frombuffer(self._numbers).reshape(-1, width)

    def _number(self, row: Row, index: int, cell: str) -> float:
        mark = self.decimal or POINT
        if "_" not in cell and ("," if mark == POINT else ".") not in cell:
            try:
                return float(cell.replace(",", "."))
            except ValueError:
                pass  # the general case below is ten times slower
        if (plain := plain_number(cell, mark)) is not None:
            if not self._told_of_thousands and ("," if mark == POINT else ".") in cell and is_ambiguous(cell):
                self._told_of_thousands = True
                log.warning(
                    f"{self._grid.place(row)}: {cell.strip()!r} was read as {plain}, with a thousands mark"
                )
            return float(plain)
        if is_missing(cell) or cell.strip().lstrip("+-").lower() in ("inf", "infinity", "∞"):
            return np.nan
        where = f"{self._grid.place(row)}: {self._name(index)} is {cell.strip()[:40]!r}"
        if is_number(cell):
            raise InputError(f"{where}, but the decimal mark is a {mark}; correct the cell, or {_REMEDY}")
        raise InputError(f"{where}, not a number; leave the cell empty if the value is missing")

    def _find_decimal(self, cells: Sequence[str], context: Iterable[str] = ()) -> str:
        if mark := proven_mark(cells) or proven_mark(context):
            return mark
        doubtful = [cell.strip() for cell in cells if ("," in cell or "." in cell) and is_ambiguous(cell)]
        # 1.234 is taken at face value, unless it stands beside 987.
        has_hundreds = any(len(cell.strip()) == 3 and cell.strip().isdigit() for cell in cells)
        if unsettled := [cell for cell in doubtful if "," in cell or has_hundreds]:
            raise InputError(
                f"{self._grid.source}: {unsettled[0]!r} may hold decimals or thousands; {_REMEDY}"
            )
        return POINT if doubtful else ""
