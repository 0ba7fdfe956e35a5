"""Steps that measure a spectrum against its convex hull."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from onprobe.errors import InputError
from onprobe.graph import Signal
from onprobe.steps.axes import rising_order
from onprobe.steps.step import Step
from onprobe_shared.flags import DARK, NOT_FINITE

NOTHING = 1e-7  # of the usual level: float32 cannot tell it from zero


@dataclass(repr=False, eq=False)
class HullBaseline(Step):
    """Subtract the convex hull that lies under the spectrum: the rubber-band baseline."""

    op = "hull_baseline"

    def lower(self, x: Signal) -> Signal:
        return x - _hull(x, upper=False)


@dataclass(repr=False, eq=False)
class ContinuumRemoval(Step):
    """Clark and Roush (1984): reflectance over its upper hull, or with "subtraction" 1 + their difference.

    As in prospectr, absorbance is inverted (1 / x) first, and the result is 1 / that ratio - 1.
    """

    op = "continuum_removal"

    kind: Literal["reflectance", "absorbance"] = "reflectance"
    method: Literal["division", "subtraction"] = "division"

    def lower(self, x: Signal) -> Signal:
        if self.kind == "absorbance":
            _require_positive(x, NOT_FINITE, "absorbance")
            inverse = 1 / x
            continuum = _hull(inverse, upper=True)
            return (x * continuum if self.method == "division" else 1 / (1 + inverse - continuum)) - 1
        continuum = _hull(x, upper=True)
        if self.method == "subtraction":
            return 1 + x - continuum
        _require_positive(continuum, DARK, "a continuum")
        return x / continuum


def _hull(x: Signal, upper: bool) -> Signal:
    rising_order(x)
    if len(x) < 3:
        raise InputError("it needs at least 3 channels")
    return x.derive("hull", len(x), positions=np.abs(x.axis - x.axis[0]), upper=upper)


def _require_positive(x: Signal, flag: int, what: str) -> None:
    least = max(NOTHING * float(np.median(np.abs(x.training))), 1e-30)
    if not (x.training.min(axis=1) >= least).any():
        raise InputError(
            f"it needs {what} above 0, and every spectrum reaches 0 or less; "
            "cut those channels with a `range` step, or use hull_baseline"
        )
    x.require(flag, low=least)
