"""What the visits and the bottles show about each result."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from onprobe.data.pairing import spoken
from onprobe.errors import InputError
from onprobe.field import fouling, laboratory
from onprobe.field.grabs import Grabs, gather
from onprobe.field.series import Result, Series

log = logging.getLogger("onprobe")


@dataclass(frozen=True, eq=False)
class Evidence:
    """`fouling` is what each scan needs added, on the fitted scale. `earlier` grabs came with the calibration."""

    result: Result
    cleanings: list[fouling.Cleaning]
    fouling: np.ndarray
    grabs: Grabs
    earlier: int

    def going_forward(self) -> tuple[float, float]:
        """The offset and the least half-width, for a probe halfway between two cleanings."""
        drift, (step, _) = self.grabs.drift(self.result), fouling.typical(self.cleanings)
        least = drift.least_half_width()
        if step:
            least = float(np.hypot(max(least, np.median(drift.half_widths)), step / 2))
        return float(drift.offsets[-1] + step / 2), least


def collect(
    series: Series, earlier: Mapping[int, Mapping[str, Any]], column: laboratory.ColumnsLike, forward: bool
) -> list[Evidence]:
    """Fouling comes off first, so that the bottles show only what a clean probe gets wrong.

    Going `forward`, so does the fouling that no cleaning has measured yet. A record has only what was measured.
    """
    samples = laboratory.read_samples(series) if series.clock.options.references else None
    measured = laboratory.measured(samples, series, column) if samples else {}
    found = []
    for result in series.results:
        cleanings = _cleanings(series, result)
        correction = fouling.prorated(series.seconds, cleanings)
        if forward:
            correction += fouling.expected(series.seconds, cleanings)
        known = Grabs.from_stored(earlier.get(result.at, {}))
        sheet = samples if result.name in measured else None
        values = series.values(result) + correction
        grabs = gather(series, result, values, known, sheet, measured.get(result.name, np.zeros(0)))
        found.append(Evidence(result, cleanings, correction, grabs, len(known)))
    if samples and not any(np.isfinite(values).any() for values in measured.values()):
        raise InputError(f"{samples.source} has no value of {' or '.join(measured)}")
    if samples and not any(np.isin(each.grabs.seconds, samples.seconds).any() for each in found):
        raise series.clock.none_paired(samples)
    return found


def _cleanings(series: Series, result: Result) -> list[fouling.Cleaning]:
    # A fouled window raises flags of its own, so only a scan that is not the water's is passed over.
    values = np.where(series.failed | series.mistimed | series.stalled, np.nan, series.values(result))
    found = fouling.cleanings(series.seconds, values, series.half_width(result), series.visits)
    for at, cleaning in enumerate(found):
        row = int(np.searchsorted(series.seconds, cleaning.time))
        around = slice(max(0, row - 2 * fouling.SIDE), row + 2 * fouling.SIDE)
        if len(set(series.tables[around][np.isfinite(values[around])])) > 1:  # the step may be the update's
            found[at] = replace(cleaning, step=np.nan, found=False, jump_at=None)
        elif cleaning.jump_at is not None and not result.column:
            log.warning(
                f"{result.name} has no step at the visit of {series.clock.written(np.array([cleaning.time]))[0]}, "
                f"but jumps {spoken(abs(cleaning.jump_at - cleaning.time))} "
                f"{'later' if cleaning.jump_at > cleaning.time else 'earlier'}; check its time, and the zones"
            )
    return found
