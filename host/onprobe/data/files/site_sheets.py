"""The two sheets that come back from a site, laboratory values and visits, put on the clock of its scans."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from onprobe.data.files.read_options import Options
from onprobe.data.files.sheets import read_columns
from onprobe.data.pairing import DAY, HANDLING, USUAL_TOLERANCE, Visits, duration, interval, nearest, spoken
from onprobe.data.times import Times, find_times
from onprobe.errors import InputError

log = logging.getLogger("onprobe")

Columns = Mapping[str, Sequence[object]]

_SITE = re.compile(r"(site|station)(\W?_?(id|no|name|code))?", re.IGNORECASE)
_END = re.compile(
    r"(.*[\W_]|time|date)?(end|ended|stop|finish|finished|departure|out)([\W_]?(date|time).*|\W.*)?|to|until|left",
    re.IGNORECASE,
)
_ACTION = re.compile(r"action|activity|event|task|type|work|maintenance", re.IGNORECASE)
_CLEANED = re.compile(r"\W*clean(ed|ing)?\b.*", re.IGNORECASE)
_NO = re.compile(r"n|no|0|f|false|nein|non|not cleaned", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Samples:
    """A laboratory's rows. `seconds` say when each one's water reached the probe; noon, for a date alone."""

    source: str
    seconds: np.ndarray
    has_clock: np.ndarray
    written: list[str]
    columns: dict[str, list[str]]
    time_columns: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class ScanClock:
    """The scans' times, against which sheets are read and samples are paired."""

    source: str
    times: Times
    options: Options

    @classmethod
    def of(cls, columns: Columns, source: str, options: Options) -> "ScanClock | None":
        zone = options.scans_zone or options.time_zone
        try:
            times = find_times(columns, source, zone=zone, date_order=options.date_order)
        except InputError as error:
            if "summer time" in str(error) and not options.scans_zone:
                raise InputError(f"{error}. --scans-zone does so for the scans alone") from None
            raise
        return None if times is None or np.isnan(times.seconds).all() else cls(source, times, options)

    @cached_property
    def seconds(self) -> np.ndarray:
        return _moments(self.times)

    @cached_property
    def tolerance(self) -> float:
        if self.options.tolerance == "":
            usual = float(np.clip(interval(self.seconds), *USUAL_TOLERANCE))
            return usual if self.times.has_clock.any() else DAY / 2
        if (given := duration(self.options.tolerance, "tolerance")) < 0:
            raise InputError(f"the tolerance cannot be negative, as {self.options.tolerance} is")
        return given

    def pair(
        self, seconds: np.ndarray, has_clock: np.ndarray, sound: np.ndarray, visits: Visits
    ) -> np.ndarray:
        """Each sample's scan, or -1. For a date alone, any scan of that day will do."""
        return nearest(seconds, self.seconds, sound, np.where(has_clock, self.tolerance, DAY / 2), visits)

    def samples(self, source: str, columns: dict[str, list[str]]) -> Samples | None:
        """The rows of a sheet that have a time. None if it has no column of times."""
        if (times := self._times(columns, source)) is None:
            return None
        dated = np.isfinite(times.seconds)
        if not dated.all():
            log.warning(f"{source}: {np.sum(~dated)} of the {len(dated)} rows have no time, and are left out")
        rows = np.flatnonzero(dated).tolist()
        written = [
            " ".join(columns[name][row] for name in times.columns if name in columns).strip() for row in rows
        ]
        return Samples(
            source,
            _moments(times)[rows] + duration(self.options.delay or 0, "delay"),
            times.has_clock[rows],
            written,
            {
                name: [cells[row] for row in rows]
                for name, cells in columns.items()
                if name not in times.columns
            },
            times.columns,
        )

    def visits(self, signal: np.ndarray) -> Visits:
        """Those of the options. `signal` has a number for each scan, by which to place a visit within its day."""
        if not self.options.visits:
            return Visits()
        source, columns = read_columns(Path(self.options.visits), self.options)
        if not any(columns.values()):  # nobody has been there yet
            return Visits()
        check_one_site(source, columns)
        ends = [name for name in columns if _END.fullmatch(name)]
        starts = self._times({name: cells for name, cells in columns.items() if name not in ends}, source)
        if starts is None:
            raise InputError(f"{source} has no column of dates or times; it needs one, such as `time`")
        start = starts.seconds - HANDLING * starts.has_clock
        end = starts.seconds + np.where(starts.has_clock, HANDLING, DAY - 1)
        if (left := self._ends(columns, ends, starts, source)) is not None:
            noted = starts.has_clock & np.isfinite(left)
            start, end = np.where(noted, starts.seconds, start), np.where(noted, left, end)
        if (backwards := end < start).any():
            raise InputError(
                f"{source}: the visit in row {backwards.argmax() + 1} of the data ends before it starts"
            )
        cleaned = _cleaned(columns, len(start))
        rows = np.argsort(start)[: np.isfinite(start).sum()]
        visits = _joined(Visits(start[rows], end[rows], cleaned[rows], starts.has_clock[rows]))
        if not (visits.end >= np.nanmin(self.seconds))[visits.start <= np.nanmax(self.seconds)].any():
            log.warning(f"{source}: no visit lies among the scans, which run {self.span()}")
        if undated := np.sum(~visits.has_clock):
            log.warning(
                f"{source}: a visit without a time of day ({undated} here) is put at its day's largest jump"
            )
        return visits.located(self.seconds, signal)

    def span(self) -> str:
        ends = [np.nanargmin(self.seconds), np.nanargmax(self.seconds)]
        return "from {} to {}".format(*self.written(self.times.seconds[ends]))

    def written(self, seconds: np.ndarray) -> list[str]:
        """Times on this clock, to the minute."""
        texts = np.datetime_as_string(np.round(seconds).astype("datetime64[s]"), "m").tolist()
        return [text.replace("T", " ") + " UTC" * self.times.zoned for text in texts]

    def none_paired(self, samples: Samples) -> InputError:
        first, last = (samples.written[at] for at in (samples.seconds.argmin(), samples.seconds.argmax()))
        return InputError(
            f"{samples.source}: no sample with a value has a sound scan within {spoken(self.tolerance)}. The samples "
            f"run from {first} to {last}, and {self.source} {self.span()}; check the dates and "
            "--time-zone, or raise --tolerance"
        )

    def _times(self, columns: Columns, source: str) -> Times | None:
        options, near = self.options, (np.nanmin(self.seconds), np.nanmax(self.seconds))
        times = find_times(columns, source, zone=options.time_zone, date_order=options.date_order, near=near)
        if times is None or np.isnan(times.seconds).all():
            return None
        if times.zoned != self.times.zoned:
            stated, lacking = (source, self.source) if times.zoned else (self.source, source)
            raise ZoneNeeded(
                f"the times in {stated} have a zone, and those in {lacking} have none; name theirs with "
                f"{'--scans-zone' if times.zoned else '--time-zone'}, such as Europe/Paris, EST, +01:00 or UTC"
            )
        return times

    def _ends(self, columns: Columns, ends: list[str], starts: Times, source: str) -> np.ndarray | None:
        """When each visit ended. An end that is only a time of day has the date of the start."""
        if not ends:
            return None
        zones = {name: columns[name] for name in starts.columns[1:] if re.search(r"(?i)tz|zone", name)}
        own = {f"time {at}": columns[name] for at, name in enumerate(ends)}
        days = [text[:10] for text in starts.iso(local=True)]
        near = (np.nanmin(starts.seconds), np.nanmax(starts.seconds))
        for tried in (own, {"date": days, **own}):
            times = find_times(tried | zones, source, date_order=self.options.date_order, near=near)
            if times is not None and times.has_clock.any():
                left = times.seconds - (0 if times.zoned else starts.offsets)
                left += DAY * (tried is not own) * (starts.seconds - left > DAY / 2)  # past midnight
                return np.where(times.has_clock, left, np.nan)
        return None


class ZoneNeeded(InputError):
    """One of two files states its time zone, and the other does not."""


def check_one_site(source: str, columns: Mapping[str, Sequence[str]]) -> None:
    """Times alone would give a scan the water of another place."""
    for name in filter(_SITE.fullmatch, columns):
        if len(sites := sorted({cell.casefold() for cell in columns[name] if cell})) > 1:
            raise InputError(
                f"{source} has rows for more than one {name} ({sites[0]}, {sites[1]}); keep those of the probe's"
            )


def _cleaned(columns: Mapping[str, Sequence[str]], count: int) -> np.ndarray:
    """Every visit is a cleaning, unless the sheet marks those that were, or those that were not."""
    for name, cells in columns.items():
        if _CLEANED.fullmatch(name) and any(cells):
            denied = np.array([bool(_NO.fullmatch(cell)) for cell in cells])
            return ~denied if denied.any() else np.array(cells, object).astype(bool)
        named = np.array([bool(re.search(r"(?<!not )(?<!no )clean", cell, re.IGNORECASE)) for cell in cells])
        if _ACTION.fullmatch(name) and named.any():
            return named
    return np.ones(count, bool)


def _moments(times: Times) -> np.ndarray:
    return times.seconds + DAY / 2 * ~times.has_clock


def _joined(visits: Visits) -> Visits:
    """Rows that overlap are one visit, so that a row typed twice is not two cleanings."""
    if not len(visits):
        return visits
    firsts = np.flatnonzero(np.append(True, visits.start[1:] > np.maximum.accumulate(visits.end)[:-1]))
    return Visits(
        visits.start[firsts],
        np.maximum.reduceat(visits.end, firsts),
        np.logical_or.reduceat(visits.cleaned, firsts),
        np.logical_and.reduceat(visits.has_clock, firsts),
    )
