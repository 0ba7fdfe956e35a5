"""Join a sheet of laboratory values to spectra, by id or by time."""

import logging
import re
from collections.abc import Iterable
from dataclasses import replace
from itertools import zip_longest
from pathlib import Path
from typing import NamedTuple

from onprobe.data.cells import censored, is_missing, is_number, proven_mark
from onprobe.data.files.delimited import Grid, Row, split_lines
from onprobe.data.files.headers import id_rank, is_unnamed
from onprobe.data.files.properties import as_properties
from onprobe.data.files.read_options import MAX_TEXT_BYTES, Options
from onprobe.data.files.text import read_bytes, read_lines
from onprobe.data.files.timed_join import ids_are_no_ids, joined_by_time
from onprobe.data.files.workbook import is_workbook, read_sheets
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError

log = logging.getLogger("onprobe")

_EXTENSION = re.compile(r"\.(csv|tsv|txt|dat|dpt|prn|xlsx?|j?dx|jcm|spc|asd|sed|t[tr]t|jaz|fp)$")
_REPEAT_ENDING = re.compile(r"[.#]\d+$")  # the scans of a sample are soil.0, soil.1 or soil#1, soil#2


class _Sheet(NamedTuple):
    grid: Grid
    header: Row
    body: list[Row]
    key: int
    matches: int


def join_references(spectra: Spectra, path: Path, options: Options) -> Spectra:
    """By id if the sheet has the spectra's ids, and otherwise by time."""
    sheet, key = _find_sheet(path, spectra, options), ""
    keys = [row.text(sheet.key) for row in sheet.body] if sheet else []
    is_timed = not sheet or ids_are_no_ids(spectra, path, options, sheet.header.text(sheet.key), keys)
    if is_timed and (timed := joined_by_time(spectra, path, options)):
        source, columns = timed
    elif sheet:
        source, key = sheet.grid.source, sheet.header.text(sheet.key)
        columns = _joined_by_id(sheet, keys, spectra, options)
    else:
        raise InputError(
            f"{path} has no column, under a header, that holds the spectra's ids ({_some(spectra.ids)}); "
            "if another column of the spectra or the sheet names the samples, give it with --id-column. "
            "To be joined by time, both need a column such as `time`"
        )
    properties: dict[str, Iterable[object]] = dict(spectra.properties)
    for name, joined in columns.items():
        if name in properties and name != key:
            own = spectra.labels(name)
            for sample, ours, theirs in zip(spectra.ids, own, joined, strict=True):
                if ours and theirs and not _agree(ours, theirs):
                    raise InputError(
                        f"{name} of sample {sample} is {ours!r} in {spectra.source}, "
                        f"but {theirs!r} in {source}"
                    )
            joined = [ours or theirs for ours, theirs in zip(own, joined, strict=True)]
        properties[name] = joined
    return replace(
        spectra,
        properties={name: tuple(cells) for name, cells in properties.items()},
        source=f"{spectra.source} with {source}",  # a fault in a column may lie in either
    )


def _joined_by_id(sheet: _Sheet, keys: list[str], spectra: Spectra, options: Options) -> dict[str, list[str]]:
    source, width = sheet.grid.source, max(sheet.header.extent, sheet.key + 1)
    for row in sheet.body:
        if any(cell.strip().isdigit() for cell in row.cells[width:]):
            raise InputError(
                f"{sheet.grid.place(row)} has {row.extent} cells, but the header has {width}; "
                "a separator inside a cell, such as a decimal comma, needs quotation marks round the cell"
            )
    columns = [(sheet.header.text(i), [row.text(i) for row in sheet.body]) for i in range(width)]
    columns = [
        (name, cells)
        for i, (name, cells) in enumerate(columns)
        if not (i == 0 and is_unnamed(name)) and not (i == sheet.key and name.casefold() in ("id", ""))
    ]
    numbers = ((censored(cell) or ("", cell))[1] for _, cells in columns for cell in cells)
    values = as_properties(source, columns, sheet.grid.decimal or proven_mark(numbers), options)
    rows = _match(sheet, keys, spectra.ids)
    return {name: ["" if row is None else cells[row] for row in rows] for name, cells in values.items()}


def _find_sheet(path: Path, spectra: Spectra, options: Options) -> _Sheet | None:
    if is_workbook(read_bytes(path, MAX_TEXT_BYTES, 8)):
        grids = read_sheets(path, options.references_sheet, options.decimal)
    else:
        grids = {"": split_lines(str(path), read_lines(path, options.encoding, MAX_TEXT_BYTES))}
    wanted = {form for name in spectra.ids for form in _forms(name)}
    sheets = {}
    for name, grid in grids.items():
        if len(grids) > 1 and grid.source == spectra.source:
            continue
        rows = list(grid.rows())
        if not rows:
            raise InputError(f"{path} is empty")
        ways = [_locate(grid, way, wanted, options.id_column) for way in (rows, _transposed(rows))]
        if found := [way for way in ways if way]:
            sheets[name] = max(found, key=lambda way: way.matches)
    if len(sheets) > 1:
        raise InputError(
            f"{path}: sheets {', '.join(map(repr, sheets))} all list the samples; "
            "choose with --references-sheet"
        )
    return sheets.popitem()[1] if sheets else None


def _transposed(rows: list[Row]) -> list[Row]:
    width = max((row.extent for row in rows), default=0)
    if width * len(rows) > 10_000_000:
        return []
    columns = zip_longest(*(row.cells[:width] for row in rows if row.extent > 1), fillvalue="")
    return [Row(number, list(cells)) for number, cells in enumerate(columns, 1)]


def _locate(grid: Grid, rows: list[Row], wanted: set[str], id_column: str) -> _Sheet | None:
    """The column that holds most of the ids. Measured values can equal numeric ids, so these need more."""
    best: tuple[tuple[bool, int, int], _Sheet] | None = None
    for key in range(min(50, max((row.extent for row in rows), default=0))):
        hits = [i for i, row in enumerate(rows) if key < len(row.cells) and _loose(row.text(key)) in wanted]
        start = _header_above(rows, hits[0], key, id_column) if hits else None
        if start is None:
            continue
        name, found = rows[start].text(key), {rows[i].text(key) for i in hits}
        is_chosen = bool(id_column) and name == id_column
        if (
            is_chosen
            or id_rank(name)
            or not all(map(is_number, found))
            or (not key and not _names_id(rows[start]))
        ):
            rank = (is_chosen, len(found), id_rank(name))
            if not best or rank > best[0]:
                body = [row for row in rows[start + 1 :] if row.text(key) and row.cells != rows[start].cells]
                best = rank, _Sheet(grid, rows[start], body, key, len(found))
    return best[1] if best else None


def _names_id(header: Row) -> bool:
    return any(map(id_rank, header.cells))


def _header_above(rows: list[Row], first_hit: int, key: int, id_column: str) -> int | None:
    """The row that names the id column; failing that, the first of the fullest rows of words."""
    wordy = [
        i
        for i, row in enumerate(rows[:first_hit])
        if row.extent > 1
        and not any(is_number(cell) or censored(cell.strip()) for cell in row.cells[key + 1 :])
    ]
    named = [
        i
        for i, row in enumerate(rows[:first_hit])
        if row.extent > 1 and (id_rank(row.text(key)) or (id_column and row.text(key) == id_column))
    ]
    if named:
        return named[-1]
    filled = {i: sum(not is_missing(cell) for cell in rows[i].cells) for i in wordy}
    fullest = [i for i in wordy if filled[i] == max(filled.values())]
    return (fullest[-1] if max(filled.values()) == 2 else fullest[0]) if fullest else None


def _match(sheet: _Sheet, keys: list[str], ids: tuple[str, ...]) -> list[int | None]:
    """Each spectrum's row: that with the same id or else, with a warning, the same but for its spelling."""
    source = sheet.grid.source
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for row, key in enumerate(keys):
        exact.setdefault(key, []).append(row)
        loose.setdefault(_loose(key), []).append(row)
    owned = set(ids)
    rows: list[int | None] = []
    for name in ids:
        similar = ([row for row in loose.get(form, []) if keys[row] not in owned] for form in _forms(name))
        found = exact.get(name) or next(filter(None, similar), [])
        for other in found[1:]:
            first, second = sheet.body[found[0]], sheet.body[other]
            if any(
                first.text(i) != second.text(i)
                for i in range(len(sheet.header.cells))
                if sheet.header.text(i)
            ):
                raise InputError(
                    f"{source}: {sheet.grid.row_word}s {first.number} and {second.number} "
                    f"both fit sample {name}, and differ; keep one, or their mean"
                )
        rows.append(found[0] if found else None)
    pairs = [(name, keys[row]) for name, row in zip(ids, rows, strict=True) if row is not None]
    if inexact := [pair for pair in pairs if pair[0] != pair[1]]:
        name, key = inexact[0]
        log.warning(
            f"{source}: {len(inexact)} ids were matched in another spelling, such as {name!r} to {key!r}"
        )
    if lacking := [name for name, row in zip(ids, rows, strict=True) if row is None]:
        log.warning(f"{source} has no row for {len(lacking)} of the {len(ids)} spectra: {_some(lacking)}")
    used = {key for _, key in pairs}
    if spare := [key for key in keys if key not in used]:
        log.warning(f"{source}: {len(spare)} rows have no spectrum: {_some(spare)}")
    return rows


def _loose(name: str) -> str:
    """An id without what file systems and spreadsheets do to it: case, an extension, leading zeros, 12.0."""
    name = _EXTENSION.sub("", name.casefold())
    whole = re.fullmatch(r"0*(\d+)(\.0)?", name)
    return whole[1] if whole else name


def _forms(name: str) -> list[str]:
    return list(dict.fromkeys([_loose(name), _loose(_REPEAT_ENDING.sub("", name))]))


def _agree(ours: str, theirs: str) -> bool:
    try:
        return ours == theirs or float(ours) == float(theirs)
    except ValueError:
        return False


def _some(names: Iterable[str]) -> str:
    listed = list(names)
    return ", ".join(listed[:5]) + (", ..." if len(listed) > 5 else "")
