"""A set of spectra on one axis, with their ids and properties."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from onprobe.errors import InputError, unknown

QUANTITIES = (
    "",
    "absorbance",
    "reflectance",
    "percent_reflectance",
    "transmittance",
    "percent_transmittance",
    "counts",
)
AXIS_UNITS = ("", "nm", "cm-1")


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
        """A column as numbers; a missing cell is NaN."""
        numbers = np.full(len(self), np.nan)
        for row, cell in enumerate(self.labels(column)):
            try:
                numbers[row] = float(cell or "nan")
            except ValueError:
                raise InputError(
                    f"{self.source}: {column} of sample {self.ids[row]} is {cell!r}, not a number"
                ) from None
        return numbers
