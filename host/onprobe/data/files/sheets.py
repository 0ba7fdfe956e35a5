"""Read a table that holds no spectra, such as a laboratory sheet or a list of visits, as columns of text."""

import csv
import logging
import re
from collections import Counter
from pathlib import Path

from onprobe.data.cells import censored, is_missing, is_number, proven_mark
from onprobe.data.files.delimited import Grid, Row, split_lines
from onprobe.data.files.headers import is_unnamed
from onprobe.data.files.orientation import counts_rows
from onprobe.data.files.properties import as_properties
from onprobe.data.files.read_options import MAX_TEXT_BYTES, Options
from onprobe.data.files.text import read_bytes, read_lines
from onprobe.data.files.workbook import is_workbook, read_sheets
from onprobe.data.times.finding import names_time
from onprobe.data.times.spellings import is_bare_number, parse, tidy
from onprobe.data.times.zones import zone_in_header
from onprobe.errors import InputError

log = logging.getLogger("onprobe")

_NO_SEPARATOR = "\x1f"


def read_columns(path: Path, options: Options, sheet: str = "") -> tuple[str, dict[str, list[str]]]:
    """The table's name for messages, and its cells by header. A list of times may lack its header."""
    grid = _grid(Path(path), options, sheet)
    rows = list(grid.rows())
    start = _find_header(rows)
    body = rows if start is None else rows[start + 1 :]
    names = _made_up_names(rows[0]) if start is None else [*map(rows[start].text, range(rows[start].extent))]
    names[0] = names[0].lstrip("# ")
    headers = [] if start is None else [rows[start].cells]
    while len(body) > 1 and len(names) > 1 and len(headers) < 3 and _is_units(body[0]):
        units, *body = body  # of which a zone or an order of dates matters
        headers.append(units.cells)
        for i, unit in enumerate(map(units.text, range(len(names)))):
            names[i] += f" ({unit})" * bool(zone_in_header(unit) or "yy" in unit.lower())
    body = [row for row in body if row.cells not in headers]
    body = [row for row in body if not _is_note(grid, row, len(names), row is body[-1])]
    is_wider = body and all(len(row.cells) == row.extent == len(names) + 1 for row in body)
    if is_wider and counts_rows([row.text(0) for row in body]):
        names.insert(0, "")  # R writes no header above its row numbers
    for row in body:
        if grid.row_word == "line" and any(cell.strip().isdigit() for cell in row.cells[len(names) :]):
            raise InputError(
                f"{grid.place(row)} has {row.extent} cells, but the header has {len(names)}; "
                "a separator inside a cell, such as a decimal comma, needs quotation marks round the cell"
            )
    columns = [(name, [row.text(i) for row in body]) for i, name in enumerate(names)]
    if is_unnamed(names[0]) and all(cell.isdigit() and len(cell) < 5 for cell in columns[0][1]):
        del columns[0]
    numbers = ((censored(cell) or ("", cell))[1] for _, cells in columns for cell in cells)
    return grid.source, as_properties(grid.source, columns, grid.decimal or proven_mark(numbers), options)


def _grid(path: Path, options: Options, sheet: str) -> Grid:
    if is_workbook(read_bytes(path, MAX_TEXT_BYTES, 8)):
        grids = read_sheets(path, sheet, options.decimal)
        dated = {
            name: sum(any(map(_is_time, row.cells)) for row in grid.head) for name, grid in grids.items()
        }
        likely = [name for name in grids if dated[name] > min(1, max(dated.values()) - 1)]
        if len(likely) > 1:
            raise InputError(
                f"{path} has the sheets {', '.join(map(repr, likely))}; save the one that is meant as a file "
                "of its own or, for laboratory values, choose it with --references-sheet"
            )
        return grids[likely[0]]
    lines = list(read_lines(path, options.encoding, MAX_TEXT_BYTES))
    separator = _find_separator(lines)
    if separator == " ":  # the space inside a time separates nothing
        lines = [re.sub(r"(?<=\d) (?=\d\d?:\d\d)", "T", line) for line in lines]
    grid = split_lines(str(path), lines, separator=separator)
    if not grid.head:
        raise InputError(f"{path} is empty")
    return grid


def _find_separator(lines: list[str]) -> str:
    """The mark that most lines have. Times hold commas and spaces too, so a line that is just a time has none."""
    filled = [line[:2000].strip("\n") for line in lines[:200] if line.strip() and not line.startswith("#")]
    for mark in "\t;|":
        if sum(mark in re.sub(r'"[^"]*"', "", line) for line in filled) > len(filled) / 2:
            return mark
    first = next((i for i, line in enumerate(filled) if _is_time(line) or _is_time(line.split(",")[0])), None)
    is_list = first is not None and not (first and "," in filled[first - 1] and "," in filled[first])
    if is_list and sum(map(_is_time, filled)) >= len(filled[first:]) / 2:
        return _NO_SEPARATOR
    return "," if any(len(cells) > 1 for cells in csv.reader(filled[-5:])) or len(filled) < 2 else " "


def _is_time(cell: str) -> bool:
    return bool((stamp := parse(tidy(cell))) and stamp.days)


def _is_worded(row: Row) -> bool:
    cells = [cell.strip() for cell in row.cells if not is_missing(cell)]
    return not any(is_number(cell) or censored(cell) or parse(tidy(cell)) for cell in cells)


def _is_units(row: Row) -> bool:
    """Words alone, and not a first row whose date is mistyped."""
    return _is_worded(row) and not any(re.search(r"\d{4}|\d\D\d+\D\d", cell) for cell in row.cells)


def _find_header(rows: list[Row]) -> int | None:
    """The row of words that heads most rows of its own width, and preferably one that names a time."""
    head = rows[:200]
    widths = Counter(row.extent for row in head if not _is_worded(row))
    width = max(widths, key=lambda extent: (widths[extent], extent), default=0)
    ranks = {}
    for index, row in enumerate(head[:60]):
        below = head[index + 1 : index + 4]
        if _is_worded(row) and (not widths or not all(map(_is_worded, below))):
            is_named = any(names_time(cell) and len(cell) < 40 for cell in row.cells)
            ranks[index] = (
                row.extent >= min(width, 2),
                is_named,
                row.extent >= width,
                -index * is_named,
                index,
            )
    best = max(ranks, key=ranks.__getitem__, default=None)
    starts_with_time = any(_is_time(cell) and not is_bare_number(cell.strip()) for cell in rows[0].cells)
    if best is None:
        return None if any(map(_is_time, rows[0].cells)) else 0
    return None if starts_with_time and _is_time(rows[0].text(0)) and not ranks[best][1] else best


def _made_up_names(row: Row) -> list[str]:
    names = [f"column {number}" for number in range(1, row.extent + 1)]
    names[next(i for i, cell in enumerate(row.cells) if _is_time(cell))] = "date"
    return names


def _is_note(grid: Grid, row: Row, width: int, is_last: bool) -> bool:
    """A comment, words alone on their row, or a summary below the table."""
    filled = [cell.strip() for cell in row.cells if cell.strip()]
    is_prose = len(filled) == 1 and (width > 1 or is_last) and not re.match(r"\d", filled[0])
    is_summary = re.fullmatch(r"(?i)(total|sum|mean|average|median|min|max|sd|std)\w{0,4}:?", filled[0])
    is_comment = filled[0].startswith("#") and not is_missing(filled[0])
    is_outside = not any(map(row.text, range(width)))
    if not (is_prose or is_summary or is_comment or is_outside) or any(map(_is_time, filled[:width])):
        return False
    log.warning(f"{grid.place(row)}: left out {filled[0][:40]!r}, which is not a row of the table")
    return True
