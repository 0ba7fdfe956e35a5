"""Spectra side by side, each with its own column of wavelengths, as Cary WinUV exports them."""

import logging
from dataclasses import replace

import numpy as np

from onprobe.data.cells import is_number
from onprobe.data.files.delimited import Grid
from onprobe.data.files.headers import axis_unit_named, names_axis, quantity_named
from onprobe.data.files.read_options import Options, check_size
from onprobe.data.files.values import Values
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError

log = logging.getLogger("onprobe")


def find_pairs(grid: Grid) -> int | None:
    """The place in `grid.head` of a header such as "Wavelength (nm),Abs,Wavelength (nm),Abs"."""
    for index, row in enumerate(grid.head[:8]):
        cells = [row.text(i) for i in range(row.extent)]
        above = grid.head[index - 1] if index else None
        is_titled = index == 1 and grid.head[0].cells[1:] in (["", ""], [""]) and cells[0].endswith(")")
        if (
            len(cells) % 2 == 0
            and (len(cells) > 2 or is_titled)
            and all(map(names_axis, cells[::2]))
            and not any(map(names_axis, cells[1::2]))
            and (above is None or not any(map(above.text, range(1, len(cells), 2))))
            and grid.head[index + 1 :]
            and is_number(grid.head[index + 1].text(0))
        ):
            return index
    return None


def read_pairs(grid: Grid, start: int, options: Options) -> tuple[list[Spectra], bool]:
    """The scans, and whether the file named them. The description of the method below them is passed over."""
    header, width = grid.head[start], grid.head[start].extent
    body = [row for row in grid.head[start + 1 :] if is_number(row.text(0))]
    values = Values(grid, options.decimal, body, range(width), lambda i: f"column {i + 1}")
    last = header.number
    rows = grid.rows(start + 1)
    for count, row in enumerate(rows, 1):
        positions = [cell for cell in row.cells[:width:2] if cell.strip()]
        # A sample's name heads its description, and may be a number.
        if not positions or not is_number(positions[0]) or (row.extent == 1 and row.number > last + 1):
            if any(all(map(is_number, other.cells[:width])) and other.extent == width > 2 for other in rows):
                raise InputError(
                    f"{grid.place(row)}: {row.text(0)!r} stands among the channels but is not one"
                )
            break
        if row.extent > width or (row.extent % 2 and len(row.cells) == row.extent):
            raise InputError(f"{grid.place(row)} has {row.extent} cells, but the header has {width}")
        check_size(grid.source, width // 2, count)
        values.add(row, row.cells[:width] + [""] * (width - len(row.cells)))
        last = row.number
    table = values.matrix(width)
    titles = [grid.head[start - 1].text(i) if start else "" for i in range(0, width, 2)]
    parts = []
    for number, title in enumerate(titles):
        axis, measured = table[:, 2 * number], table[:, 2 * number + 1]
        length = int(np.flatnonzero(np.isfinite(axis)).max(initial=-1)) + 1
        quantity = quantity_named(header.text(2 * number + 1))
        name = f"{grid.source} (scan {title or number + 1!r})" if len(titles) > 1 else grid.source
        unit = axis_unit_named(header.text(2 * number))
        parts.append(Spectra(measured[:length], axis[:length], [title], None, name, quantity, unit))
    return _alike(grid.source, parts, options), all(titles) and len(titles) > 1


def _alike(source: str, parts: list[Spectra], options: Options) -> list[Spectra]:
    """The scans that the options choose, if they can stand in one table."""
    names = [part.ids[0] for part in parts]
    if options.sheet in names:
        return [parts[names.index(options.sheet)]]
    if options.sheet.isdecimal() and "[" not in source and 1 <= int(options.sheet) <= len(parts):
        return [parts[int(options.sheet) - 1]]
    baselines = [name for name in names if name.startswith("Baseline ") and name.endswith("%T")]
    if 0 < len(baselines) < len(parts):
        log.warning(f"{source}: left out {' and '.join(map(repr, baselines))}, which is not a sample")
        parts = [part for part in parts if part.ids[0] not in baselines]
    held = sorted({part.quantity for part in parts})
    if len(held) > 1:
        if options.quantity not in filter(None, held):
            raise InputError(
                f"{source}: its scans hold {' and '.join(name or 'other values' for name in held)}; "
                "choose one with --quantity"
            )
        parts = [part for part in parts if part.quantity == options.quantity]
    first = parts[0]
    for part in parts:
        if len(part.axis) != len(first.axis) or abs(part.axis[:1] - first.axis[:1]).sum() > 1:
            if options.align:
                break
            ours, theirs = (f"{p.ids[0]!r} has {len(p.axis)} channels{_range(p)}" for p in (first, part))
            raise InputError(
                f"{source}: its wavelength columns differ, because the scans have different ranges: {ours}, "
                f"but {theirs}; --align keeps the range that all cover, and --sheet NAME picks one scan"
            )
    return [replace(part, source=source) for part in parts] if len(parts) == 1 else parts


def _range(part: Spectra) -> str:
    return f" from {part.axis[0]:g} to {part.axis[-1]:g}" if len(part.axis) else ""
