"""Read a table with one sample a column, or with the signals of one measurement side by side."""

import logging
import re
from dataclasses import replace

import numpy as np

from onprobe.data.cells import is_missing, is_number
from onprobe.data.files.delimited import Grid, Row, wrong_length
from onprobe.data.files.headers import (
    Channels,
    axis_unit_named,
    id_rank,
    names_axis,
    names_values,
    parse_label,
    quantity_named,
    signal_named,
)
from onprobe.data.files.orientation import AxisColumn, axis_of
from onprobe.data.files.properties import Column, as_properties, split_ids
from onprobe.data.files.read_options import NotSpectraError, Options, check_size
from onprobe.data.files.stray_rows import is_total
from onprobe.data.files.values import Values
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError

log = logging.getLogger("onprobe")


def read_sample_columns(grid: Grid, found: AxisColumn, options: Options) -> tuple[Spectra, bool]:
    side, family = found.column, found.channels.family
    body = [grid.head[i] for i in found.channels.positions]
    headers = _headers_above(grid, found)
    width = max(side + 2, headers[0].extent if headers else 0, *map(_extent_of_numbers, body))
    if headers and side + 1 < headers[0].extent < width:
        width = headers[0].extent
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
        if len(row.cells) < width or (row.extent > width and not _has_note(grid, row, width)):
            raise wrong_length(grid, row, width)
        values.add(row, row.cells[side + 1 : width])
        channels.labels.append(label)
        check_size(grid.source, len(samples), len(channels.labels))
    is_transposed = len(samples) > 1 and bool(headers)
    footers = [row for row in below if is_transposed and len(row.cells) >= width and row.extent > side + 1]
    footers = [row for row in footers if row.extent <= width and not is_total(row.text(side))]
    if len(footers) < len(below):
        log.warning(f"{grid.place(below[0])}: left out the text below the last channel")
    columns = [
        (row.text(side).removeprefix("# "), [row.text(i) for i in samples]) for row in headers + footers
    ]
    axis, unit = axis_of(grid, channels, values.decimal)
    spectra = Spectra(values.matrix(len(samples)).T.copy(), axis, source=grid.source, axis_unit=unit)
    named = False
    if single := _of_one_measurement(spectra, columns, options):
        spectra = single
    else:
        spectra, named = _name_columns(spectra, columns, values.decimal, options)
    titles = grid.head[: found.row]
    return replace(
        spectra,
        quantity=spectra.quantity or quantity_named(_declared(titles, "y")),
        axis_unit=spectra.axis_unit or axis_unit_named(_declared(titles, "x")),
    ), named


def _extent_of_numbers(row: Row) -> int:
    return next(
        (i + 1 for i in reversed(range(row.extent)) if is_number(row.cells[i]) or is_missing(row.cells[i])), 0
    )


def _has_note(grid: Grid, row: Row, width: int) -> bool:
    """Words beside the table are a note. A number there may have been split by a separator, unless it stands apart."""
    beyond = [row.text(i) for i in range(width, row.extent)]
    if is_number(beyond[0]):
        return False
    log.warning(
        f"{grid.place(row)}: left out {next(filter(None, beyond))[:40]!r}, which stands beside the table"
    )
    return True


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
            if named := next((cell for cell in cells if quantity_named(cell)), ""):
                log.warning(f"{source}: each column was read as a sample, although one is headed {named!r}")
            columns.append(("" if is_axis_header or not options.id_column else corner, cells))
        elif not is_axis_header:
            columns.append((corner, cells))
    held = sorted(set(np.array(quantities)[keep].tolist()))
    if len(held) > 1:
        if options.quantity not in filter(None, held):
            raise _mixed(source, held)
        keep &= np.array(quantities) == options.quantity
        held = [options.quantity]
    if not keep.any():
        raise NotSpectraError(f"{source} has an axis but no spectra")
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
    widest = max(len(grid.head[i].cells) for i in found.channels.positions)  # a longer row is a title
    wide = [i for i, row in enumerate(above) if width <= row.extent <= widest]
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


def _of_one_measurement(spectra: Spectra, headers: list[Column], options: Options) -> Spectra | None:
    """Instruments save the dark, the reference and the sample's own signal beside the result."""
    for _, names in headers:
        roles = [signal_named(name) for name in names]
        results = [i for i, role in enumerate(roles) if role == "result"]
        is_sure = bool(results) or "dark" in roles or any("signal" in name.lower() for name in names)
        if not (all(roles) and is_sure and len(results) < len(roles) <= 8 and roles.count("sample") <= 1):
            continue
        held = {quantity_named(names[i]): i for i in reversed(results)}
        if "sample" in roles and (options.quantity == "counts" or not results):
            held = {"counts": roles.index("sample")}
        if (len(held) < len(results) and "counts" not in held) or not held:
            continue
        if len(held) > 1 and options.quantity not in held:
            raise _mixed(spectra.source, sorted(held))
        quantity = options.quantity if options.quantity in held else next(iter(held))
        unit = spectra.axis_unit or next(filter(None, (axis_unit_named(name) for name, _ in headers)), "")
        return Spectra(
            spectra.values[held[quantity]], spectra.axis, None, None, spectra.source, quantity, unit
        )
    return None


def _mixed(source: str, quantities: list[str]) -> InputError:
    listed = " and ".join(name or "other values" for name in quantities)
    return InputError(f"{source}: its columns hold {listed}; choose one with --quantity")


def _declared(titles: list[Row], letter: str) -> str:
    """What a line above the table, such as JASCO's "XUNITS NANOMETERS", says of x or y."""
    lines = (" ".join(row.cells) for row in titles)
    pattern = rf"(?i)\W*{letter}[ _-]?(?:axis )?(?:units?|mode)\b[\s:=]*(.*)"
    return next((found[1] for line in lines if (found := re.match(pattern, line))), "")
