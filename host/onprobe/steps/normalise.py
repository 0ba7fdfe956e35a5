"""Steps that divide each spectrum by a measure of its own size."""

from dataclasses import dataclass

import numpy as np

from onprobe.errors import InputError
from onprobe.graph import Signal
from onprobe.steps.axes import channels, polynomials
from onprobe.steps.step import Step, check_limits
from onprobe_shared.flags import FLAT, SCALE

VANISHING = 1e-4  # of the usual size: what is left there is rounding noise
UNFAMILIAR = 4  # times the largest, or the smallest, size in the calibration
MOST_ORDER = 12


def guard_divisor(size: Signal, noise: float) -> Signal:
    """Dividing hides how large a spectrum was, so judge that first. Up to `noise`, a size counts as none."""
    sizes = size.training[size.training > noise]
    floor = max(noise, VANISHING * np.median(sizes) if sizes.size else 0.0, 1e-30)
    size.require(FLAT, low=floor)
    if (sizes := sizes[sizes > floor]).size:
        size.require(SCALE, sizes.min() / UNFAMILIAR, sizes.max() * UNFAMILIAR)
    return size


def rounding_noise(x: Signal) -> float:
    return 1e-12 * float(np.median(np.abs(x.training).max(axis=1)))


def standardised(x: Signal, ddof: int) -> Signal:
    if len(x) < 2:
        raise InputError("it needs at least 2 channels")
    centred = x - x.mean()
    deviation = (centred.reduce("sumsq") / (len(x) - ddof)).apply("sqrt")
    return centred / guard_divisor(deviation, rounding_noise(x))


@dataclass(repr=False, eq=False)
class SNV(Step):
    """Standard normal variate: each spectrum less its mean, over its standard deviation (with n - 1)."""

    op = "snv"

    def lower(self, x: Signal) -> Signal:
        channels(x)
        return standardised(x, ddof=1)


@dataclass(repr=False, eq=False)
class SNVDetrend(Step):
    """SNV, less the least-squares polynomial of `order` in the axis (Barnes and others, 1989)."""

    op = "snv_detrend"

    order: int = 2

    def check(self) -> None:
        check_limits(1, MOST_ORDER, order=self.order)

    def lower(self, x: Signal) -> Signal:
        trends = polynomials(x, self.order)[1:]  # SNV leaves no offset
        scaled = standardised(x, ddof=1)
        return scaled - scaled.map(trends).map(trends.T)
