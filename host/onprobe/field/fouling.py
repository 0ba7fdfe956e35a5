"""Fouling: the step in the record at a cleaning, spread back over the time since the one before."""

from dataclasses import dataclass, replace

import numpy as np

from onprobe.data.pairing import DAY, HOUR, Visits, interval, largest_jump

SIDE = 6  # scans on each side of a cleaning give its step, at most
WAYS = ((3, False), (3, True), (SIDE, True))  # so many scans a side, and whether the water's trend comes off
STANDS_OUT = 3  # times the standard deviation of such steps where nobody cleaned
AROUND = 48  # scans on each side give that deviation
MISPLACED = 2.5 * HOUR  # a wrong zone or summer time puts a visit this far from its step, at most


@dataclass(frozen=True)
class Cleaning:
    """`step` is the level after less that before, on the fitted scale; NaN if scans are lacking on one side.

    It is `found` if it stands out from the water's own changes. The fouling grew from the time `since`.
    `jump_at` is the time of a clear jump nearby, if there is none at the visit itself.
    """

    time: float
    since: float
    before: float
    step: float
    found: bool
    jump_at: float | None = None


def cleanings(seconds: np.ndarray, values: np.ndarray, half_width: float, visits: Visits) -> list[Cleaning]:
    """Those within the record. The scans are in time order, and a value that is not to be used is NaN."""
    rows = np.flatnonzero(np.isfinite(values + seconds) & ~visits.during(seconds))
    if not len(rows):
        return []
    times, levels, periods = seconds[rows], values[rows], visits.period(seconds[rows])
    reach = min(max(3 * HOUR, (SIDE + 0.5) * interval(times)), 3 * DAY)
    moments, found = visits.cleanings, []
    for number, moment in enumerate(moments):
        if not times[0] < moment <= np.nanmax(seconds) + reach:
            continue
        since = moments[number - 1] if number else times[0]
        first, at, last = np.searchsorted(periods, [number, number + 1, number + 2])
        if not first < at < last or times[at] - times[at - 1] > 2 * reach:
            found.append(Cleaning(moment, since, np.nan, np.nan, False))
            continue
        near = slice(max(first, at - AROUND), min(last, at + AROUND))
        left_out = int(np.sum((seconds > times[at - 1]) & (seconds < times[at])))
        # The way that errs least where nobody cleaned suits this water: noisy, or changing by the hour.
        ways = (_step(times[near] - moment, levels[near], reach, left_out, *way) for way in WAYS)
        deviation, level, step = min(ways, key=lambda way: way[0])
        least = STANDS_OUT * deviation if np.isfinite(deviation) else half_width
        least = max(least, 1e-3 * half_width)
        jump = largest_jump(seconds, values, moment - MISPLACED, moment + MISPLACED)
        is_elsewhere = jump and abs(jump[2]) > max(3 * least, half_width, 3 * abs(step))
        jump_at = jump[1] if jump and is_elsewhere else None
        found.append(Cleaning(moment, since, level, step, bool(abs(step) > least), jump_at))
    return found


def prorated(seconds: np.ndarray, found: list[Cleaning]) -> np.ndarray:
    """What to add to each scan: nothing just after a cleaning, and the whole step just before the next."""
    correction = np.zeros(len(seconds))
    for cleaning in found:
        if cleaning.found:
            rows = (seconds >= cleaning.since) & (seconds < cleaning.time)
            correction[rows] = (
                cleaning.step * (seconds[rows] - cleaning.since) / (cleaning.time - cleaning.since)
            )
    return correction


def doubt(seconds: np.ndarray, found: list[Cleaning]) -> np.ndarray:
    """How wrong `prorated` may be. That fouling grew evenly is an assumption, and not all of it was measured."""
    every_step = [replace(cleaning, found=bool(np.isfinite(cleaning.step))) for cleaning in found]
    return np.abs(prorated(seconds, every_step)) / 2 + 1.5 * np.abs(expected(seconds, found))


def typical(found: list[Cleaning]) -> tuple[float, float]:
    """The median step of the last three cleanings that were measured, and its growth in a second."""
    measured = [cleaning for cleaning in found if np.isfinite(cleaning.step)][-3:]
    if not measured:
        return 0.0, 0.0
    steps = np.array([cleaning.step * cleaning.found for cleaning in measured])
    return float(np.median(steps)), float(np.median(steps / [each.time - each.since for each in measured]))


def expected(seconds: np.ndarray, found: list[Cleaning]) -> np.ndarray:
    """What `prorated` would probably add where it cannot: since the last cleaning, or before one not measured."""
    step, rate = typical(found)
    guess = np.zeros(len(seconds))
    spans = [(cleaning.since, cleaning.time) for cleaning in found if np.isnan(cleaning.step)]
    for since, until in [*spans, *((cleaning.time, np.inf) for cleaning in found[-1:])]:
        rows = (seconds >= since) & (seconds < until)
        guess[rows] = np.clip(rate * (seconds[rows] - since), -2 * abs(step), 2 * abs(step))
    return guess


def days_to_foul(found: list[Cleaning], limit: float) -> float | None:
    """How long fouling has lately taken to reach `limit`. None if no cleaning shows it."""
    if not (measured := [cleaning for cleaning in found if np.isfinite(cleaning.step)][-4:]):
        return None
    rate = float(np.mean([abs(each.step) * each.found / (each.time - each.since) for each in measured])) * DAY
    return limit / rate if rate else np.inf


def _step(
    times: np.ndarray, levels: np.ndarray, reach: float, left_out: int, count: int, detrended: bool
) -> tuple[float, float, float]:
    """The standard deviation of a step at other times than 0; and at 0, the level before and the step.

    Those others pass over as many scans in their middle as were `left_out` at the visit.
    """
    at = int(np.searchsorted(times, 0))
    before, after = np.arange(max(0, at - count), at), np.arange(at, min(len(times), at + count))
    before, after = before[times[before] >= times[at - 1] - reach], after[times[after] <= times[at] + reach]
    level, step = _steps(times, levels, before[None], after[None], detrended)
    ends = np.arange(len(times))
    starts = ends - (len(before) + left_out + len(after) - 1)
    ends, starts = (x[(starts >= 0) & ((ends < at) | (starts >= at)), None] for x in (ends, starts))
    if len(ends) < 5:
        return np.inf, level[0], step[0]
    usual = _steps(
        times, levels, starts + np.arange(len(before)), ends - np.arange(len(after))[::-1], detrended
    )[1]
    return float(1.4826 * np.median(np.abs(usual))), level[0], step[0]


def _steps(
    times: np.ndarray, levels: np.ndarray, before: np.ndarray, after: np.ndarray, detrended: bool
) -> tuple[np.ndarray, np.ndarray]:
    """For each row of indices, the level before at time 0 and its change. The trend is Theil and Sen's."""
    slope = np.zeros((len(before), 1))
    pairs = np.concatenate([side[:, np.triu_indices(side.shape[1], 1)] for side in (before, after)], axis=2)
    if detrended and pairs.shape[2] >= 6:
        rises, runs = (x[pairs[:, 1]] - x[pairs[:, 0]] for x in (levels, times))
        slope = np.median(rises / np.maximum(runs, 1), axis=1, keepdims=True)
    earlier, later = (np.median(levels[side] - slope * times[side], axis=1) for side in (before, after))
    return earlier, later - earlier
