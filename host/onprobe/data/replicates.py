"""Average replicate scans without averaging a fault away."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from onprobe.data.cells import censored, is_missing
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError

log = logging.getLogger("onprobe")


@dataclass(frozen=True)
class Replicates:
    """The rows of each sample, in order of first appearance, and its id."""

    rows: list[list[int]]
    ids: list[str]

    @classmethod
    def of(cls, spectra: Spectra, by: str | None = None, scans: int | None = None) -> "Replicates":
        if by is None:
            # A probe's log holds the means that the probe has taken already.
            size = 1 if "scans_averaged" in spectra.properties else scans or 1
            if len(spectra) % size:
                raise InputError(
                    f"{spectra.source}: the recipe averages every {size} scans, and there are {len(spectra)}"
                )
            firsts = range(0, len(spectra), size)
            return cls([list(range(first, first + size)) for first in firsts], list(spectra.ids[::size]))
        rows: dict[str, list[int]] = {}
        for row, label in enumerate(spectra.labels(by)):
            if not label:
                raise InputError(f"{spectra.source}: scan {spectra.ids[row]} has no {by} to be averaged by")
            rows.setdefault(label, []).append(row)
        return cls(list(rows.values()), list(rows))

    def means(self, values: np.ndarray, unusable: np.ndarray) -> np.ndarray:
        """A sample with an unusable scan is given that scan, so that it is refused for the same reason."""
        with np.errstate(all="ignore"):
            means = [values[_counted(rows, unusable)].mean(axis=0) for rows in self.rows]
        return np.reshape(means, (len(self.rows), values.shape[1]))

    def averaged(self, spectra: Spectra, unusable: np.ndarray, extras: Sequence[str]) -> Spectra:
        """Where scans differ, a column of numbers gives their mean and any other its first filled cell."""
        properties = {name: self._cells(spectra, name) for name in spectra.properties}
        for name in extras:  # part of the scan, so a gap in one is not passed over
            properties[name] = tuple(self.means(spectra.numbers(name)[:, None], unusable)[:, 0].tolist())
        values = self.means(spectra.values, unusable)
        return replace(spectra, values=values, ids=tuple(self.ids), properties=properties)

    def differing(self, spectra: Spectra, column: str) -> list[str]:
        """The samples whose scans disagree in a column."""
        filled = self._filled(spectra, column)
        return [sample for sample, cells in zip(self.ids, filled, strict=True) if len(set(cells)) > 1]

    def _filled(self, spectra: Spectra, column: str) -> list[list[str]]:
        labels = spectra.labels(column)
        return [[labels[row] for row in rows if not is_missing(labels[row])] for rows in self.rows]

    def _cells(self, spectra: Spectra, column: str) -> tuple[object, ...]:
        labels, filled = spectra.labels(column), self._filled(spectra, column)
        firsts = tuple((cells or [labels[rows[0]]])[0] for cells, rows in zip(filled, self.rows, strict=True))
        if not self.differing(spectra, column) or any(map(censored, labels)):
            return firsts
        try:
            numbers = np.ma.masked_invalid(spectra.numbers(column))
        except InputError:  # it is text
            return firsts
        return tuple(float(numbers[rows].mean()) if numbers[rows].count() else "" for rows in self.rows)


def replicates_to_predict(spectra: Spectra, average: Any) -> Replicates | None:
    """`average` is what a calibration or a table holds of its `average` step."""
    if average is None:
        return None
    match average:
        case {"scans": int(scans)} if scans > 0:
            return Replicates.of(spectra, scans=scans)
        case {"by": str(by)} if by == "id" or by in spectra.properties:
            return Replicates.of(spectra, by=by)
        case {"by": str(by)}:
            log.warning("There is no column %r to average by, so each row is a sample of its own.", by)
            return None
    raise InputError(f"the model averages scans in a way that this onprobe does not know: {average!r:.60}")


def _counted(rows: list[int], unusable: np.ndarray) -> list[int]:
    return [row for row in rows if unusable[row]][:1] or rows
