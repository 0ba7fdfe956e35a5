"""Range selection."""

from dataclasses import dataclass

import numpy as np

from onprobe.errors import InputError
from onprobe.graph import Signal
from onprobe.steps.axes import channels
from onprobe.steps.step import Step


@dataclass(repr=False, eq=False)
class Range(Step):
    """Keep the channels from `start` to `stop`, both included and in either order, less those in `exclude`.

    With only one of the two, `start` is the lowest position kept and `stop` the highest.
    """

    op = "range"
    keeps_quantity = True

    start: float | None = None
    stop: float | None = None
    exclude: list[list[float]] | None = None

    def check(self) -> None:
        if self.start is None and self.stop is None and not self.exclude:
            raise InputError("give start, stop or exclude")
        if any(len(pair) != 2 for pair in self.exclude or []):
            raise InputError("exclude must be a list of [start, stop] pairs")

    def lower(self, x: Signal) -> Signal:
        axis = channels(x)
        kept = between(
            axis, -np.inf if self.start is None else self.start, np.inf if self.stop is None else self.stop
        )
        for start, stop in self.exclude or []:
            kept &= ~between(axis, start, stop)
        if not kept.any():
            raise InputError(f"it keeps no channel; the axis runs from {axis[0]:g} to {axis[-1]:g}")
        return x[kept]


def between(axis: np.ndarray, start: float, stop: float) -> np.ndarray:
    """The slack keeps 1100.1 in a range that ends there, even on an axis that was once float32."""
    slack = 1e-7 * np.abs(axis)
    return (axis >= min(start, stop) - slack) & (axis <= max(start, stop) + slack)
