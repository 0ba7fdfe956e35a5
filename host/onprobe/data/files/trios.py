"""TriOS exports: .dat, with a block for each spectrum, and .mlb, with a line for each."""

import logging
import re
from collections.abc import Iterator, Mapping
from itertools import islice
from pathlib import Path

import numpy as np

from onprobe.data.files.delimited import Grid, Row
from onprobe.data.files.headers import axis_unit_named
from onprobe.data.files.read_options import MAX_FILE_BYTES, NotSpectraError, Options, check_size, choose_part
from onprobe.data.files.text import read_lines
from onprobe.data.files.values import Values
from onprobe.data.spectra import Spectra
from onprobe.data.times import read_times
from onprobe.errors import InputError

log = logging.getLogger("onprobe")

DAT = re.compile(r"\A\s*\[Spectrum\]\s*\n(?:.*\n){0,12}?ID\w+\s*=", re.IGNORECASE)
MLB = re.compile(r"^%?DateTime\w*\s.*\s%?c001\s+%?c002\s.*\n+\s*NaN\s", re.MULTILINE)

_SETTING = re.compile(r"%?(\w+)\s*=\s*(.*?)\s*")
_KEPT = ("DateTime", "IDDevice", "IntegrationTime", "PathLength", "Comment")
_NOT_A_NUMBER = re.compile(r"[+-]?(?:NAN|INF)|-?1[.,]#\w+", re.IGNORECASE)


def read_dat(path: Path, options: Options) -> list[Spectra]:
    """A file may mix sensors, and raw with calibrated spectra. The calibrated ones are preferred."""
    groups: dict[str, list[tuple[dict[str, str], np.ndarray]]] = {}
    for count, (settings, rows) in enumerate(_blocks(path, options), 1):
        if settings.get("IDDataType", "SPECTRUM") != "SPECTRUM":  # pressure or inclination
            continue
        rows = rows[rows[0].cells[0] == "0" :]  # pixel 0 holds the code of the integration time
        if short := next((row for row in rows if len(row.cells) < 2), None):
            raise InputError(f"{path}, line {short.number} has a wavelength but no value")
        check_size(str(path), count, len(rows))
        values = Values(
            Grid(str(path), [], iter(())), options.decimal, rows, range(2), lambda i: f"column {i + 1}"
        )
        for row in rows:
            values.add(row, _with_nan(row.cells[:2]))
        kind = " ".join(
            filter(None, (settings.get(key) for key in ("IDDevice", "IDDataTypeSub1", "IDDataTypeSub2")))
        )
        groups.setdefault(kind, []).append((settings, values.matrix(2)))
    if not groups:
        raise NotSpectraError(f"{path}: this TriOS file holds no spectrum")
    calibrated = [kind for kind in groups if "RAW" not in kind.split()]
    chosen = groups[choose_part(path, list(groups), options.sheet, "spectra of", calibrated)]
    first, axis = chosen[0][0], _without_code(chosen[0][1])[:, 0]
    tables = [_without_code(table) for _, table in chosen]
    for (settings, _), table in zip(chosen, tables, strict=True):
        if not np.array_equal(table[:, 0], axis) or settings.get("Unit2") != first.get("Unit2"):
            raise InputError(
                f"{path}: the spectrum of {settings.get('DateTime')} has other wavelengths or units than the "
                "first; export the two kinds apart"
            )
    columns = {key: [settings.get(key, "") for settings, _ in chosen] for key in _KEPT}
    columns = {key: cells for key, cells in columns.items() if set(cells) - {"", "+INF"}}
    return [_spectra(path, np.array([table[:, 1] for table in tables]), axis, columns, first)]


def read_mlb(path: Path, options: Options) -> list[Spectra]:
    """The line under the header holds the wavelengths or, for raw spectra, the numbers of the pixels."""
    lines = enumerate(read_lines(path, options.encoding or "latin-1", MAX_FILE_BYTES), 1)
    settings: dict[str, str] = {}
    for _, line in lines:
        if found := _SETTING.fullmatch(line):
            settings[found[1]] = found[2]
        elif re.match("%?DateTime", line):
            break
    separator = "\t" if "\t" in line else None
    names = [name.strip().lstrip("%") for name in line.split(separator)]
    positions = [i for i, name in enumerate(names) if re.fullmatch(r"c\d+", name)]
    if not positions:
        raise InputError(f"{path}: the header of this TriOS file names no channels")
    first, end = positions[0], positions[-1] + 1
    grid = Grid.of(str(path), (Row(number, line.rstrip("\n").split(separator)) for number, line in lines))
    if len(grid.head) < 2:
        raise NotSpectraError(f"{path} has a header but no spectra")
    # Some exports name more channels than they hold, and fill the line of wavelengths up with NaN.
    end = first + sum(not cell.strip().lower().startswith("nan") for cell in grid.head[0].cells[first:end])
    values = Values(grid, options.decimal, grid.head, range(first, end), lambda i: names[first + i])
    columns: dict[str, list[str]] = {name: [] for name in names[:first]}
    comments = []
    for count, row in enumerate(grid.rows()):
        if len(row.cells) < end:
            raise InputError(f"{grid.place(row)} has only {len(row.cells)} of {end} cells; is it cut short?")
        check_size(grid.source, count, end - first)
        values.add(row, _with_nan(row.cells[first:end]))
        for name, cell in zip(columns, row.cells, strict=False):
            columns[name].append(cell.strip())
        comments.append(" ".join(row.cells[end:-1]).strip("%; "))
    if end == first:
        raise InputError(f"{grid.place(grid.head[0])} holds no wavelengths")
    table = values.matrix(end - first)
    columns = {name: cells[1:] for name, cells in (columns | {"Comment": comments}).items() if any(cells[1:])}
    times = read_times(columns.pop(names[0], []), grid.source, name=names[0])
    return [_spectra(path, table[1:], table[0], {"DateTime": times.iso(), **columns}, settings)]


def _blocks(path: Path, options: Options) -> Iterator[tuple[dict[str, str], list[Row]]]:
    lines = enumerate(read_lines(path, options.encoding or "latin-1", MAX_FILE_BYTES), 1)
    settings: dict[str, str] = {}
    for _, line in lines:
        if found := _SETTING.fullmatch(line):
            settings[found[1]] = found[2]
        elif line.strip().upper() == "[DATA]":
            rows = []
            for number, entry in islice(lines, 1 << 17):
                if entry.lstrip().startswith("["):
                    break
                if entry.strip():
                    rows.append(Row(number, entry.split()))
            else:
                raise InputError(f"{path}: the data of its last spectrum have no end; is the file cut short?")
            if len(rows) > 1:
                yield settings, rows
            settings = {}


def _with_nan(cells: list[str]) -> list[str]:
    return ["nan" if "#" in cell and _NOT_A_NUMBER.fullmatch(cell) else cell for cell in cells]


def _without_code(table: np.ndarray) -> np.ndarray:
    """A calibrated spectrum keeps the line of pixel 0 too, which then has a wavelength."""
    return table[1:] if len(table) == 256 else table


def _spectra(
    path: Path,
    values: np.ndarray,
    axis: np.ndarray,
    columns: dict[str, list[str]],
    settings: Mapping[str, str],
) -> Spectra:
    unit = settings.get("Unit2", "").lower()
    is_pixels = np.array_equal(axis, np.arange(1, len(axis) + 1))
    if "absor" in unit or re.search(r"\ba\.?u\b|1/m", unit):
        quantity = "absorbance"
    elif "w/" in unit:
        quantity = "radiance" if "sr" in unit else "irradiance"
    else:
        quantity = "counts" if "counts" in unit or settings.get("IDDataTypeSub1") == "RAW" else ""
    if is_pixels:
        log.warning(f"{path} states no wavelengths, so its channels are the numbers of the pixels")
    ids = columns.get("DateTime") if len(values) > 1 else None
    axis_unit = "" if is_pixels else axis_unit_named(settings.get("Unit1", "")) or "nm"
    return Spectra(values, axis, ids, columns, str(path), quantity, axis_unit)
