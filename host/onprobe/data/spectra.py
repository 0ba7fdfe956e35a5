"""A set of spectra on one axis, with their ids and properties."""

import logging
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from onprobe.data.cells import COMMA, POINT, censored, is_ambiguous, is_missing, plain_number, proven_mark
from onprobe.errors import InputError, unknown

# The empty name means that the source does not say. Reflectance and transmittance are fractions of 1.
QUANTITIES = (
    "",
    "absorbance",
    "reflectance",
    "percent_reflectance",
    "transmittance",
    "percent_transmittance",
    "counts",
    "kubelka_munk",
    "radiance",
    "irradiance",
)
AXIS_UNITS = ("", "nm", "cm-1", "um")

log = logging.getLogger("onprobe")


@dataclass(frozen=True, init=False, eq=False)
class Spectra:
    """`values` has one row a sample and one column a channel of `axis`; NaN is a missing value.

    `properties` maps a column's name to one cell a sample, as text or numbers.
    `quantity` and `axis_unit` are empty unless the source says what they are.
    """

    values: np.ndarray = field(repr=False)
    axis: np.ndarray = field(repr=False)
    ids: tuple[str, ...] = field(repr=False)
    properties: Mapping[str, tuple[object, ...]] = field(repr=False)
    source: str
    quantity: str
    axis_unit: str

    def __init__(
        self,
        values: ArrayLike,
        axis: ArrayLike,
        ids: Sequence[str] | None = None,
        properties: Mapping[str, Sequence[object] | np.ndarray] | None = None,
        source: str = "the spectra",
        quantity: str = "",
        axis_unit: str = "",
    ) -> None:
        values, axis = np.atleast_2d(np.asarray(values, dtype=float)), np.asarray(axis, dtype=float)
        if values.ndim != 2 or axis.shape != values.shape[1:]:
            raise InputError(
                f"{source}: values of shape {values.shape} do not fit an axis of {axis.size} channels"
            )
        ids = tuple(map(str, range(1, len(values) + 1) if ids is None else ids))
        columns = {name: tuple(cells) for name, cells in (properties or {}).items()}
        for name, cells in [("id", ids), *columns.items()]:
            if len(cells) != len(values):
                raise InputError(
                    f"{source}: column {name!r} has {len(cells)} cells for {len(values)} spectra"
                )
        vars(self).update(
            values=values,
            axis=axis,
            ids=ids,
            properties=columns,
            source=source,
            quantity=quantity,
            axis_unit=axis_unit,
        )

    def __len__(self) -> int:
        return len(self.ids)

    def rows(self, which: ArrayLike) -> "Spectra":
        """The samples at these indices, or where this mask is true."""
        index = np.arange(len(self))[np.asarray(which)]
        return replace(
            self,
            values=self.values[index],
            ids=tuple(self.ids[i] for i in index),
            properties={name: tuple(cells[i] for i in index) for name, cells in self.properties.items()},
        )

    def labels(self, column: str) -> list[str]:
        """A column as text; a missing cell is empty."""
        if column == "id" and column not in self.properties:
            return list(self.ids)
        if column not in self.properties:
            raise InputError(f"{self.source}: {unknown('column', column, self.properties)}")
        return ["" if cell is None or cell != cell else str(cell).strip() for cell in self.properties[column]]

    def numbers(self, column: str) -> np.ndarray:
        """A column as numbers, in either decimal notation. A missing cell is NaN.

        A censored cell (`<0.05`, `n.d.`) is NaN too, with a warning; see `read_spectra(censored=...)`.
        """
        given = self.properties.get(column, [None])
        if all(isinstance(cell, float) and not math.isinf(cell) for cell in given):
            return np.array(given, float)
        cells = self.labels(column)
        marks = {proven_mark([cell]) for cell in cells} - {""}
        numbers, left_out = np.full(len(self), np.nan), []
        for row, cell in enumerate(cells):
            if is_missing(cell):
                continue
            if censored(cell):
                left_out.append(row)
                continue
            where = f"{self.source}: {column} of sample {self.ids[row]} is {cell!r}"
            if is_ambiguous(cell) and ("," in cell) != (marks == {COMMA}):
                raise InputError(
                    f"{where}, which may hold decimals or thousands; say which mark is decimal "
                    "with --decimal point or --decimal comma"
                )
            mark = COMMA if marks == {COMMA} else proven_mark([cell]) or POINT
            numbers[row] = float(plain_number(cell, mark) or "nan")
            if not np.isfinite(numbers[row]):
                raise InputError(f"{where}, not a number")
        if left_out:
            first = left_out[0]
            log.warning(
                f"{self.source}: {len(left_out)} of the {column} values are censored and count as missing "
                f"(the first is {cells[first]!r}, sample {self.ids[first]}); "
                "--censored half, limit or zero puts a number in their place"
            )
        return numbers
