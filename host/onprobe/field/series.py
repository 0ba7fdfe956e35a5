"""A site's scans as readings in time order, before any correction."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from onprobe.calibration import Calibration
from onprobe.compiler.compiled_table import CompiledTable
from onprobe.compiler.predictions import Predictions
from onprobe.data import soundness
from onprobe.data.files.site_sheets import ScanClock
from onprobe.data.pairing import Visits

Model = Calibration | CompiledTable

# Drift itself raises these, so a scan with no others may still be compared with a bottle.
MILD_FLAGS = frozenset({"t2", "q", "shifted", "range", "no_skill"})


@dataclass(frozen=True)
class Result:
    """A target that a laboratory can measure. `lowest` and `highest`, on the fitted scale, are its usual range."""

    at: int
    name: str
    unit: str
    log10: bool
    lowest: float
    highest: float
    column: str = ""  # where a side result was measured

    def fitted(self, values: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            return np.log10(values) if self.log10 else values

    def shown(self, values: np.ndarray) -> np.ndarray:
        return 10.0**values if self.log10 else values


@dataclass(frozen=True, eq=False)
class Series:
    """Scans without a time come last. `tables` is empty where the model computed a reading; elsewhere it names
    the table whose logged value stands in. `failed` and `mistimed` are the instrument's and the log's own word.
    """

    model: Model
    readings: Predictions
    clock: ScanClock
    tables: np.ndarray
    failed: np.ndarray
    mistimed: np.ndarray

    @property
    def seconds(self) -> np.ndarray:
        return self.clock.seconds

    @cached_property
    def results(self) -> list[Result]:
        if isinstance(self.model, Calibration):
            return [
                Result(at, t.name, t.unit, t.log10, t.lowest, t.highest, t.column * t.side)
                for at, t in enumerate(self.model.targets)
                if not t.plain
            ]
        found = (_of_a_table(self.model, at, self.readings) for at in range(len(self.readings.targets)))
        return [result for result in found if result]

    @cached_property
    def unflagged(self) -> np.ndarray:
        return self.usable & np.array([set(flags) <= {"no_skill"} for flags in self.readings.flags], bool)

    @cached_property
    def usable(self) -> np.ndarray:
        mild = np.array([MILD_FLAGS.issuperset(flags) for flags in self.readings.flags], bool)
        return (
            mild & ~self.stalled & np.isfinite(self.readings.results[:, 0, 0]) & ~self.failed & ~self.mistimed
        )

    @cached_property
    def stalled(self) -> np.ndarray:
        flagged = np.array(["stuck" in flags for flags in self.readings.flags], bool)
        return flagged | soundness.stalled(self.readings.results[:, :, 0])

    @cached_property
    def visits(self) -> Visits:
        return self.clock.visits(
            np.where(self.failed, np.nan, self.readings.results[:, self.results[0].at, 0])
        )

    def values(self, result: Result) -> np.ndarray:
        """On the fitted scale, as `half_widths` are."""
        return result.fitted(self.readings.results[:, result.at, 0])

    def half_widths(self, result: Result) -> np.ndarray:
        low, high = result.fitted(self.readings.results[:, result.at, 1:]).T
        return np.maximum((high - low) / 2, 1e-9 * (result.highest - result.lowest) + 1e-30)

    def half_width(self, result: Result) -> float:
        widths = self.half_widths(result)
        return float(np.nanmedian(widths)) if np.isfinite(widths).any() else 0.0


def _of_a_table(table: CompiledTable, at: int, readings: Predictions) -> Result | None:
    """A table states neither its range nor its scale, but after log10 its intervals are even as ratios."""
    name, unit = table.edge.targets[at], table.edge.units[at]
    value, low, high = readings.results[np.isfinite(readings.results[:, at, 0]), at].T
    if not len(value):
        return Result(at, name, unit, False, 0.0, 0.0)
    if (high <= low).all():
        return None
    uneven = np.abs(low + high - 2 * value)
    log10 = bool((low > 0).all() and np.mean(np.abs(low * high / value - value) < uneven / 2) > 0.9)
    lowest, highest = np.percentile(np.log10(value) if log10 else value, [1, 99])
    room = 0.5 if log10 else max(abs(lowest), abs(highest))
    return Result(at, name, unit, log10, float(lowest - room / 2), float(highest + room / 2))
