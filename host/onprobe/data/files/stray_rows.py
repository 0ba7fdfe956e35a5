"""Doubt the rows of a table that are unlike the rest: more headers, notes, and totals."""

import logging
import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from onprobe.data.cells import censored, is_missing, is_number
from onprobe.data.files.delimited import Grid, Row
from onprobe.data.files.headers import Channels, id_rank, names_axis, parse_label
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError

log = logging.getLogger("onprobe")

_TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|gesamt", re.IGNORECASE)
_SENTENCE = re.compile(r"[^\W\d]{2}:? [^\W\d]{2}|: ")
_STATISTIC = re.compile(r"mean|average|avg|median|std|stdev|sd|min|max", re.IGNORECASE)
_ORANGE_ROLE = re.compile(r"(class|meta|weight|ignore|[cmwi]|\S+=.*)( .*)?")


def is_total(cell: str) -> bool:
    return bool(_TOTAL.fullmatch(cell))


def lower_headers(rows: Sequence[Row], channels: Sequence[int]) -> list[Row]:
    """The rows under the names that still describe the columns: units, or Orange's types and roles."""
    found: list[Row] = []
    for row, below in pairwise(rows[:4]):
        cells = [row.text(i) for i in channels]
        if any(_is_value(cell) or "inf" in cell.lower() for cell in cells if not is_missing(cell)):
            break
        filled = {i: cell for i in range(row.extent) if not is_missing(cell := row.text(i))}
        is_worded = not any(map(_is_value, filled.values()))
        over_numbers = any(is_number(below.text(i)) for i in filled if i or len(filled) > 1 or i in channels)
        are_roles = bool(found) and all(map(_ORANGE_ROLE.fullmatch, filled.values()))
        has_units = not any(map(is_missing, cells)) and len(set(cells)) <= max(1, len(cells) // 4)
        if not (has_units or are_roles or (is_worded and over_numbers and len(set(cells)) == 1)):
            break
        found.append(row)
    return found


class Strays:
    """Tells the rows that are no samples, in a table with one sample a row."""

    def __init__(self, grid: Grid, headers: list[Row], names: list[str], channels: Sequence[int]) -> None:
        self._grid, self._header, self._channels = grid, headers[0], channels
        self._repeats = {_trimmed(row) for row in [*grid.head[: grid.head.index(headers[0])], *headers]}
        self._starts = {cells[0] for cells in self._repeats}
        self._labels = [i for i, name in enumerate(names) if id_rank(name)]
        self._width = max(i for i, name in enumerate(names) if name) + 1
        self._words = [(i, name) for i, name in enumerate(names[: channels[0]]) if name]

    def __contains__(self, row: Row) -> bool:
        start = row.cells[0].strip()
        if start in self._starts and _trimmed(row) in self._repeats:
            return True
        if (
            self._words
            and all(row.text(i) == name for i, name in self._words)
            and len(row.cells) > self._channels[0]
        ):
            return self._is_header_again(row)
        first, last = self._channels[0], self._channels[-1]
        if last < len(row.cells) and row.cells[first].strip() and row.cells[last].strip():
            return False
        filled = [i for i, cell in enumerate(row.cells) if cell.strip()]
        is_short = len(row.cells) <= last
        is_outside = filled[0] >= self._width
        could_be_id = filled[0] in (self._labels or range(min(first, 1))) and not is_short
        is_alone = (
            len(filled) == 1
            and not could_be_id
            and (len(self._channels) > 3 or not first <= filled[0] <= last)
        )
        if not (is_outside or is_alone or (is_short and (len(filled) == 1 or start.startswith("#")))):
            return False
        log.warning(f"{self._grid.place(row)}: left out {row.text(filled[0])[:40]!r}, which has no spectrum")
        return True

    def _is_header_again(self, row: Row) -> bool:
        """Files joined end to end must share their channels, however each writes them."""
        labels = [parse_label(row.text(i)) for i in self._channels]
        steps = np.diff(Channels([], list(filter(None, labels))).axis())
        if not all(labels) or not ((steps > 0).all() or (steps < 0).all()):
            return False
        for i in self._channels:
            ours, theirs = (re.sub(r"[.,]0*$|(?<=[.,]\d)0+$", "", r.text(i)) for r in (self._header, row))
            if ours != theirs:
                raise InputError(
                    f"{self._grid.place(row)} is a second header, with {theirs!r} where the first has {ours!r}; "
                    "save each table in a file of its own"
                )
        return True


def without_strays(spectra: Spectra) -> Spectra:
    """Leave out what only its values give away: totals, sentences, and a second row of channel positions."""
    source, count = spectra.source, len(spectra)
    keep, is_empty = np.ones(count, bool), np.isnan(spectra.values).all(axis=1)
    for row in np.flatnonzero(is_empty).tolist():
        name = spectra.ids[row]
        is_alone = all(cells[row] in ("", name) for cells in spectra.properties.values())
        keep[row] = not (is_alone and _SENTENCE.search(name)) and name != f"row {row + 1}"
    for row in reversed(range(1, count)):
        if keep[row] and not is_total(spectra.ids[row]):
            break
        keep[row] = False
    if count > 2 and len(spectra.axis) >= 8:
        keep[0] &= not _is_second_axis(spectra)
    keep[0] |= not keep.any()
    for row in np.flatnonzero(~keep).tolist():
        log.warning(f"{source}: left out {spectra.ids[row]!r}, which is not a sample")
    if (is_empty & keep).any():
        first = spectra.ids[int((is_empty & keep).argmax())]
        log.warning(f"{source}: {(is_empty & keep).sum()} samples have no spectrum, such as {first!r}")
    spectra = spectra if keep.all() else spectra.rows(keep)
    for name in dict.fromkeys(filter(_STATISTIC.fullmatch, spectra.ids if len(spectra) > 2 else ())):
        log.warning(f"{source}: {name!r} was read as a sample; delete it if it is a summary")
    return spectra


def _is_second_axis(spectra: Spectra) -> bool:
    """Wavenumbers under wavelengths, or the numbers of the pixels: a first row that only rises or only falls."""
    first, others = spectra.values[0], spectra.values[1:50]
    steps = np.diff(first)
    if not ((steps >= 0).all() or (steps <= 0).all()) or first[0] == first[-1]:
        return False
    labels = [spectra.ids[0], *(str(cells[0]) for cells in spectra.properties.values())]
    is_reciprocal = np.allclose(first * spectra.axis, np.median(first * spectra.axis), rtol=0.01, atol=0)
    is_large = np.median(abs(first)) > 20 * np.abs(np.nan_to_num(others)).max()
    is_counting = bool((steps == 1).all()) and not (np.diff(others) == 1).all(axis=1).any()
    return (
        any(map(names_axis, labels))
        or bool(is_large and (is_reciprocal or first.min() >= 100))
        or is_counting
    )


def _is_value(cell: str) -> bool:
    return is_number(cell) or bool(censored(cell))


def _trimmed(row: Row) -> tuple[str, ...]:
    return tuple(cell.strip() for cell in row.cells[: row.extent])
