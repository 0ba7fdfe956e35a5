"""Excel and OpenDocument workbooks, through calamine."""

import unicodedata
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

from onprobe.data.cells import COMMA, POINT
from onprobe.data.files.delimited import Grid, Row
from onprobe.data.files.read_options import NotSpectraError, needs_extra
from onprobe.data.files.workbook_size import check_workbook_size
from onprobe.errors import InputError, unknown

ZIP, COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".csv", ".tsv", ".txt", "")


def is_workbook(head: bytes) -> bool:
    return head.startswith((ZIP, COMPOUND_FILE))


def read_sheets(path: Path, sheet: str, decimal: str) -> dict[str, Grid]:
    """The named sheet or, without a name, every visible sheet that is not empty."""
    try:
        import python_calamine as calamine
    except ImportError as error:
        raise needs_extra(path, "workbooks") from error
    try:
        check_workbook_size(path)
        with path.open("rb") as stream:
            book = calamine.CalamineWorkbook.from_filelike(stream)
        if sheet and sheet not in book.sheet_names:
            raise InputError(f"{path}: {unknown('sheet', sheet, book.sheet_names)}")
        names = [
            entry.name for entry in book.sheets_metadata if entry.visible == calamine.SheetVisibleEnum.Visible
        ]
        cells = {name: _filled_rows(book.get_sheet_by_name(name)) for name in ([sheet] if sheet else names)}
    except (InputError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:  # a panic in calamine's Rust is not even an Exception
        raise InputError(
            f"{path} is not a workbook, or is damaged or locked by a password ({error})"
        ) from error
    grids = {}
    for name, rows in cells.items():
        typed = any(
            isinstance(cell, float) and not cell.is_integer() for row in rows.values() for cell in row
        )
        source = f"{path} [{name}]" if len(book.sheet_names) > 1 else str(path)
        grid = Grid.of(source, _as_text(rows, decimal), POINT if typed else "", "row")
        if grid.head:
            grids[name] = grid
    if not grids:
        raise NotSpectraError(f"{path}: {f'sheet {sheet!r}' if sheet else 'the workbook'} is empty")
    return grids


def _filled_rows(sheet: Any) -> dict[int, list[Any]]:
    """By their numbers. One stray cell can put a million empty rows under a table."""
    rows = sheet.iter_rows() if sheet.height else ()
    return {number: row for number, row in enumerate(rows, 1) if row.count("") < len(row)}


def _as_text(rows: dict[int, list[Any]], decimal: str) -> Iterator[Row]:
    margin = min((next(i for i, cell in enumerate(row) if cell != "") for row in rows.values()), default=0)
    for number, row in rows.items():
        yield Row(number, [_cell_as_text(cell, decimal) for cell in row[margin:]])


def _cell_as_text(cell: object, decimal: str) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text.replace(".", ",") if decimal == COMMA else text
    if isinstance(cell, datetime):
        return cell.isoformat(" ")
    return unicodedata.normalize("NFC", str(cell))
