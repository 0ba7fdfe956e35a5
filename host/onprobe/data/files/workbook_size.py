"""Measure a workbook before calamine opens it, because calamine holds every cell and aborts when memory runs out."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import IO
from xml.parsers import expat

from onprobe.data.files.read_options import MAX_FILE_BYTES
from onprobe.errors import InputError

MAX_CELLS = 50_000_000  # from A1 to the last filled row and column
MAX_REPEATED = 5_000_000  # cells and characters that an .ods file states once and counts many times

_CELL = re.compile(rb"""<(?:\w+:)?c\s[^>]*?\br=["']([A-Za-z]{1,9})(\d{1,12})["'][^>]*(?<!/)>""")


def check_workbook_size(path: Path) -> None:
    if not zipfile.is_zipfile(path):
        return
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_FILE_BYTES:
            raise InputError(f"{path} unpacks to more than the limit of {MAX_FILE_BYTES >> 20:,} MiB")
        for name in archive.namelist():
            if name == "content.xml" or (name.lower().startswith("xl") and name.lower().endswith(".xml")):
                with archive.open(name) as member:
                    if name == "content.xml":
                        _OpenDocument(path).measure(member)
                    else:
                        _check_worksheet(path, member)


def _check_worksheet(path: Path, member: IO[bytes]) -> None:
    """The size that a sheet states for itself may be missing or wrong, so its filled cells are looked at."""
    letters, rows = b"", 0
    for block in _blocks(member):
        if cells := _CELL.findall(block):
            columns, numbers = map(set, zip(*cells, strict=True))
            letters = max(letters, *(column.upper() for column in columns), key=_column_number)
            rows = max(rows, *map(int, numbers))
        if _column_number(letters) * rows > MAX_CELLS:
            raise _too_large(path, f"{letters.decode()}{rows}")


def _blocks(member: IO[bytes]) -> Iterator[bytes]:
    tail = b""
    while block := member.read(1 << 20):
        yield tail + block
        tail = block[-256:]


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _too_large(path: Path, corner: str) -> InputError:
    return InputError(
        f"{path}: a sheet reaches to {corner}, over the limit of {MAX_CELLS:,} cells; "
        "delete stray cells, or save it as CSV"
    )


class _OpenDocument:
    """Rows and cells may each say how often they are repeated. Empty ones at the end cost nothing."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._earlier = self._repeated = 0
        self._row = self._column = self._height = self._width = 0
        self._row_copies = self._copies = 1

    def measure(self, member: IO[bytes]) -> None:
        parser = expat.ParserCreate()
        parser.StartElementHandler, parser.CharacterDataHandler = self._start, self._text
        parser.ParseFile(member)

    def _start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag == "table:table":
            self._earlier += self._height * self._width
            self._row = self._height = self._width = 0
        elif tag == "table:table-row":
            self._row_copies = max(1, int(attributes.get("table:number-rows-repeated", 1)))
            self._row, self._column = self._row + self._row_copies, 0
        elif tag in ("table:table-cell", "table:covered-table-cell"):
            copies = max(1, int(attributes.get("table:number-columns-repeated", 1)))
            self._column, self._copies = self._column + copies, copies * self._row_copies
            if any(name.startswith("office:") or name == "table:formula" for name in attributes):
                self._height, self._width = self._row, max(self._width, self._column)
                if self._earlier + self._height * self._width > MAX_CELLS:
                    raise _too_large(self._path, f"row {self._height:,} and column {self._width:,}")
                self._count((self._copies - 1) * (1 + len(attributes.get("office:string-value", "")) // 32))
        elif tag == "text:s":
            self._count(self._copies * int(attributes.get("text:c", 1)) // 32)

    def _text(self, text: str) -> None:
        self._count((self._copies - 1) * (len(text.strip()) // 32))

    def _count(self, cells: int) -> None:
        self._repeated += max(0, cells)
        if self._repeated > MAX_REPEATED:
            raise InputError(f"{self._path} repeats over {MAX_REPEATED:,} cells; save it as CSV")
