"""The text that instrument software exports: Spectral Evolution, Spectra Vista, Ocean and Avantes."""

import logging
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from onprobe.data.cells import is_number
from onprobe.data.files.delimited import Grid, split_lines
from onprobe.data.files.headers import axis_unit_named, quantity_named
from onprobe.data.files.read_options import NotSpectraError, Options, check_size
from onprobe.data.files.spectra_table import read_table
from onprobe.data.files.text import read_text
from onprobe.data.files.values import Values
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError

log = logging.getLogger("onprobe")

SED = re.compile(r"^Data:\s*\n(?=.*\bWvl\b)", re.MULTILINE)
OCEAN = re.compile(r"^>>>>>.*<<<<<.*\n", re.MULTILINE)
AVANTES = re.compile(r"^Wave *;.*\n+(?=\[)", re.MULTILINE)
SVC = re.compile(r"\A\s*/\*+ Spectra Vista SIG(?:.*\n)+?data=.*\n")

_SED_COLUMNS = {  # in order of preference
    "percent_reflectance": r"Reflect\. ?%|Tgt\./Ref\. ?%",
    "reflectance": r"Reflect\. ?\[1\.0\]",
    "absorbance": r"-log.*|Absorb.*",
    "radiance": r"Rad\. ?\(Target\)",
    "irradiance": r"Irr(ad)?\. ?\(Target\)",
    "counts": r".*(DN|Counts) ?\(Target\)|Tgt\. DN",
}


def read_sed(path: Path, options: Options) -> list[Spectra]:
    header, grid = _split(path, options, SED)
    names = [cell.strip() for cell in grid.head[0].cells[: grid.head[0].extent]]
    table = _numbers(grid, 1, len(names), options)
    declared = re.search(r"^Channels:\s*(\d{1,9})", header, re.MULTILINE)
    if declared and int(declared[1]) != len(table):
        raise InputError(f"{path}: the header declares {declared[1]} channels, but there are {len(table)}")
    held = {
        quantity: column
        for quantity, pattern in _SED_COLUMNS.items()
        for column, name in enumerate(names)
        if re.fullmatch(pattern, name, re.IGNORECASE)
    }
    if not held or "Wvl" not in names:
        raise InputError(f"{path}: none of its columns ({', '.join(names)}) is the target's spectrum")
    quantity = options.quantity if options.quantity in held else next(iter(held))
    axis = table[:, names.index("Wvl")]
    return [Spectra(table[:, held[quantity]], axis, source=str(path), quantity=quantity, axis_unit="nm")]


def read_ocean(path: Path, options: Options) -> list[Spectra]:
    """The header never says what the values are, so the quantity stays unknown."""
    header, grid = _split(path, options, OCEAN)
    mode = re.search(r"^XAxis mode:\s*(.*)", header, re.MULTILINE)
    unit = "nm" if not mode or mode[1].startswith("Wavelength") else axis_unit_named(mode[1])
    if grid.width() > 8:  # a time series, with one spectrum a line
        return [replace(read_table(grid, replace(options, layout="rows"))[0], axis_unit=unit)]
    first = grid.head[0]
    names = first.cells[: first.extent]
    is_headed = not is_number(first.text(0))  # Jaz: wavelength, dark, reference, sample, processed
    table = _numbers(grid, int(is_headed), max(2, len(names)), options)
    declared = re.search(r"^Number of Pixels.*:\s*(\d{1,9})", header, re.MULTILINE)
    if declared and int(declared[1]) > len(table):  # a splice of two spectrometers has more
        shortfall = f"{path}: the header declares {declared[1]} pixels, but there are only {len(table)}"
        if not header.startswith("Data from"):  # OceanView keeps the detector's count after cropping
            raise InputError(shortfall)
        log.warning(shortfall)
    is_raw = "S" in names and (names[-1] == "S" or options.quantity == "counts")
    values = table[:, names.index("S") if is_raw else -1]
    return [
        Spectra(values, table[:, 0], source=str(path), quantity="counts" if is_raw else "", axis_unit=unit)
    ]


def read_avantes(path: Path, options: Options) -> list[Spectra]:
    header, grid = _split(path, options, AVANTES)
    names = [name.strip() for name in header.strip().rpartition("\n")[2].strip(" ;").split(";")]
    names = names[: max(2, grid.head[1].extent)]  # AvaSoft may name a last column that it leaves out
    units = [grid.head[0].text(column) for column in range(len(names))]
    table = _numbers(grid, 1, len(names), options)
    raw = [i for i, name in enumerate(names) if name in ("Sample", "Scope")]
    results = [i for i in range(1, len(names)) if "counts" not in units[i]]
    column = (raw if options.quantity == "counts" and raw else results or raw or [len(names) - 1])[-1]
    if "counts" in units[column]:
        quantity = "counts"
    elif "irradiance" in names[column].lower():
        quantity = "irradiance"
    else:
        quantity = quantity_named(names[column] + "%" * ("%" in units[column]))
    unit = axis_unit_named(units[0])
    return [Spectra(table[:, column], table[:, 0], source=str(path), quantity=quantity, axis_unit=unit)]


def read_svc(path: Path, options: Options) -> list[Spectra]:
    """The columns are the wavelength, the reference, the target, and the reflectance in percent."""
    header, grid = _split(path, options, SVC)
    table = _numbers(grid, 0, 4, options)
    units = re.search(r"^units=.*,\s*(\w+)", header, re.MULTILINE)
    is_target = units and options.quantity == units[1].lower()
    keep = np.ones(len(table), bool)
    if (
        len(turns := np.flatnonzero(np.diff(table[:, 0]) <= 0)) <= 2
    ):  # three detectors, each reaching into the next
        for turn in turns:
            middle = table[turn : turn + 2, 0].mean()
            keep &= np.where(np.arange(len(table)) <= turn, table[:, 0] <= middle, table[:, 0] > middle)
    if not keep.all():
        log.warning(f"{path}: its detectors overlap, and each was kept up to the middle of the overlap")
    values, quantity = (table[:, 2], options.quantity) if is_target else (table[:, 3], "percent_reflectance")
    return [Spectra(values[keep], table[keep, 0], source=str(path), quantity=quantity, axis_unit="nm")]


def _split(path: Path, options: Options, marker: re.Pattern[str]) -> tuple[str, Grid]:
    """The text up to the end of the marker, and the table after it."""
    text = read_text(path, options.encoding or "latin-1")  # only numbers and ASCII keywords are used
    header = text[: found.end()] if (found := marker.search(text)) else text
    table = text[len(header) :].partition(">>>>>")[0]  # Ocean's end mark; a calibration may follow it
    grid = split_lines(str(path), table.split("\n"), header.count("\n") + 1)
    if len(grid.head) < 2:
        raise NotSpectraError(f"{path} has a header but no spectrum")
    return header, grid


def _numbers(grid: Grid, start: int, width: int, options: Options) -> np.ndarray:
    values = Values(grid, options.decimal, grid.head[start:], range(width), lambda i: f"column {i + 1}")
    for count, row in enumerate(grid.rows(start), 1):
        if len(row.cells) < width or row.extent > width:
            raise InputError(f"{grid.place(row)} has {row.extent} cells where {width} are expected")
        check_size(grid.source, 1, count)
        values.add(row, row.cells[:width])
    return values.matrix(width)
