"""Savitzky-Golay smoothing and derivatives."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cache
from math import factorial

import numpy as np

from onprobe.errors import InputError
from onprobe.graph import Signal
from onprobe.steps.axes import even_step, slide
from onprobe.steps.step import Step

MOST_WINDOW, MOST_ORDER = 1001, 30


@dataclass(repr=False, eq=False)
class SavitzkyGolay(Step):
    """The `deriv`-th derivative of a polynomial of `order`, fitted to each `window` channels.

    window // 2 channels are dropped at each end. A derivative is taken towards higher axis values,
    whichever way the axis runs; it is per channel, as in prospectr, or with `per_unit` per nm or cm⁻¹.
    """

    op = "savgol"

    window: int = 11
    order: int = 2
    deriv: int = 0
    per_unit: bool = False

    def check(self) -> None:
        if self.window % 2 == 0 or not 3 <= self.window <= MOST_WINDOW:
            raise InputError(f"window must be odd and from 3 to {MOST_WINDOW}, not {self.window}")
        most = min(self.window - 1, MOST_ORDER)
        if not 0 <= self.order <= most:
            raise InputError(f"order must be from 0 to {most} for this window, not {self.order}")
        if not 0 <= self.deriv <= self.order:
            raise InputError(f"deriv must be from 0 to the order, {self.order}, not {self.deriv}")

    def quantity(self, given: str) -> str:
        return "" if self.deriv else given

    def lower(self, x: Signal) -> Signal:
        step = even_step(x)
        unit = step if self.per_unit else np.sign(step)
        return slide(x, savgol_taps(int(self.window), int(self.order), int(self.deriv)) / unit**self.deriv)


@cache
def savgol_taps(window: int, order: int, deriv: int) -> np.ndarray:
    """Exact, from the polynomials orthogonal on the window. Floating-point fits fail silently at high orders."""
    points = np.array(range(-(window // 2), window // 2 + 1), dtype=object)
    # Each polynomial as its values on the window, and as its coefficients.
    values, earlier_values = points * 0 + Fraction(1), points * 0
    terms, earlier_terms = np.array([Fraction(1)] + [0] * (order + 1)), np.zeros(order + 2, dtype=object)
    taps, earlier_norm = points * 0, Fraction(1)
    for _ in range(order + 1):
        norm = values @ values
        taps = taps + values * (factorial(deriv) * terms[deriv] / norm)
        ratio, earlier_norm = norm / earlier_norm, norm
        values, earlier_values = points * values - ratio * earlier_values, values
        terms, earlier_terms = np.roll(terms, 1) - ratio * earlier_terms, terms
    return taps.astype(float)
