"""Find the spectra among the variables of a file from R, MATLAB or a data frame, with their axis and properties."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from onprobe.data.files.delimited import Grid, Row
from onprobe.data.files.headers import axis_unit_named, channel_families, names_axis, quantity_named
from onprobe.data.files.properties import Column, as_properties, split_ids
from onprobe.data.files.read_options import NotSpectraError, Options, check_size, choose_part
from onprobe.data.files.spectra_table import read_table
from onprobe.data.files.tidy import take_declarations
from onprobe.data.spectra import Spectra

log = logging.getLogger("onprobe")

_FEWEST_WITHOUT_AXIS = 24  # channels; a narrower matrix without an axis holds properties
_AXIS_NAME = re.compile(r"(?i)axis|scale|wav|lambda|freq|band|^(w|wl|wn|wvl|nm|x|v)s?$")


@dataclass(frozen=True)
class Variable:
    """A vector or a matrix of numbers or text. `place` is its name, after those of what it is part of."""

    place: tuple[str, ...]
    values: np.ndarray
    row_names: Sequence[str] = ()
    column_names: Sequence[str] = ()
    in_frame: bool = False  # it is a column of a data frame, so its rows are certain

    @property
    def name(self) -> str:
        return ".".join(self.place)

    @property
    def is_numeric(self) -> bool:
        return self.values.dtype.kind in "fiu"


class _Found(NamedTuple):
    """Spectra in rows. `own` are the variables that went into them."""

    values: np.ndarray
    axis: np.ndarray | None
    own: list[Variable]
    ids: Sequence[str] = ()
    unit: str = ""
    quantity: str = ""


def read_variables(path: Path, variables: list[Variable], options: Options) -> tuple[Spectra, bool]:
    """The spectra, and whether the file gave them ids."""
    frames: dict[tuple[str, ...], list[Variable]] = {}
    for variable in variables:
        if variable.in_frame and variable.values.ndim == 1:
            frames.setdefault(variable.place[:-1], []).append(variable)
    found: dict[tuple[str, ...], _Found | Grid] = {}
    for place, members in frames.items():
        if table := _in_frame(str(path), members, options):
            found[place] = table
    for variable in variables:
        if variable.values.ndim == 2 and not variable.is_numeric and channel_families(variable.column_names):
            found[variable.place] = _as_grid(str(path), variable.column_names, variable.values.T)
        elif variable.is_numeric and (matrix := _in_matrix(variable, variables, options)):
            found[variable.place] = matrix
    if not found:
        listed = ", ".join(f"{v.name} ({' × '.join(map(str, v.values.shape))})" for v in variables[:8])
        raise NotSpectraError(
            f"{path}: found no spectra among its variables ({listed or 'none that are numbers or text'}); they "
            "must be a numeric matrix, or a table with wavelengths in its header or its first column"
        )
    places = {".".join(place): place for place in found}
    with_axis = [name for name in places if getattr(found[places[name]], "axis", 0) is not None]
    sets = [name for name in with_axis if len(getattr(found[places[name]], "values", "set")) > 1]
    name = choose_part(path, list(places), options.sheet, "variables", sets or with_axis)
    chosen, source = found[places[name]], f"{path} [{name}]" if len(found) > 1 else str(path)
    if isinstance(chosen, Grid):
        return read_table(replace(chosen, source=source), options)
    check_size(source, *chosen.values.shape)
    taken = {id(own) for other in found.values() if isinstance(other, _Found) for own in other.own}
    beside = [variable for variable in variables if id(variable) not in taken]
    columns = list(_properties(beside, places[name], chosen))
    named = chosen.ids or next(
        (v.row_names for v in beside if v.in_frame and _is_near(v, places[name], chosen)), ()
    )
    ids, columns = split_ids(source, [("", list(named))] * bool(named) + columns, options)
    if chosen.axis is None:
        log.warning(
            f"{source} has no wavelengths, so {len(chosen.values)} spectra were read with their channels numbered "
            "from 1; a vector named wavelength would give the axis, and --layout columns turns the matrix round"
        )
    axis = np.arange(1, chosen.values.shape[1] + 1) if chosen.axis is None else chosen.axis
    properties = as_properties(source, columns, "", replace(options, decimal=""))
    spectra = Spectra(chosen.values, axis, ids, properties, source, chosen.quantity, chosen.unit)
    return take_declarations(spectra), ids is not None


def _in_frame(source: str, columns: list[Variable], options: Options) -> _Found | Grid | None:
    names = [column.place[-1] for column in columns]
    rows = len(columns[0].values)
    has_axis = any(names_axis(c.place[-1]) and _is_axis(c.values) for c in columns[:2])
    if len(columns) > 1 and (options.layout == "columns" or (has_axis and not options.layout)):
        return _as_grid(source, names, [column.values for column in columns])
    if not rows or not (families := channel_families(names)):
        return None
    channels = families[0]
    own = [columns[position] for position in channels.positions]
    if not all(column.is_numeric for column in own) or np.ptp(channels.positions) >= len(own):
        return _as_grid(source, names, [column.values for column in columns])  # which names the fault
    values = np.column_stack([column.values for column in own])
    quantity = quantity_named(" ".join(channels.family))
    return _Found(values, np.array(channels.axis()), own, own[0].row_names, channels.labels[0].unit, quantity)


def _in_matrix(variable: Variable, variables: list[Variable], options: Options) -> _Found | None:
    """The axis is in the matrix's own names, in a vector beside it, or in its first column or row."""
    values = variable.values
    if values.ndim == 1 and (variable.in_frame or _AXIS_NAME.search(variable.place[-1]) or len(values) < 8):
        return None
    ways = [(np.atleast_2d(values), variable.row_names, variable.column_names)]
    if values.ndim == 2 and not variable.in_frame:
        ways.append((values.T, variable.column_names, variable.row_names))
        ways = {"rows": ways[:1], "columns": ways[1:]}.get(options.layout, ways)
    quantity = quantity_named(variable.place[-1])
    for matrix, ids, labels in ways:
        for channels in channel_families(labels)[:1]:
            axis = np.array(channels.axis())
            if len(axis) == matrix.shape[1] and (channels.labels[0].unit or axis.min() > 1 or axis[0] % 1):
                return _Found(matrix, axis, [variable], ids, channels.labels[0].unit, quantity)
    fits = [
        (bool(_AXIS_NAME.search(other.place[-1])), _shared(other, variable), -turn, -number)
        for turn, (matrix, _, _) in enumerate(ways)
        for number, other in enumerate(variables)
        if other is not variable and other.values.shape == matrix.shape[1:] and not other.in_frame
        if _is_axis(other.values) and (_AXIS_NAME.search(other.place[-1]) or _is_wavelengths(other.values))
    ]
    if fits:
        *_, turn, number = max(fits)
        (matrix, ids, _), vector = ways[-turn], variables[-number]
        if len(ways) > 1 and matrix.shape[0] == matrix.shape[1]:
            log.warning(
                f"{variable.name} was read with one sample a row; if that is wrong, give --layout columns"
            )
        name = vector.place[-1]
        unit = axis_unit_named(name.replace("_", " "))
        return _Found(matrix, vector.values.astype(float), [variable, vector], ids, unit, quantity)
    for matrix, ids, _ in ways * (not variable.in_frame):
        if len(matrix) > 1 and _is_wavelengths(matrix[0]) and not _is_wavelengths(matrix[1]):
            return _Found(matrix[1:], matrix[0].astype(float), [variable], ids[1:], "", quantity)
    matrix, ids, _ = ways[0]
    is_wide = values.ndim == 2 and matrix.shape[1] >= _FEWEST_WITHOUT_AXIS and len(matrix) > 0
    return _Found(matrix, None, [variable], ids, "", quantity) if is_wide else None


def _is_axis(values: np.ndarray) -> bool:
    if values.dtype.kind not in "fiu" or values.ndim != 1 or len(values) < 2:
        return False
    steps = np.diff(values.astype(float))
    return bool((steps > 0).all() or (steps < 0).all())


def _is_wavelengths(values: np.ndarray) -> bool:
    """Without a name that says so, an axis must be smooth and lie where wavelengths and wavenumbers do."""
    if len(values) < 8 or not _is_axis(values) or not 100 <= values.min() <= values.max() <= 60_000:
        return False
    steps = abs(np.diff(values.astype(float)))
    return bool(np.median(abs(np.diff(steps)) / steps[1:]) < 0.2)


def _shared(first: Variable, second: Variable) -> int:
    pairs = zip(first.place, second.place, strict=False)
    return next((depth for depth, (ours, theirs) in enumerate(pairs) if ours != theirs), 0)


def _is_near(variable: Variable, place: tuple[str, ...], spectra: _Found) -> bool:
    """Whether it has a row for each spectrum, and belongs to the same thing."""
    is_frame = len(spectra.own) > 2 or spectra.own[0].place != place
    home = place if is_frame and len(place) == 1 else place[:-1]
    return variable.place[: len(home)] == home and len(variable.values) == len(spectra.values)


def _properties(variables: list[Variable], place: tuple[str, ...], spectra: _Found) -> Iterator[Column]:
    for variable in variables:
        if not _is_near(variable, place, spectra):
            continue
        if variable.values.ndim == 1:
            yield variable.place[-1], _texts(variable.values)
        elif variable.values.shape[1] < _FEWEST_WITHOUT_AXIS or variable.column_names:
            numbered = (f"{variable.place[-1]}_{i + 1}" for i in range(variable.values.shape[1]))
            yield from zip(variable.column_names or numbered, map(_texts, variable.values.T), strict=False)


def _texts(values: np.ndarray) -> list[str]:
    if values.dtype.kind == "f":
        return ["" if text == "nan" else text.removesuffix(".0") for text in values.astype(str).tolist()]
    return [str(value).strip() for value in values.tolist()]


def _as_grid(source: str, names: Sequence[str], columns: Sequence[np.ndarray] | np.ndarray) -> Grid:
    rows = chain([names], zip(*map(_texts, columns), strict=True))
    return Grid.of(source, (Row(number, list(cells)) for number, cells in enumerate(rows)), "point", "row")
