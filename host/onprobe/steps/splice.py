"""Splice correction."""

from dataclasses import dataclass, field

import numpy as np

from onprobe.errors import InputError
from onprobe.graph import Signal
from onprobe.steps.axes import rising_order
from onprobe.steps.range import between
from onprobe.steps.step import Step, check_limits


@dataclass(repr=False, eq=False)
class Splice(Step):
    """Remove the jumps where one detector hands over to the next. `at` holds the last position of each.

    The second detector stays as it is. The others are shifted to meet a line through its nearest `bands`
    channels; as in prospectr, the line is read at the splice itself.
    """

    op = "splice"
    keeps_quantity = True

    at: list[float] = field(default_factory=list)
    bands: int = 10

    def check(self) -> None:
        if not 1 <= len(self.at) <= 2:
            raise InputError("at must list one or two positions, as in at = [1000, 1830]")
        check_limits(2, 10_000, bands=self.bands)

    def lower(self, x: Signal) -> Signal:
        order = rising_order(x)
        axis = x.axis[order]
        ends = [int(between(axis, -np.inf, position).sum()) for position in sorted(self.at)]
        if ends[0] == 0 or ends[-1] == len(axis):
            raise InputError(
                f"a splice must lie inside the spectrum, which runs from {axis[0]:g} to {axis[-1]:g}"
            )
        if (middle := [*ends, len(axis)][1] - ends[0]) < self.bands:
            raise InputError(f"bands is {self.bands}, and the second detector has {middle} channels")

        jumps, shifted = np.zeros((2, len(ends), len(axis)))
        for upper, end in enumerate(ends):
            near = slice(end - self.bands, end) if upper else slice(end, end + self.bands)
            jumps[upper, near] = -np.linalg.pinv(np.vander(axis[near] - axis[end - 1], 2))[1]
            jumps[upper, end if upper else end - 1] = 1
            shifted[upper, slice(end, None) if upper else slice(end)] = 1
        return x - x.map(jumps[:, order]).map(shifted[:, order].T)
