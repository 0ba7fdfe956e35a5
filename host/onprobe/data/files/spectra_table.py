"""Read a table of spectra, with its samples in rows or in columns."""

import logging
import re

import numpy as np

from onprobe.data.cells import is_missing, is_number
from onprobe.data.files.delimited import Grid, Row, cell_text, wrong_length
from onprobe.data.files.headers import (
    axis_unit_named,
    channel_families,
    id_rank,
    names_axis,
    parse_label,
    quantity_named,
)
from onprobe.data.files.orientation import AxisRow, axis_of, counts_rows, find_axis
from onprobe.data.files.properties import Column, as_properties, split_ids
from onprobe.data.files.read_options import NotSpectraError, Options, check_size
from onprobe.data.files.sample_columns import read_sample_columns
from onprobe.data.files.stray_rows import Strays, lower_headers, without_strays
from onprobe.data.files.tidy import take_declarations
from onprobe.data.files.values import Values
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError

log = logging.getLogger("onprobe")


def read_table(grid: Grid, options: Options) -> tuple[Spectra, bool]:
    """The spectra, and whether the table gave them ids."""
    axis = find_axis(grid, options.layout)
    if isinstance(axis, AxisRow):
        spectra, named = _read_rows(grid, axis, options)
    else:
        spectra, named = read_sample_columns(grid, axis, options)
    return take_declarations(without_strays(spectra)), named


def _read_rows(grid: Grid, found: AxisRow, options: Options) -> tuple[Spectra, bool]:
    header, start = grid.head[found.row], found.row + 1
    check_size(grid.source, 1, len(found.channels.positions))
    names = [cell_text(cell) for cell in header.cells]
    names[0] = names[0].removeprefix("# ")
    if _lacks_header_for_row_names(header, grid.head[start:]):
        names.insert(0, "")
    channels, *rivals = channel_families(names)
    positions = channels.positions
    first, end = positions[0], positions[-1] + 1
    others = sorted(set(range(len(names))) - set(positions))
    if rivals and len(rivals[0].positions) >= 16:
        log.warning(
            f"{grid.source}: the channels are the columns like {names[first]!r}; "
            f"those like {names[rivals[0].positions[0]]!r} were read as properties"
        )
    quantity = quantity_named(" ".join(channels.family))
    lower = lower_headers(grid.head[start:], positions)
    quantity = quantity or next(filter(None, (quantity_named(row.text(first)) for row in lower)), "")
    strays, start = Strays(grid, [header, *lower], names, positions), start + len(lower)

    values = Values(
        grid, options.decimal, grid.head[start:], positions, lambda i: f"channel {names[positions[i]]}"
    )
    columns: list[Column] = [(names[i], []) for i in others]
    count = 0
    for row in grid.rows(start):
        if row in strays:
            continue
        if len(row.cells) < end or row.extent > len(names):
            raise wrong_length(grid, row, header.extent)
        values.add(
            row, row.cells[first:end] if end - first == len(positions) else [row.cells[i] for i in positions]
        )
        for i, (_, cells) in zip(others, columns, strict=True):
            cells.append(row.text(i))
        count += 1
        check_size(grid.source, count, len(positions))
    if not count:
        raise NotSpectraError(f"{grid.source} has a header but no spectra")
    for i, (name, cells) in zip(others, columns, strict=True):
        if first < i < end and (name or any(cells)):
            raise InputError(
                f"{grid.place(header)}: column {i + 1}, {name!r}, stands among the channels but is not named "
                f"like {names[first]!r}; correct its header, or move it"
            )
    axis, unit = axis_of(grid, channels, values.decimal)
    _warn_of_lost_channel(
        grid.source, columns, [others.index(i) for i in (first - 1, end) if i in others], axis
    )
    ids, columns = split_ids(grid.source, columns, options)
    properties = as_properties(grid.source, columns, values.decimal, options)
    corner = axis_unit_named(names[0]) if names_axis(names[0]) else ""
    spectra = Spectra(values.matrix(len(axis)), axis, ids, properties, grid.source, quantity, unit or corner)
    return spectra, ids is not None


def _warn_of_lost_channel(source: str, columns: list[Column], beside: list[int], axis: np.ndarray) -> None:
    """A first or last channel with a spoilt header would pass for a property."""
    if len(axis) < 2:
        return
    ends = [f"{2 * axis[0] - axis[1]:g}", f"{2 * axis[-1] - axis[-2]:g}"]
    for name, cells in (columns[i] for i in beside):
        is_blank = is_missing(name) and name != "Na"  # sodium
        is_next = any(end in re.findall(r"[\d.]{3,}", name) for end in ends)
        if (is_blank or is_next) and any(is_number(cell) and not cell.isdigit() for cell in cells):
            log.warning(
                f"{source}: the column {name!r} beside the channels was read as a property, not as a channel"
            )


def _lacks_header_for_row_names(header: Row, body: list[Row]) -> bool:
    """R's write.table leaves out the header of its first column."""
    if not body or any(len(row.cells) != len(header.cells) + 1 for row in body):
        return False
    if all(row.extent < len(row.cells) for row in body):
        return False
    firsts = [row.text(0) for row in body]
    if parse_label(header.text(0)) and not any(map(is_number, firsts)):
        return True
    return counts_rows(firsts) and not (id_rank(header.text(0)) and any("." in row.text(1) for row in body))
