"""Subtraction of the water spectrum from that of a paste or a solution."""

from dataclasses import dataclass

import numpy as np

from onprobe.errors import InputError
from onprobe.graph import Signal
from onprobe.steps.axes import SpectraSetting, channels
from onprobe.steps.given import measured
from onprobe.steps.range import between
from onprobe.steps.step import Step
from onprobe_shared.flags import SCALE

FEWEST_CHANNELS = 4  # one more than the terms that are fitted
STRAIGHT = 1e-6  # of the water's level: bands weaker than this cannot fix its scale
LEEWAY = 0.1  # of the usual multiple of water, beyond those of the calibration


@dataclass(repr=False, eq=False)
class WaterSubtraction(Step):
    """Take off the multiple of `water` that leaves the straightest line from `start` to `stop`, and that line.

    Only water may absorb there. The line is taken off every channel (Linker and others, 2005).
    """

    op = "water_subtraction"
    spectra_settings = ("water",)
    keeps_quantity = True

    water: SpectraSetting | None = None
    start: float = 1550.0
    stop: float = 2500.0

    def check(self) -> None:
        if self.water is None:
            raise InputError('give a spectrum of pure water, as in water = "water.csv"')

    def lower(self, x: Signal) -> Signal:
        assert self.water is not None
        axis = channels(x)
        inside = between(axis, self.start, self.stop)
        if inside.sum() < FEWEST_CHANNELS:
            raise InputError(
                f"it needs {FEWEST_CHANNELS} channels or more from {self.start:g} to {self.stop:g}, and the "
                f"axis runs from {axis[0]:g} to {axis[-1]:g}; set start and stop to where only water absorbs"
            )
        water = measured(x, self.water, "water").mean(axis=0)
        terms = np.column_stack(
            [np.ones(len(axis)), (axis - axis[inside].mean()) / np.ptp(axis[inside]), water]
        )
        basis, triangle = np.linalg.qr(terms[inside])
        if abs(triangle[2, 2]) <= STRAIGHT * np.linalg.norm(water[inside]):
            raise InputError(
                f"the water spectrum is a straight line from {self.start:g} to {self.stop:g}, so nothing "
                "fixes its scale; the interval must hold a water band"
            )
        # Water comes off once first, so that what a probe multiplies is small and keeps its digits.
        rest = x - water
        scores, amounts = rest[inside].map(basis.T), np.linalg.inv(triangle)
        _guard_water(scores.dot(amounts[2]) + 1.0)
        return rest - scores.map(terms @ amounts)


def _guard_water(multiple: Signal) -> None:
    """Poor contact or a dried paste shrinks every band alike, and only the water's shows it."""
    seen = multiple.training
    margin = max(np.ptp(seen) / 4, LEEWAY * abs(np.median(seen)))
    multiple.require(SCALE, seen.min() - margin, seen.max() + margin)
