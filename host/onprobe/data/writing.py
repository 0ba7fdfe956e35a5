"""Write results so that a failure leaves no half-written file and users' text stays text."""

import csv
import os
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TextIO

from onprobe.errors import InputError

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_file(path: str | os.PathLike[str], content: bytes) -> None:
    """Replace `path` in one step, so that an earlier file survives any failure."""
    target = Path(path)
    try:
        if target.exists() and not target.is_file():
            target.write_bytes(content)  # a device or a pipe must not be replaced
            return
        target = target.resolve()
        draft = target.with_name(f".{target.name}.{os.getpid()}.part")
        try:
            draft.write_bytes(content)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from error


def as_cell(value: object) -> object:
    """A CSV cell: empty for a missing number, and text that a spreadsheet will not run as a formula."""
    if isinstance(value, str):
        return "'" + value if value.startswith(FORMULA_STARTS) and not _is_number(value) else value
    return "" if value is None or value != value else value


def write_csv(stream: TextIO, header: Sequence[object], rows: Iterable[Sequence[object]]) -> None:
    writer = csv.writer(stream, lineterminator="\n")
    writer.writerow(map(as_cell, header))
    writer.writerows(map(as_cell, row) for row in rows)


def _is_number(text: str) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True
