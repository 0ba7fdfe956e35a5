"""Centre and scale channels across the training spectra, and set other measurements beside them."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from onprobe.errors import InputError
from onprobe.graph import Signal
from onprobe.steps.step import Step

CONSTANT = 1e-12  # of a channel's level: a deviation below this is rounding


@dataclass(repr=False, eq=False)
class Append(Step):
    """Set the numbers in these `columns`, such as a temperature, after the spectrum. Each is a block."""

    op = "append"
    keeps_quantity = True

    columns: list[str] = field(default_factory=list)

    def check(self) -> None:
        if not self.columns or len(set(self.columns)) < len(self.columns):
            raise InputError('name each column once, as in columns = ["temperature"]')

    def extras(self) -> list[str]:
        return list(self.columns)

    def lower(self, x: Signal) -> Signal:
        for name in self.columns:
            if not np.isfinite(x.tracer.extras[name].values).any():
                raise InputError(f"the column {name!r} holds no number")
        return x.join(*(x.tracer.extras[name] for name in self.columns))


@dataclass(repr=False, eq=False)
class Center(Step):
    """Subtract each channel's mean in the training spectra."""

    op = "center"
    optional = False

    def lower(self, x: Signal) -> Signal:
        return x - x.training.mean(axis=0)


@dataclass(repr=False, eq=False)
class Autoscale(Step):
    """Centre each channel and divide it by its standard deviation (with n - 1), unless it is constant."""

    op = "autoscale"

    def lower(self, x: Signal) -> Signal:
        return (x - x.training.mean(axis=0)) / _deviations(x)


@dataclass(repr=False, eq=False)
class BlockScale(Step):
    """Give a block's channels equal variances that add up to `variance` ("hard"), or to that times the
    square root of their number ("soft"). Nothing is centred.
    """

    op = "block_scale"

    kind: Literal["hard", "soft"] = "hard"
    variance: float = 1.0

    def check(self) -> None:
        _check_positive("variance", self.variance)

    def lower(self, x: Signal) -> Signal:
        blocks = _blocks(x)
        sizes = np.bincount(blocks)[blocks] ** (0.5 if self.kind == "hard" else 0.25)
        return x / (_deviations(x) * sizes / np.sqrt(self.variance))


@dataclass(repr=False, eq=False)
class BlockNorm(Step):
    """Divide each block by one number, so that its sum of squares over the training spectra is `target`."""

    op = "block_norm"

    target: float = 1.0

    def check(self) -> None:
        _check_positive("target", self.target)

    def lower(self, x: Signal) -> Signal:
        blocks = _blocks(x)
        squares = np.bincount(blocks, (x.training**2).sum(axis=0))
        if not squares.all():
            raise InputError("a block is zero in every spectrum, so no factor can give it a size")
        return x / np.sqrt(squares / self.target)[blocks]


def _blocks(x: Signal) -> np.ndarray:
    """0 for the channels of the spectrum, and a number of its own for each other measurement."""
    beside = np.isnan(x.axis)
    return np.unique(np.cumsum(beside) * beside, return_inverse=True)[1]


def _deviations(x: Signal) -> np.ndarray:
    rows = x.training
    if len(rows) < 2:
        raise InputError("it needs at least 2 usable spectra, to find how each channel varies")
    deviations, levels = rows.std(axis=0, ddof=1), np.abs(rows).max(axis=0)
    if (spectrum := ~np.isnan(x.axis)).any():  # an earlier step may have left only rounding in a channel
        levels[spectrum] = np.maximum(levels[spectrum], np.median(levels[spectrum]))
    return np.where(deviations > CONSTANT * levels, deviations, 1.0)


def _check_positive(name: str, value: float) -> None:
    if not 1e-30 <= value <= 1e30:
        raise InputError(f"{name} must be above 0 (from 1e-30 to 1e30), not {value:g}")
