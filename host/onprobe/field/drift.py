"""What grab samples say about a calibration's error: an offset that moves slowly, and the scatter round it.

A residual is the laboratory's value less the probe's, on the scale that was fitted. Times are in days.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import chdtri, stdtrit

WANDER_DAYS = 60  # in this time, the offset is expected to move as far as one reading scatters
PULL, WRONG = 2, 4  # standard deviations: the most that one sample pulls, and beyond which it needs a second
LABORATORY_DAYS = 7  # until a result is known
AHEAD_DAYS = 21  # the usual age of the latest sample while an adjusted calibration is in use
RECENT, REMEMBERED = 4, 26  # samples: the interval must suit both the last few and the last half year
NEARBY = 13  # samples that show the scatter and the pace at one time
ONE_OCCASION = (0.01, 0.75)  # days


@dataclass(frozen=True, eq=False)
class Drift:
    """One residual for each occasion, in time order. `occasion` has that of each bottle."""

    days: np.ndarray
    residuals: np.ndarray
    half_widths: np.ndarray
    occasion: np.ndarray

    @classmethod
    def of(cls, days: np.ndarray, residuals: np.ndarray, half_widths: np.ndarray) -> "Drift":
        """From bottles in time order. Those of one storm count as one, or they would outvote a month."""
        within = np.clip(np.ptp(days) / 30, *ONE_OCCASION)
        firsts = [0]
        for at, day in enumerate(days):
            if day - days[firsts[-1]] > within:
                firsts.append(at)
        pooled = (
            [np.median(part) for part in np.split(x, firsts[1:])] for x in (days, residuals, half_widths)
        )
        a, b, c = map(np.array, pooled)
        return cls(a, b, c, np.searchsorted(firsts, np.arange(len(days)), "right") - 1)

    @property
    def offsets(self) -> np.ndarray:
        """The offset as it was known after each occasion."""
        return self._filtered[0]

    @cached_property
    def wrong(self) -> np.ndarray:
        """The occasions that lie far from the offset, and that the next ones did not confirm."""
        offsets, deviations = self._filtered
        soon_after = np.minimum(np.add.outer([0, 1, 2], np.arange(len(offsets))), len(offsets) - 1)
        return np.abs(self.residuals - offsets[soon_after]).min(axis=0) > WRONG * deviations

    @cached_property
    def _filtered(self) -> tuple[np.ndarray, np.ndarray]:
        """A Kalman filter for a random walk: each offset, and the standard deviation of each surprise.

        Variances are in units of a typical reading's, so that the scatter sets the gates and not the gain.
        """
        offsets, deviations = np.zeros((2, len(self.days)))
        offset, variance, unexplained = 0.0, 1.0, list[float]()
        for at, elapsed in enumerate(np.diff(self.days, prepend=self.days[0])):
            variance += elapsed / WANDER_DAYS
            scatter, surprise = self._scatter(at), self.residuals[at] - offset
            deviations[at] = deviation = scatter * np.sqrt(variance + 1)
            gate = PULL * deviation
            step = max((_agreed(surprise, earlier, gate) for earlier in unexplained[-2:]), default=0.0)
            if step or abs(surprise) <= WRONG * deviation:
                variance += (step / scatter) ** 2
                gain = variance / (variance + 1)
                offset += gain * np.clip(surprise, -gate - step, gate + step)
                variance *= 1 - gain
                unexplained = [] if step and abs(self.residuals[at] - offset) <= gate else [surprise]
            else:
                unexplained.append(surprise)
            offsets[at] = offset
        return offsets, deviations

    def _scatter(self, at: int) -> float:
        """What the interval states, unless successive residuals show more."""
        stated = float(np.median(self.half_widths)) / 2
        changes = np.abs(np.diff(self.residuals[max(0, at + 1 - NEARBY) : at + 1]))
        return max(stated, float(np.median(changes)) / 0.954) if len(changes) >= 5 else stated

    def lag(self, days: float) -> float:
        """So many days or, in a record of under two months, as many in proportion."""
        return days * min(1.0, float(np.ptp(self.days)) / (3 * AHEAD_DAYS))

    def _known(self, days_before: float) -> np.ndarray:
        """For each occasion, the last one about that much earlier, or more; -1 if there is none."""
        latest = np.searchsorted(self.days, self.days - 0.95 * self.lag(days_before), "right")
        return np.minimum(latest, np.arange(len(self.days))) - 1

    def forward_errors(self) -> np.ndarray:
        """Each residual, corrected by only what was back from the laboratory at its time."""
        known = self._known(LABORATORY_DAYS)
        return self.residuals - np.where(known >= 0, self.offsets[known], 0)

    def least_half_width(self) -> float:
        """For the readings yet to come; 0 if the samples bear the stated interval out."""
        # The bias that the first three samples found is gone, and says nothing about what remains.
        known = np.maximum(self._known(AHEAD_DAYS), min(2, len(self.days) - 1))
        errors = self.residuals - self.offsets[known]
        return max(self._needed(errors, slice(-count, None)) for count in (RECENT, REMEMBERED))

    def in_hindsight(self, days: np.ndarray, half_widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The offset and the half-width of readings at these times, from the samples on both sides."""
        kept = np.flatnonzero(~self.wrong)
        if len(kept) < 4:
            offset = np.median(self.residuals[kept]) if len(kept) == 3 else self.offsets[-1]
            return np.full(len(days), offset), np.maximum(half_widths, self.least_half_width())
        errors = np.empty(len(self.days))
        for at, day in enumerate(self.days):  # each sample is judged by the correction made without it
            others = kept[kept != at]
            others = others[max(0, (place := np.searchsorted(others, at)) - 4) : place + 4]
            errors[at] = self.residuals[at] - np.interp(day, self.days[others], self._smoothed(others))
        starts = np.clip(np.arange(len(errors)) - NEARBY // 2, 0, max(0, len(errors) - NEARBY))
        least = np.interp(days, self.days, [self._needed(errors, slice(at, at + NEARBY)) for at in starts])
        beyond = np.maximum(0, np.maximum(self.days[kept[0]] - days, days - self.days[kept[-1]]))
        return (
            np.interp(days, self.days[kept], self._smoothed(kept)),
            np.maximum(half_widths, least) * np.sqrt(1 + beyond / WANDER_DAYS),
        )

    def days_to_move(self, limit: float) -> float | None:
        """How long the offset has lately taken to move by `limit`. None if the samples are too few to say."""
        kept = np.flatnonzero(~self.wrong)[-NEARBY:]
        if len(kept) < 4:
            return None
        rate = np.sum(np.diff(self._smoothed(kept)) ** 2) / np.ptp(self.days[kept])
        return float((limit / 2) ** 2 / rate) if rate else np.inf

    def _needed(self, errors: np.ndarray, rows: slice) -> float:
        """The least half-width under which these occasions' errors suit a 95% interval.

        Drift does not grow with a reading's own width, so this is a floor and not a factor.
        One wrong bottle is forgiven. Several are no accident, and count.
        """
        errors, stated, wrong = np.abs(errors[rows]), self.half_widths[rows], self.wrong[rows]
        if wrong.any():
            errors, stated = np.delete([errors, stated], np.argmax(errors * wrong), axis=1)
        if (count := len(errors)) < 2:
            return 0.0

        def typical_share(least: float) -> float:
            shares = np.sort(errors / np.maximum(stated, least))
            shares[-1] = min(shares[-1], 1.5 * max(1, shares[-2]))
            return float(np.sqrt(np.mean(shares**2)))

        # A few errors must be beyond chance to refute the stated interval.
        if count * (1.96 * typical_share(0)) ** 2 < chdtri(count, 0.05 if count <= RECENT else 0.5):
            return 0.0
        allowed = 1 / stdtrit(max(count, 12), 0.975)
        if typical_share(0) <= allowed:
            return 0.0
        return float(brentq(lambda least: typical_share(least) - allowed, 0, 3 * errors.max(), xtol=1e-300))

    def _smoothed(self, rows: np.ndarray) -> np.ndarray:
        """These occasions' residuals. A sample has no say on the far side of a long gap."""
        breaks = np.flatnonzero(np.diff(self.days[rows]) > max(WANDER_DAYS, 4 * self._usual_gap)) + 1
        return np.concatenate([_median_of_three(run) for run in np.split(self.residuals[rows], breaks)])

    @cached_property
    def _usual_gap(self) -> float:
        return float(np.median(np.diff(self.days)))


def _agreed(surprise: float, earlier: float, gate: float) -> float:
    """Two like surprises beyond the gate are a real step, as large as the smaller of them."""
    smaller, larger = sorted((abs(surprise), abs(earlier)))
    return smaller if surprise * earlier > 0 and smaller > max(gate, larger / 3) else 0.0


def _median_of_three(residuals: np.ndarray) -> np.ndarray:
    """With Tukey's rule for the ends, which lets a trend through."""
    if len(residuals) < 3:
        return residuals
    smooth = residuals.copy()
    smooth[1:-1] = np.median([residuals[:-2], residuals[1:-1], residuals[2:]], axis=0)
    for end, near, far in ((0, 1, 2), (-1, -2, -3)):
        smooth[end] = np.median([residuals[end], smooth[near], 3 * smooth[near] - 2 * smooth[far]])
    return smooth
