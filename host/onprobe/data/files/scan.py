"""s::can fingerprints (.FP), as loggers leave them: with restarts, empty files and lines cut by a power failure."""

import logging
import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from onprobe.data.files.delimited import Grid, Row, split_lines
from onprobe.data.files.read_options import MAX_FILE_BYTES, NotSpectraError, Options
from onprobe.data.files.spectra_table import read_table
from onprobe.data.files.text import read_lines
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError

log = logging.getLogger("onprobe")

SCAN = re.compile(r'^"?Date[/.]Time"?\t"?Status[^\t\n]*\t"?X?\d', re.MULTILINE)

_TIME = ("Date/Time", "Date.Time")  # the second has been through R
_IDENTITY = re.compile(r"\w*_\d+_0x")  # serial number, path length, model


def read_scan(path: Path, options: Options) -> list[Spectra]:
    """Fingerprints are absorbance per metre, named by their time."""
    whole = split_lines(str(path), read_lines(path, options.encoding, MAX_FILE_BYTES), separator="\t")
    rows = whole.rows()
    header = next((row for row in rows if row.text(0) in _TIME), None)
    if header is None:
        raise NotSpectraError(f"{path} has no header of fingerprints")
    header = Row(header.number, [_TIME[0], *header.cells[1 : header.extent]])
    grid = Grid.of(str(path), _scans(whole, rows, header))
    if not grid.head:
        raise NotSpectraError(f"{path} has a header but no spectra")
    # A multiplexer's logger appends its valve and its time, without headers.
    extra = [f"extra_{i + 1}" for i in range(max(row.extent for row in grid.head) - header.extent)]
    grid.head.insert(0, Row(header.number, header.cells + extra))
    spectra, _ = read_table(grid, replace(options, layout="rows", id_column=options.id_column or "Date/Time"))
    status = next((spectra.labels(name) for name in spectra.properties if name.startswith("Status")), [])
    if faults := [cell for cell in status if cell.lower() != "ok"]:
        log.warning(f"{path}: {len(faults)} scans have a status other than Ok, such as {faults[0]!r}")
    return [replace(spectra, quantity="absorbance", axis_unit="nm")]


def _scans(grid: Grid, rows: Iterator[Row], header: Row) -> Iterator[Row]:
    width = len(header.cells)
    for row in rows:
        if row.text(0) in _TIME:
            if row.extent >= width and row.cells[2:width] != header.cells[2:]:
                raise InputError(
                    f"{grid.place(row)}: the logger restarted with other wavelengths; split the file"
                )
        elif _IDENTITY.match(row.text(0)) or _IDENTITY.match(row.text(1)):
            continue
        elif len(row.cells) < width or any(
            _is_new_line(cell) for cell in row.cells[1:width] if len(cell) > 12
        ):
            log.warning(f"{grid.place(row)}: left out the scan {row.text(0)[:40]!r}, which was cut short")
        else:
            yield row


def _is_new_line(cell: str) -> bool:
    """After a power failure, the next line goes on where the last one stopped."""
    return bool(re.search(r"\d{4}\.\d\d\.\d\d +\d\d:|_0x", cell))
