"""Read a table of spectra, with its samples in rows or in columns."""

import logging
import re

import numpy as np

from onprobe.data.cells import is_missing, is_number
from onprobe.data.files.delimited import Grid, Row, cell_text
from onprobe.data.files.headers import (
    Channels,
    axis_unit_named,
    channel_families,
    id_rank,
    names_axis,
    names_values,
    parse_label,
    quantity_named,
)
from onprobe.data.files.orientation import AxisColumn, AxisRow, counts_rows, find_axis
from onprobe.data.files.properties import Column, as_properties, split_ids
from onprobe.data.files.read_options import Options, check_size
from onprobe.data.files.tidy import take_declarations
from onprobe.data.files.values import Values
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError

log = logging.getLogger("onprobe")

_TOTAL = re.compile(r"(grand )?totals?:?|sum|summe|gesamt", re.IGNORECASE)
_SENTENCE = re.compile(r"[^\W\d]{2}:? [^\W\d]{2}|: ")
_STATISTIC = re.compile(r"mean|average|avg|median|std|stdev|sd|min|max", re.IGNORECASE)


def read_table(grid: Grid, options: Options) -> tuple[Spectra, bool]:
    """The spectra, and whether the table gave them ids."""
    axis = find_axis(grid, options.layout)
    spectra, named = (
        _read_rows(grid, axis, options) if isinstance(axis, AxisRow) else _read_columns(grid, axis, options)
    )
    count = len(spectra)
    while count > 1 and _is_footer(spectra, count - 1):
        count -= 1
        log.warning(f"{grid.source}: left out {spectra.ids[count]!r}, which is not a sample")
    if count < len(spectra):
        spectra = spectra.rows(np.arange(count))
    if len(spectra) > 2 and _STATISTIC.fullmatch(spectra.ids[-1]):
        log.warning(f"{grid.source}: {spectra.ids[-1]!r} was read as a sample; delete it if it is a summary")
    return take_declarations(spectra), named


def _is_footer(spectra: Spectra, row: int) -> bool:
    """A total, or a sentence alone on its row."""
    name = spectra.ids[row]
    is_alone = np.isnan(spectra.values[row]).all() and all(
        c[row] in ("", name) for c in spectra.properties.values()
    )
    return bool(_TOTAL.fullmatch(name) or (is_alone and _SENTENCE.search(name)))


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
    if start < len(grid.head) and (unit := _units_row(grid.head[start], positions)):
        quantity, start = quantity or quantity_named(unit), start + 1

    values = Values(
        grid, options.decimal, grid.head[start:], positions, lambda i: f"channel {names[positions[i]]}"
    )
    columns: list[Column] = [(names[i], []) for i in others]
    count = 0
    for row in grid.rows(start):
        if row.cells == header.cells or (len(row.cells) < end and _skip_note(grid, row)):
            continue
        if len(row.cells) < end or row.extent > len(names):
            raise _wrong_length(grid, row, header.extent)
        values.add(
            row, row.cells[first:end] if end - first == len(positions) else [row.cells[i] for i in positions]
        )
        for i, (_, cells) in zip(others, columns, strict=True):
            cells.append(row.text(i))
        count += 1
        check_size(grid.source, count, len(positions))
    if not count:
        raise InputError(f"{grid.source} has a header but no spectra")
    for i, (name, cells) in zip(others, columns, strict=True):
        if first < i < end and (name or any(cells)):
            raise InputError(
                f"{grid.place(header)}: column {i + 1}, {name!r}, stands among the channels but is not named "
                f"like {names[first]!r}; correct its header, or move it"
            )
    axis, unit = _axis(grid, channels, values.decimal)
    _warn_of_lost_channel(
        grid.source, columns, [others.index(i) for i in (first - 1, end) if i in others], axis
    )
    ids, columns = split_ids(grid.source, columns, options)
    properties = as_properties(grid.source, columns, values.decimal, options)
    corner = axis_unit_named(names[0]) if names_axis(names[0]) else ""
    spectra = Spectra(values.matrix(len(axis)), axis, ids, properties, grid.source, quantity, unit or corner)
    return spectra, ids is not None


def _read_columns(grid: Grid, found: AxisColumn, options: Options) -> tuple[Spectra, bool]:
    side, family = found.column, found.channels.family
    body = [grid.head[i] for i in found.channels.positions]
    headers = _headers_above(grid, found)
    width = max(side + 2, headers[0].extent if headers else 0, max(row.extent for row in body))
    if headers and headers[0].extent < width and any(map(headers[0].text, range(side + 1, width))):
        raise _wrong_length(grid, next(row for row in body if row.extent == width), headers[0].extent)
    samples = range(side + 1, width)
    values = Values(grid, options.decimal, body, samples, lambda i: f"column {samples[i] + 1}")
    channels, below = Channels([], []), []
    for row in grid.rows(found.row):
        label = parse_label(row.text(side))
        if not label or label.family != family:
            below.append(row)
            continue
        if below:
            raise InputError(
                f"{grid.place(below[0])}: {below[0].text(side)!r} stands among the channels but is not one"
            )
        if len(row.cells) < width or row.extent > width:
            raise _wrong_length(grid, row, width)
        values.add(row, row.cells[side + 1 : width])
        channels.labels.append(label)
        check_size(grid.source, len(samples), len(channels.labels))
    is_transposed = len(samples) > 1 and bool(headers)
    footers = [row for row in below if is_transposed and len(row.cells) >= width and row.extent > side + 1]
    footers = [row for row in footers if row.extent <= width and not _TOTAL.fullmatch(row.text(side))]
    if len(footers) < len(below):
        log.warning(f"{grid.place(below[0])}: left out the text below the last channel")
    columns = [
        (row.text(side).removeprefix("# "), [row.text(i) for i in samples]) for row in headers + footers
    ]
    axis, unit = _axis(grid, channels, values.decimal)
    spectra = Spectra(values.matrix(len(samples)).T.copy(), axis, source=grid.source, axis_unit=unit)
    return _name_columns(spectra, columns, values.decimal, options)


def _name_columns(
    spectra: Spectra, headers: list[Column], decimal: str, options: Options
) -> tuple[Spectra, bool]:
    """Apply the rows above spectra in columns: ids, what was measured, and properties."""
    source, unit = spectra.source, spectra.axis_unit
    keep = ~np.isnan(spectra.values).all(axis=1) | [
        any(c[i] for _, c in headers) for i in range(len(spectra))
    ]
    quantities = [""] * len(spectra)
    columns: list[Column] = []
    for position, (corner, cells) in enumerate(headers):
        is_axis_header = names_axis(corner)
        repeats = [i for i, cell in enumerate(cells) if is_axis_header and cell == corner]
        if any(not np.array_equal(spectra.values[i], spectra.axis) for i in repeats):
            raise InputError(
                f"{source}: its {corner!r} columns differ; save each spectrum in a file of its own"
            )
        keep[repeats] = False
        unit = unit or (axis_unit_named(corner) if is_axis_header else "")
        if (is_axis_header or not position or not corner) and all(map(names_values, np.array(cells)[keep])):
            quantities = [
                quantity_named(cell) or known for cell, known in zip(cells, quantities, strict=True)
            ]
        elif not columns:
            columns.append(("" if is_axis_header or not options.id_column else corner, cells))
        elif not is_axis_header:
            columns.append((corner, cells))
    held = sorted(set(np.array(quantities)[keep].tolist()))
    if len(held) > 1:
        if options.quantity not in filter(None, held):
            raise InputError(
                f"{source}: its columns hold {' and '.join(name or 'other values' for name in held)}; "
                "choose one with --quantity"
            )
        keep &= np.array(quantities) == options.quantity
        held = [options.quantity]
    if not keep.any():
        raise InputError(f"{source} has an axis but no spectra")
    kept = np.flatnonzero(keep)
    columns = [(name, [cells[i] for i in kept]) for name, cells in columns]
    if columns and not options.id_column:
        columns[0] = ("id", columns[0][1])
    ids, columns = split_ids(source, columns, options) if columns else (None, [])
    properties = as_properties(source, columns, decimal, options)
    values = spectra.values if keep.all() else spectra.values[kept]
    return Spectra(values, spectra.axis, ids, properties, source, held[0], unit), ids is not None


def _headers_above(grid: Grid, found: AxisColumn) -> list[Row]:
    """The rows from the one that names the samples down to the first channel. Titles stand above them."""
    above, side, width = grid.head[: found.row], found.column, grid.width()
    wide = [i for i, row in enumerate(above) if row.extent >= width]
    marked = [i for i, row in enumerate(above) if row.extent > side + 1 and id_rank(row.text(side)) == 3]
    marked += [
        i
        for i, row in enumerate(above)
        if row.extent > side + 1 and names_axis(row.text(side).removeprefix("# "))
    ]
    if width > side + 2:
        marked += wide[:1]
    elif (
        wide[-1:] == [len(above) - 1]
        and not is_number(above[-1].text(side + 1))
        and ":" not in above[-1].text(side)
    ):
        marked += wide[-1:]
    if not marked:
        return []
    header = above[marked[0]]
    if marked[0] and header.text(side) and header.text(side + 2) == header.text(side):
        names = above[marked[0] - 1]  # pairs of columns, each named above its own copy of the axis
        return [Row(names.number, ["id", *names.cells[side : width - 1]]), *above[marked[0] :]]
    return above[marked[0] :]


def _axis(grid: Grid, channels: Channels, decimal: str) -> tuple[np.ndarray, str]:
    axis = np.array(channels.axis(decimal))
    if np.isnan(axis).any():
        odd = channels.labels[int(np.isnan(axis).argmax())].number
        raise InputError(
            f"{grid.source}: channel {odd!r} has another decimal mark than the channels before it"
        )
    units = sorted({label.unit for label in channels.labels} - {""})
    if len(units) > 1:
        raise InputError(f"{grid.source}: some channels are in {units[0]} and some in {units[1]}")
    steps = abs(np.diff(axis))
    for edge in (0, -1):
        if len(steps) >= 8 and steps[edge] > 50 * steps[1:-1].max() > 0:
            log.warning(
                f"{grid.source}: {axis[edge]:g} was read as a channel, far from the rest; "
                "rename it if it is none"
            )
    return axis, units[0] if units else ""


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


def _units_row(row: Row, positions: list[int]) -> str:
    cells = {row.text(i) for i in positions}
    unit = cells.pop()
    return "" if cells or is_number(unit) or is_missing(unit) or "inf" in unit.lower() else unit


def _skip_note(grid: Grid, row: Row) -> bool:
    is_note = row.extent == 1 or row.text(0).startswith("#")
    if is_note:
        log.warning(f"{grid.place(row)}: left out {row.text(0)[:40]!r}, which has no spectrum")
    return is_note


def _wrong_length(grid: Grid, row: Row, expected: int) -> InputError:
    if row.extent > expected:
        cause = "a separator inside a cell, such as a decimal comma, needs quotation marks round the cell"
        return InputError(f"{grid.place(row)} has {row.extent} cells, but the header has {expected}; {cause}")
    return InputError(f"{grid.place(row)} has only {len(row.cells)} of {expected} cells; is it cut short?")
