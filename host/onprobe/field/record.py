"""The corrected record, and what it says should be done next."""

from dataclasses import dataclass
from typing import NamedTuple, TextIO

import numpy as np

from onprobe.compiler.predictions import Predictions
from onprobe.data.pairing import DAY
from onprobe.field import fouling, qartod, summaries
from onprobe.field.evidence import Evidence
from onprobe.field.series import Series
from onprobe.field.site_limits import Limits
from onprobe.pages.wording import counted

# Days: the soonest, the usual for lack of evidence, and the latest.
SAMPLE_DAYS, CLEANING_DAYS = (7, 14, 30), (3, 14, 28)


class Due(NamedTuple):
    what: str
    seconds: float
    why: str


@dataclass(frozen=True, eq=False)
class Record:
    """A row for each scan, in time order. `qartod` has each row's grade, and `reasons` the tests that lowered it."""

    series: Series
    readings: Predictions
    qartod: np.ndarray
    reasons: list[tuple[str, ...]]
    evidence: list[Evidence]
    limits: dict[str, Limits]

    @property
    def uncorrected(self) -> Predictions:
        return self.series.readings

    @property
    def times(self) -> list[str]:
        """ISO 8601, on the scans' own clock, with its offset if that is known."""
        return self.series.clock.times.iso(local=True)

    def __len__(self) -> int:
        return len(self.readings)

    def __getitem__(self, target: str) -> np.ndarray:
        """The corrected values of one target."""
        return self.readings[target]

    def write_csv(self, stream: TextIO) -> None:
        more: dict[str, list[object]] = {"time": list(self.times)}
        for result in self.series.results:
            more[f"{result.name}_uncorrected"] = [
                float(f"{x:.9g}") for x in self.uncorrected[result.name].tolist()
            ]
        more |= {
            "qartod": self.qartod.tolist(),
            "qartod_reasons": ["|".join(names) for names in self.reasons],
        }
        self.readings.write_csv(stream, more)

    def summary(self) -> str:
        clock = self.series.clock
        lines = [f"{counted(len(self), 'scan')} {clock.span()}.", f"QARTOD: {self.grades()}."]
        for each in self.evidence:
            lines += summaries.grab_lines(each, clock) if len(each.grabs) else []
            if each.cleanings and not each.result.column:
                lines.append(summaries.cleaning_line(each))
                lines += [
                    f"  {clock.written(np.array([cleaning.time]))[0]}  {summaries.shift(each.result, cleaning.step)}"
                    for cleaning in each.cleanings
                    if cleaning.found
                ]
        if not any(len(each.grabs) or each.cleanings for each in self.evidence):
            lines.append("Nothing was corrected: that takes --references or --visits.")
        return "\n".join([*lines, *(f"{self.headline(due)} {due.why}" for due in self.due())])

    def grades(self) -> str:
        counts = {name: int(np.sum(self.qartod == grade)) for grade, name in qartod.NAMES.items()}
        return ", ".join(f"{count:,} {name}" for name, count in counts.items() if count)

    def due(self) -> list[Due]:
        """The next grab sample and the next cleaning, for whichever target needs them first."""
        own = [each for each in self.evidence if not each.result.column] or self.evidence
        sampled = [each for each in own if len(each.grabs)] or own
        found = ([self._sample_due(each) for each in sampled], [self._cleaning_due(each) for each in own])
        return [min(dues, key=lambda due: due.seconds) for dues in found]

    def is_overdue(self, due: Due) -> bool:
        """As of the last scan."""
        return not due.seconds > np.nanmax(self.series.seconds)

    def headline(self, due: Due) -> str:
        if np.isnan(due.seconds):
            return f"When the next {due.what} is due cannot be said."
        if np.isinf(due.seconds):
            return f"The next {due.what} is due now."
        date = self.series.clock.written(np.array([due.seconds]))[0][:10]
        return f"The next {due.what} {'was' if self.is_overdue(due) else 'is'} due on {date}."

    def _sample_due(self, evidence: Evidence) -> Due:
        grabs, what = evidence.grabs, "grab sample"
        if not len(grabs):
            return Due(what, -np.inf, "There is none yet, so nothing checks this record.")
        if summaries.wrong_bottles(evidence)[-1]:
            return Due(
                what, -np.inf, "The last one is far from the probe, and only another can say which is right."
            )
        drift = grabs.rows(grabs.table == grabs.table[-1]).drift(evidence.result)
        days = drift.days_to_move(self._accepted(evidence))
        return self._due(what, grabs.seconds[-1], days, SAMPLE_DAYS, "the offset", evidence)

    def _cleaning_due(self, evidence: Evidence) -> Due:
        done = self.series.visits.cleanings
        if not len(done):
            return Due("cleaning", np.nan, "No cleaning is on record; --visits gives them.")
        days = fouling.days_to_foul(evidence.cleanings, self._accepted(evidence))
        return self._due("cleaning", done[-1], days, CLEANING_DAYS, "fouling", evidence)

    def _due(
        self,
        what: str,
        last: float,
        days: float | None,
        bounds: tuple[int, int, int],
        cause: str,
        evidence: Evidence,
    ) -> Due:
        soonest, usual, latest = bounds
        wait = usual if days is None else round(float(np.clip(days, soonest, latest)))
        why = f"That is {wait} days after the last, of {self.series.clock.written(np.array([last]))[0][:10]}"
        if days is None:
            return Due(what, last + wait * DAY, f"{why}, as usual.")
        limit = summaries.shift(evidence.result, self._accepted(evidence), False)
        pace = "longer than that" if days > latest else f"about {counted(max(1, round(days)), 'day')}"
        return Due(what, last + wait * DAY, f"{why}: {cause} has lately taken {pace} to move {limit}.")

    def _accepted(self, evidence: Evidence) -> float:
        """The error that the site accepts at a typical value, on the fitted scale."""
        result, values = evidence.result, self[evidence.result.name]
        typical = np.nanmedian(values, keepdims=True) if np.isfinite(values).any() else np.ones(1)
        beside = typical + self.limits[result.name].accepted(typical)
        return float((result.fitted(beside) - result.fitted(typical))[0])
