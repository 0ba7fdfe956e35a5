"""Find where a table starts, and whether its samples are rows or columns."""

import logging
from typing import NamedTuple

import numpy as np

from onprobe.data.cells import COMMA, POINT, is_number, plain_number
from onprobe.data.files.delimited import Grid
from onprobe.data.files.headers import (
    Channels,
    channel_families,
    id_rank,
    is_channel_family,
    is_unnamed,
    names_axis,
)
from onprobe.data.files.read_options import NotSpectraError
from onprobe.errors import InputError

log = logging.getLogger("onprobe")

# How much a run of labels looks like an axis, and not like ids.
_COUNTING, _UNKNOWN_WORDS, _ANY_NUMBERS, _WORDS_WITH_WAVELENGTHS, _WAVELENGTHS, _WITH_UNIT = range(6)
_LIKE_IDS = (_COUNTING, _UNKNOWN_WORDS, _WORDS_WITH_WAVELENGTHS)


class AxisRow(NamedTuple):
    """Samples in rows: `grid.head[row]` is the header."""

    row: int
    channels: Channels


class AxisColumn(NamedTuple):
    """Samples in columns: the axis runs down `column` from `grid.head[row]`."""

    row: int
    column: int
    channels: Channels
    named: bool


def find_axis(grid: Grid, layout: str) -> AxisRow | AxisColumn:
    if not grid.head:
        raise NotSpectraError(f"{grid.source} is empty")
    across = _axis_row(grid, bool(layout)) if layout != "columns" else None
    down = _axis_column(grid) if layout != "rows" else None
    if across and down:
        return _choose(grid, across, down)
    if across:
        return across
    # A sheet of laboratory values has a column of rising numbers too: its ids.
    if down and (
        layout or down.named or _likeness(down.channels) >= _WAVELENGTHS or not _is_headed(grid, down.row)
    ):
        return down
    raise NotSpectraError(
        f"{grid.source}: found no channels. Head them by wavelength or wavenumber (1100, X1100, 1100 nm), "
        "or list them in the first column and give --layout columns; "
        "a sheet of laboratory values goes after --references"
    )


def counts_rows(cells: list[str]) -> bool:
    """Whether the cells are 0, 1, 2, ... or 1, 2, 3, ..."""
    return any(cells == [str(i) for i in range(start, start + len(cells))] for start in (0, 1))


def _axis_row(grid: Grid, forced: bool) -> AxisRow | None:
    width = grid.width()
    for index, row in enumerate(grid.head):
        families = channel_families([row.text(0).removeprefix("# "), *row.cells[1:]])
        if not families:
            continue
        channels = families[0]
        is_prose = row.extent > 1.5 * width and len(channels.labels) < row.extent / 2
        if is_prose and not _is_sure_axis(channels):
            continue
        if row.extent >= min(0.75 * width, width - 1) or id_rank(row.text(0)) or _is_sure_axis(channels):
            above = {grid.head[index - 1].text(i) for i in channels.positions} if index else set()
            is_data = len(above) > 1 and "" not in above and not _is_sure_axis(channels)
            return None if is_data and not forced else AxisRow(index, channels)
    return None


def _axis_column(grid: Grid) -> AxisColumn | None:
    found: list[AxisColumn] = []
    for column in (0, 1):
        cells = [row.text(column) if len(row.cells) > column + 1 else "" for row in grid.head]
        if not (families := channel_families(cells)):
            continue
        positions, labels = families[0].positions, families[0].labels
        first = next((i for i in range(len(positions) - 1) if positions[i + 1] == positions[i] + 1), None)
        if first is None:
            continue
        start = positions[first]
        named = any(names_axis(cell.removeprefix("# ")) for cell in cells[max(0, start - 3) : start])
        axis = AxisColumn(start, column, Channels(positions[first:], labels[first:]), named)
        margin = [grid.head[i].text(0) for i in axis.channels.positions]
        if not column or not any(margin) or (named and (counts_rows(margin) or not found)):
            found.append(axis)
    return found[-1] if found else None


def _choose(grid: Grid, across: AxisRow, down: AxisColumn) -> AxisRow | AxisColumn:
    """Numbers run along the top and down the side: tell the axis from the ids."""
    if down.row <= across.row:
        return down if down.named else _choose_without_ids(grid, across, down)
    top, side = _likeness(across.channels), _likeness(down.channels)
    corner = grid.head[across.row].text(down.column)
    is_headed = _is_headed(grid, across.row)
    has_properties = across.channels.positions[0] > down.column + 1
    if down.named:  # "Wavelength" in the corner may also describe the header beside it
        is_down = side not in _LIKE_IDS or top in _LIKE_IDS
    elif has_properties:  # or ids of another pattern, such as "blank" before 1, 2, 3
        if side < _WAVELENGTHS or top >= _WAVELENGTHS:
            return across
        is_down = top == _UNKNOWN_WORDS
    elif side < _WAVELENGTHS and not (id_rank(corner) or is_unnamed(corner) or is_headed):
        return across
    else:
        has_property_rows = down.row > across.row + 1 or is_headed
        is_down = side not in _LIKE_IDS and (top in _LIKE_IDS or side + has_property_rows > top)
    chosen, other = (down, across) if is_down else (across, down)
    if is_down:
        is_plain = side == _WITH_UNIT or (down.named and side >= _WAVELENGTHS and top in _LIKE_IDS)
    else:
        is_plain = top == _WITH_UNIT or (top >= _WAVELENGTHS and side in _LIKE_IDS)
    if is_plain or (_is_ordered(chosen.channels) and not _is_ordered(other.channels)):
        return chosen
    # The labels leave room for doubt. The values may veto the likelier reading, but never choose the other.
    along, downward = _roughness(grid, across, down)
    if downward > 3 * along if is_down else along > 3 * downward:
        raise _ambiguous(grid)
    if is_down and not down.named and not along > 3 * downward:
        log.warning(f"{grid.source}: read with one sample a column; if that is wrong, give --layout rows")
    return chosen


def _choose_without_ids(grid: Grid, across: AxisRow, down: AxisColumn) -> AxisRow | AxisColumn:
    """The corner is a number. It belongs to the axis that it continues."""
    top, side = _first_jump(across.channels), _first_jump(down.channels)
    is_narrow = len(across.channels.labels) <= 4 and len(down.channels.labels) >= 8
    if is_narrow and _likeness(across.channels) < _WAVELENGTHS and not _is_ordered(down.channels):
        return down  # whose fault is then named
    if side * 10 < top and not _is_sure_axis(across.channels):
        return down
    if top * 10 < side:
        return across
    if _is_ordered(across.channels) != _is_ordered(down.channels):
        return across if _is_ordered(across.channels) else down
    if len(across.channels.labels) == 2 and len(down.channels.labels) >= 8:
        return down
    if not _is_ordered(across.channels) and min(len(across.channels.labels), len(down.channels.labels)) >= 8:
        raise NotSpectraError(
            f"{grid.source}: found no channels, because neither the first row nor the first column rises or "
            "falls throughout; put the wavelengths in a row above the spectra"
        )
    raise _ambiguous(grid)


def _ambiguous(grid: Grid) -> InputError:
    return InputError(
        f"{grid.source}: both the first row and the first column could be the axis; "
        "say where the samples are with --layout rows or --layout columns"
    )


def _likeness(channels: Channels) -> int:
    axis = np.array(channels.axis())
    in_range = bool(np.all((axis >= 100) & (axis <= 60_000)))
    if channels.labels[0].unit:
        return _WITH_UNIT
    if not is_channel_family(channels.family):
        return _WORDS_WITH_WAVELENGTHS if in_range else _UNKNOWN_WORDS
    if in_range:
        return _WAVELENGTHS
    return _COUNTING if axis.min() < 100 and np.all(axis == axis.round()) else _ANY_NUMBERS


def _is_ordered(channels: Channels) -> bool:
    steps = np.diff(channels.axis())
    return bool(np.all(steps > 0) or np.all(steps < 0))


def _is_sure_axis(channels: Channels) -> bool:
    return len(channels.labels) >= 8 and _likeness(channels) >= _WAVELENGTHS and _first_jump(channels) < 2


def _is_headed(grid: Grid, end: int) -> bool:
    """Whether a row of names, and not just a title, stands above this row."""
    return any(row.extent >= grid.width() and not is_number(row.text(1)) for row in grid.head[:end])


def _first_jump(channels: Channels) -> float:
    """The first step over the second: 1 on an even axis, and 50 stands for unknown."""
    steps = np.diff(channels.axis()[:3])
    if len(steps) < 2:
        return 50
    ratio = abs(steps[0] / steps[1]) if steps[0] and steps[1] else np.inf
    return float(max(ratio, 1 / ratio))


def _roughness(grid: Grid, across: AxisRow, down: AxisColumn) -> tuple[float, float]:
    """The mean size of second differences along the rows and down the columns; NaN with too few values."""
    cells = [
        [grid.head[r].text(c) for c in across.channels.positions[:50]] for r in down.channels.positions[:50]
    ]
    values = np.array(
        [[float(plain_number(c, POINT) or plain_number(c, COMMA) or "nan") for c in row] for row in cells]
    )
    bends = [abs(np.diff(values, 2, axis)) for axis in (1, 0)]
    along, downward = (float(np.nanmean(bend)) if np.isfinite(bend).any() else np.nan for bend in bends)
    return along, downward


def axis_of(grid: Grid, channels: Channels, decimal: str) -> tuple[np.ndarray, str]:
    """The channels' positions and their unit."""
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
