"""Averaging of replicate scans. `onprobe.data.replicates` does the work, because it changes the rows."""

from dataclasses import dataclass
from typing import Any

from onprobe.errors import InputError
from onprobe.graph import Signal
from onprobe.steps.step import Step, check_limits
from onprobe_edge.averaging import MOST_SCANS


@dataclass(repr=False, eq=False)
class Average(Step):
    """One spectrum from the rows that share a value in the column `by`, or from every `scans` rows.

    It is a recipe's first step, and is done before anything is fitted.
    """

    op = "average"
    optional = False
    keeps_quantity = True

    by: str | None = None
    scans: int | None = None

    def check(self) -> None:
        if (self.by is None) == (self.scans is None) or self.by == "":
            raise InputError("give either by (a column) or scans (a number of rows)")
        check_limits(1, MOST_SCANS, scans=self.scans)

    def lower(self, x: Signal) -> Signal:
        return x

    def fit(self, X: Any, y: Any = None) -> Step:
        raise InputError(
            "average changes the rows, which a pipeline cannot do to its targets; "
            "use it in a recipe, or through onprobe.preprocess before the pipeline"
        )
