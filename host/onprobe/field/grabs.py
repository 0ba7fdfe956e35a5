"""Grab samples beside what the probe read of the same water."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from onprobe.data.files.site_sheets import Samples
from onprobe.data.pairing import DAY, HOUR, MINUTE, spoken
from onprobe.errors import InputError
from onprobe.field.drift import Drift
from onprobe.field.series import Result, Series

log = logging.getLogger("onprobe")

WIDEST_ZONE = 15 * HOUR
OTHER_UNIT = 2.5  # a steady ratio beyond this is no drift


@dataclass(frozen=True, eq=False)
class Grabs:
    """One result's samples, in time order. `measured` is in the user's unit, and NaN once withdrawn.

    `probe` is the unadjusted reading, less any fouling; it and `half_width` are on the fitted scale, and NaN if
    no scan was found. `gap` is the scan's time less the sample's. `table` is as in `Series.tables`.
    """

    seconds: np.ndarray
    has_clock: np.ndarray
    measured: np.ndarray
    probe: np.ndarray
    half_width: np.ndarray
    gap: np.ndarray
    table: np.ndarray

    @classmethod
    def unpaired(cls, seconds: np.ndarray, has_clock: np.ndarray, measured: np.ndarray) -> "Grabs":
        probe, half_width, gap = np.full((3, len(seconds)), np.nan)
        return cls(seconds, has_clock, measured, probe, half_width, gap, np.full(len(seconds), "", object))

    @classmethod
    def from_stored(cls, stored: Mapping[str, Any]) -> "Grabs":
        columns = {field.name: np.array(stored.get(field.name, [])) for field in fields(cls)}
        columns["has_clock"] = columns["has_clock"].astype(bool)
        return cls(**columns | {"table": np.full(len(columns["seconds"]), "", object)})

    def stored(self) -> dict[str, np.ndarray]:
        return {name: column for name, column in self._columns.items() if name != "table"}

    def __len__(self) -> int:
        return len(self.seconds)

    def rows(self, which: np.ndarray) -> "Grabs":
        return Grabs(**{name: column[which] for name, column in self._columns.items()})

    def then(self, more: "Grabs") -> "Grabs":
        both = Grabs(**{name: np.append(own, more._columns[name]) for name, own in self._columns.items()})
        return both.rows(np.argsort(both.seconds, kind="stable"))

    def drift(self, result: Result) -> Drift:
        return Drift.of(self.seconds / DAY, result.fitted(self.measured) - self.probe, self.half_width)

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


def gather(
    series: Series,
    result: Result,
    values: np.ndarray,
    earlier: Grabs,
    samples: Samples | None,
    measured: np.ndarray,
) -> Grabs:
    """The sheet's samples and the `earlier` ones, each once, with the probe's `values` beside them."""
    grabs = earlier
    if samples is not None:
        grabs = _superseded(earlier, Grabs.unpaired(samples.seconds, samples.has_clock, measured))
    grabs = _paired(grabs.rows(np.isfinite(grabs.measured)), series, result, values)
    source, lacking = (samples or series.clock).source, np.isnan(grabs.probe)
    if lacking.any() and not lacking.all():
        log.warning(
            f"{source}: {lacking.sum()} of the samples of {result.name} had no sound scan within "
            f"{spoken(series.clock.tolerance)}, and will not count: {_some(series, grabs.seconds[lacking])}"
        )
    grabs = grabs.rows(~lacking)
    if undated := int(np.sum(~grabs.has_clock)):
        log.warning(
            f"{source}: a sample without a time of day ({undated} here) takes the scan nearest to noon"
        )
    _refuse_another_unit(grabs, result, source)
    # Two of these in a row, such as -9999 for a missing value, must not pass for a step.
    limit = np.maximum(result.highest - result.lowest, 10 * grabs.half_width)
    absurd = ~(np.abs(result.fitted(grabs.measured) - grabs.probe) <= limit)
    if absurd.any():
        said = (
            f"{source}: {absurd.sum()} of the {len(grabs)} samples of {result.name} are further from the probe than "
            f"its whole range, such as {grabs.measured[absurd][0]:g} against {result.shown(grabs.probe[absurd])[0]:.4g}"
        )
        if absurd.all():
            raise InputError(f"{said}; check the column and its unit")
        log.warning(f"{said}. They are left out: {_some(series, grabs.seconds[absurd])}")
    return grabs.rows(~absurd)


def _superseded(earlier: Grabs, new: Grabs) -> Grabs:
    """A bottle that the sheet lists again takes the sheet's value, and keeps its scan in case that is gone.

    It is known by its time or, if it was read in another zone, by its value.
    """
    apart = np.abs(np.subtract.outer(new.seconds, earlier.seconds))
    same_time = apart <= MINUTE
    same_value = np.isclose(new.measured[:, None], earlier.measured, rtol=1e-9, atol=0) & (
        apart <= WIDEST_ZONE
    )
    same_value &= ~same_time.any(axis=0) & ~same_time.any(axis=1)[:, None]
    columns = {name: getattr(new, name).copy() for name in ("probe", "half_width", "gap")}
    for row, old in np.argwhere(same_time | same_value):
        for name, column in columns.items():
            column[row] = getattr(earlier, name)[old]
        columns["gap"][row] += earlier.seconds[old] - new.seconds[row]
    return earlier.rows(~(same_time | same_value).any(axis=0)).then(replace(new, **columns))


def _paired(grabs: Grabs, series: Series, result: Result, values: np.ndarray) -> Grabs:
    """An unflagged scan if there is one. A sample keeps the scan that it had if that was nearer."""
    good, usable = (
        series.clock.pair(grabs.seconds, grabs.has_clock, sound & np.isfinite(values), series.visits)
        for sound in (series.unflagged, series.usable)
    )
    scans = np.where(good >= 0, good, usable)
    gaps = series.seconds[scans] - grabs.seconds
    taken = (scans >= 0) & ~(np.abs(grabs.gap) < np.abs(gaps) - MINUTE)
    return replace(
        grabs,
        probe=np.where(taken, values[scans], grabs.probe),
        half_width=np.where(taken, series.half_widths(result)[scans], grabs.half_width),
        gap=np.where(taken, gaps, grabs.gap),
        table=np.where(taken, series.tables[scans], grabs.table),
    )


def _refuse_another_unit(grabs: Grabs, result: Result, source: str) -> None:
    probe = result.shown(grabs.probe)
    clear = (grabs.measured > 0) & (probe > 0) & (result.log10 | (probe > 3 * grabs.half_width))
    if clear.sum() < max(2, len(grabs) / 2):
        return
    low, ratio, high = np.percentile(grabs.measured[clear] / probe[clear], [25, 50, 75])
    if high < 1.3 * low and max(ratio, 1 / ratio) > OTHER_UNIT:
        raise InputError(
            f"{source}: the values of {result.name} are about {ratio:.3g} times the probe's, which is no drift but "
            f"another unit or cell; give them in {result.unit or 'the unit that the model was trained in'}"
        )


def _some(series: Series, seconds: np.ndarray) -> str:
    return ", ".join(series.clock.written(seconds[:3])) + ", ..." * (len(seconds) > 3)
