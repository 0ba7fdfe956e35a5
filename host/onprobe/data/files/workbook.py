"""Excel and OpenDocument workbooks, through calamine."""

import re
import unicodedata
import zipfile
from collections.abc import Iterator
from datetime import datetime
from pathlib import Path
from typing import Any

from onprobe.data.cells import COMMA, POINT
from onprobe.data.files.delimited import Grid, Row
from onprobe.data.files.read_options import MAX_FILE_BYTES, NotSpectraError
from onprobe.errors import InputError, unknown

MAX_CELLS = 50_000_000  # calamine holds a whole sheet, empty cells included
_ZIP, _COMPOUND_FILE = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_SUFFIXES = (".xlsx", ".xlsm", ".xlsb", ".xls", ".ods", ".csv")


def is_workbook(head: bytes) -> bool:
    return head.startswith((_ZIP, _COMPOUND_FILE))


def read_sheets(path: Path, sheet: str, decimal: str) -> dict[str, Grid]:
    """The named sheet or, without a name, every visible sheet that is not empty."""
    try:
        import python_calamine as calamine
    except ImportError as error:
        raise InputError(f"{path}: reading workbooks needs: pip install 'onprobe[formats]'") from error
    try:
        _check_unpacked_size(path)
        with path.open("rb") as stream:
            book = calamine.CalamineWorkbook.from_filelike(stream)
        if sheet and sheet not in book.sheet_names:
            raise InputError(f"{path}: {unknown('sheet', sheet, book.sheet_names)}")
        names = [
            entry.name for entry in book.sheets_metadata if entry.visible == calamine.SheetVisibleEnum.Visible
        ]
        cells = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in ([sheet] if sheet else names)
        }
    except (calamine.CalamineError, zipfile.BadZipFile) as error:
        kind = InputError if path.suffix.lower() in _SUFFIXES else NotSpectraError
        raise kind(f"{path} is not a workbook, or is damaged or locked by a password ({error})") from error
    grids = {}
    for name, rows in cells.items():
        typed = any(isinstance(cell, float) and not cell.is_integer() for row in rows for cell in row)
        source = f"{path} [{name}]" if len(book.sheet_names) > 1 else str(path)
        grid = Grid.of(source, _as_text(rows, decimal), POINT if typed else "", "row")
        if grid.head:
            grids[name] = grid
    if not grids:
        raise InputError(f"{path}: {f'sheet {sheet!r}' if sheet else 'the workbook'} is empty")
    return grids


def _as_text(rows: list[list[Any]], decimal: str) -> Iterator[Row]:
    margin = min((next((i for i, cell in enumerate(row) if cell != ""), len(row)) for row in rows), default=0)
    for number, row in enumerate(rows, 1):
        yield Row(number, [_cell_as_text(cell, decimal) for cell in row[margin:]])


def _cell_as_text(cell: object, decimal: str) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return text.replace(".", ",") if decimal == COMMA else text
    if isinstance(cell, datetime):
        return cell.isoformat(" ")
    return unicodedata.normalize("NFC", str(cell))


def _check_unpacked_size(path: Path) -> None:
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of {MAX_FILE_BYTES >> 20:,} MiB")
        for name in archive.namelist():
            if name.startswith("xl/worksheets/") and name.endswith(".xml"):
                with archive.open(name) as member:
                    used = re.search(rb'<dimension ref="\w+:([A-Z]{1,3})(\d{1,9})"', member.read(4096))
                if used and _column_number(used[1]) * int(used[2]) > MAX_CELLS:
                    raise InputError(
                        f"{path}: a sheet reaches to {(used[1] + used[2]).decode()}, over the limit of "
                        f"{MAX_CELLS:,} cells; delete stray cells, or save it as CSV"
                    )


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
