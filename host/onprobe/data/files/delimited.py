"""Split delimited text into rows of cells."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, islice
from typing import NamedTuple

from onprobe.data.cells import is_number
from onprobe.data.files.read_options import MAX_COLUMNS
from onprobe.errors import InputError

_COMMENT = re.compile(r"(?:#+|//|!|/(?=\w+[=_])|[;%] )\s*")
_ESCAPED_FORMULA = re.compile(r"'+[=+\-@\t\r]")


class Row(NamedTuple):
    number: int
    cells: list[str]

    @property
    def extent(self) -> int:
        """The number of cells up to the last filled one."""
        extent = len(self.cells)
        while extent and not self.cells[extent - 1].strip():
            extent -= 1
        return extent

    def text(self, column: int) -> str:
        return cell_text(self.cells[column]) if column < len(self.cells) else ""


@dataclass
class Grid:
    """The filled rows of a text table or a worksheet. `head` can be looked at; `rest` streams once."""

    source: str
    head: list[Row]
    rest: Iterator[Row]
    decimal: str = ""  # known where the cells were numbers before they were text
    row_word: str = "line"

    @classmethod
    def of(cls, source: str, rows: Iterable[Row], decimal: str = "", row_word: str = "line") -> "Grid":
        filled = (row for row in rows if any(map(str.strip, row.cells)))
        head = list(islice(filled, 40))
        if head:
            head += islice(filled, min(400, 200_000 // max(len(row.cells) for row in head)))
        return cls(source, head, filled, decimal, row_word)

    def rows(self, start: int = 0) -> Iterator[Row]:
        return chain(self.head[start:], self.rest)

    def place(self, row: Row) -> str:
        return f"{self.source}, {self.row_word} {row.number}"

    def width(self) -> int:
        """The extent of the table's body: that of the rows which hold most of the cells."""
        cells: Counter[int] = Counter()
        for row in self.head:
            cells[row.extent] += row.extent
        return max(cells, key=lambda extent: (cells[extent], extent))


def wrong_length(grid: Grid, row: Row, expected: int) -> InputError:
    if row.extent > expected:
        cause = "a separator inside a cell, such as a decimal comma, needs quotation marks round the cell"
        if grid.row_word == "row" or any("." in cell for cell in row.cells[1:]):
            cause = "give every column a header, or delete what does not belong to the table"
        return InputError(f"{grid.place(row)} has {row.extent} cells, but the header has {expected}; {cause}")
    cause = "is it cut short?"
    if row.number < grid.head[-1].number or next(grid.rest, None):
        cause = "complete or delete it or, if this is an instrument's own format, export a plain table"
    return InputError(f"{grid.place(row)} has only {len(row.cells)} of {expected} cells; {cause}")


def cell_text(cell: str) -> str:
    """A cell without padding, and without the apostrophe that keeps a spreadsheet from running it."""
    cell = cell.strip()
    return cell[1:] if _ESCAPED_FORMULA.match(cell) else cell


def protect_apostrophe(cell: object) -> object:
    """Double an apostrophe of the user's own that `cell_text` would take away."""
    return "'" + cell if isinstance(cell, str) and _ESCAPED_FORMULA.match(cell) else cell


def split_lines(source: str, lines: Iterable[str], first_line: int = 1, separator: str = "") -> Grid:
    stream = iter(lines)
    sample: list[str] = []
    size = 0
    for line in stream:
        sample.append(line)
        size += len(line)
        if len(sample) >= 400 or (size > 200_000 and len(sample) >= 8):
            break
    if sample and (declared := re.fullmatch(r'"?sep=(.)"?\s*', sample[0], re.IGNORECASE)):
        separator, sample[0] = declared[1], "\n"
    elif not separator:
        comments = _count_comments(sample)
        separator = _find_separator(sample[comments:])
        _blank_comments(sample, comments, separator)
    return Grid.of(source, _rows(source, chain(sample, stream), separator, first_line))


def _count_comments(lines: list[str]) -> int:
    """How many lines at the top are marked as comments. Rows of numbers whose ids begin with # are not."""
    for count, line in enumerate(lines):
        cells = re.split(r"[\t,;| ]+", line.strip()[:400])
        is_row = len(cells) > 2 and all(map(is_number, cells[1:-1])) and line[1:2] != " "
        if line.strip() and (is_row or not _COMMENT.match(line)):
            return count
    return 0


def _blank_comments(lines: list[str], count: int, separator: str) -> None:
    """A comment with as many cells as the table is its header, and stays."""

    def width(line: str) -> int:
        return len(line.split() if separator == " " else line.rstrip("\n " + separator).split(separator))

    for number, line in enumerate(lines[:count]):
        text = _COMMENT.sub("", line, 1) if line[1:2] != separator or separator == " " else line
        is_setting = bool(re.search("[=:]", text))
        is_header = width(text) == width(lines[count]) and (width(text) > 2 or number == count - 1)
        is_header &= not is_setting or (width(text) > 2 and separator != " ")
        lines[number] = (line if separator != " " and line.startswith("#") else text) if is_header else "\n"


def _rows(source: str, lines: Iterable[str], separator: str, first_line: int) -> Iterator[Row]:
    if separator == " ":
        lines = (line.replace("\t", " ").strip().removeprefix("# ") + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    done = 0
    try:
        for cells in reader:
            if reader.line_num > done + 1 and any(
                "\n" in cell and cell.count(separator) >= max(1, len(cells) - 1) for cell in cells
            ):
                raise csv.Error("it swallows the next row")
            if len(cells) > MAX_COLUMNS:
                raise InputError(f"{source}: {len(cells):,} columns are over the limit of {MAX_COLUMNS:,}")
            yield Row(first_line + done, cells)
            done = reader.line_num
    except csv.Error as error:
        raise InputError(
            f"{source}, line {first_line + done}: a quotation mark is not closed, "
            f"or a cell is too long ({error})"
        ) from error


def _find_separator(lines: list[str]) -> str:
    """The separator that leaves most of the text as numbers, which a decimal comma does not."""
    filled = [line[:400].strip("\n") for line in lines if line.strip()]
    sample = filled[:: len(filled) // 40 + 1]

    def in_numbers(separator: str | None) -> int:
        rows = [cells for line in sample if len(cells := line.split(separator)) > 1]
        cells = [cell.strip('" ') for row in rows for cell in row]
        return sum(len(cell) for cell in cells if is_number(cell) and not cell.endswith(","))

    present = [mark for mark in "\t;|," if any(mark in line for line in sample)]
    scores = {mark: (in_numbers(mark), sum(mark in line for line in sample)) for mark in present}
    best = max(scores, key=scores.__getitem__, default=" ")
    characters = sum(len("".join(line.split())) for line in sample)
    return " " if in_numbers(None) > max(scores.get(best, [0])[0], characters / 2) and best != "\t" else best
