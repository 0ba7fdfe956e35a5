"""Means and differences of neighbouring channels."""

from dataclasses import dataclass
from math import comb

import numpy as np
from scipy import sparse

from onprobe.errors import InputError
from onprobe.graph import Signal
from onprobe.steps.axes import even_step, rising_order, slide
from onprobe.steps.step import Step, check_limits

MOST_WIDTH, MOST_DERIV = 10_000, 10


@dataclass(repr=False, eq=False)
class MovingAverage(Step):
    """The mean of each `window` channels, at their centre. window - 1 channels are lost."""

    op = "moving_average"
    keeps_quantity = True

    window: int = 11

    def check(self) -> None:
        check_limits(1, MOST_WIDTH, window=self.window)

    def lower(self, x: Signal) -> Signal:
        rising_order(x)
        return slide(x, np.full(self.window, 1 / self.window))


@dataclass(repr=False, eq=False)
class Binning(Step):
    """Means of `size` channels each, or `bins` means in all, each at the mean of its positions.

    Bins are counted from the low end of the axis, so with `size` the highest may hold fewer channels.
    """

    op = "binning"
    keeps_quantity = True

    size: int | None = None
    bins: int | None = None

    def check(self) -> None:
        if (self.size is None) == (self.bins is None):
            raise InputError("give either size or bins")
        check_limits(1, 10 * MOST_WIDTH, size=self.size, bins=self.bins)

    def lower(self, x: Signal) -> Signal:
        ranks = rising_order(x)  # a reversal is its own inverse
        if (asked := self.size or self.bins or 1) > len(x):
            raise InputError(f"{'size' if self.size else 'bins'} is {asked}, and there are {len(x)} channels")
        if self.size:
            bins = ranks // self.size
        else:  # prospectr rounds its edges, which decides where a channel next to one falls
            bins = np.searchsorted(np.linspace(0, len(x) - 1, asked + 1).round(3)[1:-1], ranks, side="right")
        bins = np.unique(np.abs(bins - bins[0]), return_inverse=True)[1]
        matrix = sparse.csr_array((1 / np.bincount(bins)[bins], (bins, np.arange(len(x)))))
        return x.map(matrix, axis=np.bincount(bins, x.axis) / np.bincount(bins))


@dataclass(repr=False, eq=False)
class Difference(Step):
    """The difference of channels `lag` apart, higher position less lower, taken `deriv` times.

    With `per_unit` it is a derivative per nm or cm⁻¹. deriv × lag channels are lost.
    """

    op = "difference"

    deriv: int = 1
    lag: int = 1
    per_unit: bool = False

    def check(self) -> None:
        check_limits(1, MOST_DERIV, deriv=self.deriv)
        check_limits(1, MOST_WIDTH, lag=self.lag)

    def lower(self, x: Signal) -> Signal:
        step = even_step(x)
        unit = step * self.lag if self.per_unit else np.sign(step)
        return slide(x, _differences(self.deriv, self.lag) / unit**self.deriv)


@dataclass(repr=False, eq=False)
class GapSegment(Step):
    """Norris's derivative: differences of means of `segment` channels, with `gap` channels between them.

    It is taken towards higher positions, per channel or with `per_unit` per nm or cm⁻¹.
    """

    op = "gap_segment"

    deriv: int = 1
    gap: int = 1
    segment: int = 1
    per_unit: bool = False

    def check(self) -> None:
        check_limits(1, MOST_DERIV, deriv=self.deriv)
        check_limits(1, MOST_WIDTH, gap=self.gap, segment=self.segment)

    def lower(self, x: Signal) -> Signal:
        step, lag = even_step(x), self.gap + self.segment
        taps = np.convolve(_differences(self.deriv, lag), np.full(self.segment, 1 / self.segment))
        return slide(x, taps / (lag * (step if self.per_unit else np.sign(step))) ** self.deriv)


def _differences(deriv: int, lag: int) -> np.ndarray:
    taps = np.zeros(deriv * lag + 1)
    taps[::lag] = [(-1) ** (deriv - k) * comb(deriv, k) for k in range(deriv + 1)]
    return taps
