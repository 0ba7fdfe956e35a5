"""Which scan saw the water in a bottle. All times are seconds on one clock."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from onprobe.errors import InputError

MINUTE, HOUR, DAY = 60.0, 3600.0, 86400.0
HANDLING = 15 * MINUTE  # either side of a visit's one noted time, the probe may be out of the water
USUAL_TOLERANCE = (20 * MINUTE, 4 * HOUR)  # one scan interval, but within these

_UNITS = {"s|secs?|seconds?": 1.0, "|m|mins?|minutes?": MINUTE, "h|hrs?|hours?": HOUR, "d|days?": DAY}


def duration(given: str | float, what: str) -> float:
    """The seconds of "90s", "20min", "2h" or "1d". A bare number is minutes."""
    if found := re.fullmatch(r"([+-]?\d{1,6}(?:[.,]\d+)?) *([a-z]*)", str(given).strip().lower()):
        for spellings, seconds in _UNITS.items():
            if re.fullmatch(spellings, found[2]):
                return float(found[1].replace(",", ".")) * seconds
    raise InputError(f"the {what} is {given!r}; write it like 90s, 20min, 2h or 1d")


def spoken(seconds: float) -> str:
    size, unit = next(
        (pair for pair in ((DAY, "days"), (HOUR, "h"), (MINUTE, "min")) if abs(seconds) >= 2 * pair[0]),
        (1, "s"),
    )
    return f"{seconds / size:.0f} {unit}"


def interval(times: np.ndarray) -> float:
    """The usual time from one scan to the next."""
    steps = np.diff(np.unique(times[np.isfinite(times)]))
    return float(np.median(steps)) if len(steps) else 0.0


@dataclass(frozen=True, eq=False)
class Visits:
    """When somebody had the probe in hand, in time order. One without `has_clock` spans its whole day."""

    start: np.ndarray = field(default_factory=lambda: np.zeros(0))
    end: np.ndarray = field(default_factory=lambda: np.zeros(0))
    cleaned: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))
    has_clock: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))

    def __len__(self) -> int:
        return len(self.start)

    @property
    def cleanings(self) -> np.ndarray:
        return np.sort(((self.start + self.end) / 2)[self.cleaned])

    def during(self, times: np.ndarray) -> np.ndarray:
        """Whether each time lies within a visit."""
        begun = np.searchsorted(np.sort(self.start), times, "right")
        return np.isfinite(times) & (begun > np.searchsorted(np.sort(self.end), times, "left"))

    def period(self, times: np.ndarray) -> np.ndarray:
        """How many cleanings lie before each time."""
        return np.searchsorted(self.cleanings, times, "right")

    def located(self, times: np.ndarray, signal: np.ndarray) -> "Visits":
        """Each visit that has only a date is put between the two scans at which `signal` jumps the most."""
        start, end = self.start.copy(), self.end.copy()
        for at in np.flatnonzero(~self.has_clock):
            if jump := largest_jump(times, signal, start[at], end[at]):
                start[at], end[at] = max(jump[0], start[at]), min(jump[1], end[at])
        return replace(self, start=start, end=end)


def largest_jump(
    times: np.ndarray, signal: np.ndarray, first: float, last: float
) -> tuple[float, float, float] | None:
    """The times of the two scans in a span between which the level moves the most, and by how much."""
    rows = np.flatnonzero((times >= first) & (times <= last) & np.isfinite(signal))
    if len(rows) < 4:
        return None
    rows = rows[np.argsort(times[rows], kind="stable")]
    padded = np.pad(signal[rows], 1, "edge")
    jumps = np.diff(np.median([padded[:-2], padded[1:-1], padded[2:]], axis=0))  # blind to one scan in air
    at = int(np.abs(jumps).argmax())
    return times[rows[at]], times[rows[at + 1]], jumps[at]


def nearest(
    samples: np.ndarray, scans: np.ndarray, sound: np.ndarray, tolerance: np.ndarray | float, visits: Visits
) -> np.ndarray:
    """For each sample, the nearest sound scan within its tolerance, on its side of every cleaning; or -1.

    Bottles are often filled during a visit, when no scan counts. The tolerance then starts at the visit's ends.
    """
    rows = np.flatnonzero(sound & np.isfinite(scans) & ~visits.during(scans))
    if not len(rows):
        return np.full(len(samples), -1)
    rows = rows[np.argsort(scans[rows], kind="stable")]
    after = np.searchsorted(scans[rows], samples)
    candidates = rows[np.clip([after - 1, after], 0, len(rows) - 1)]
    earliest, latest = samples.copy(), samples.copy()
    for start, end in zip(visits.start, visits.end, strict=True):
        if end - start < DAY / 2:
            inside = (samples >= start) & (samples <= end)
            earliest[inside], latest[inside] = start, end
    times = scans[candidates]
    allowed = (times >= earliest - tolerance) & (times <= latest + tolerance)
    gaps = np.where(
        allowed & (visits.period(times) == visits.period(samples)), np.abs(times - samples), np.inf
    )
    return np.where(
        np.isfinite(gaps.min(axis=0)), candidates[gaps.argmin(axis=0), np.arange(len(samples))], -1
    )
