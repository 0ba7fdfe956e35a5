"""Resampling onto another axis."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from onprobe.errors import InputError
from onprobe.graph import Signal
from onprobe.steps.axes import rising_order
from onprobe.steps.range import between
from onprobe.steps.step import Step

MOST_POSITIONS = 100_000
NEGLIGIBLE = 1e-13  # weights below this are dropped, which leaves a narrow band
CHUNK_FLOATS = 1 << 21


@dataclass(repr=False, eq=False)
class Resample(Step):
    """The spectrum at every `step` from `start` to `stop`, or at the listed `positions`. Never extrapolates.

    "spline" is the cubic of Forsythe, Malcolm and Moler, as in R. "gaussian" is the mean under a bell of
    width `fwhm` (by default, the new spacing); near an end, under the part of it that was measured.
    """

    op = "resample"
    keeps_quantity = True

    start: float | None = None
    stop: float | None = None
    step: float | None = None
    positions: list[float] | None = None
    method: Literal["spline", "linear", "gaussian"] = "spline"
    fwhm: float | list[float] | None = None

    def check(self) -> None:
        if self.positions is None:
            if not self.step:
                raise InputError("give a step other than 0 (with start and stop, if you like), or positions")
        elif any(setting is not None for setting in (self.start, self.stop, self.step)):
            raise InputError("give positions, or start, stop and step, but not both")
        elif not len(self.positions) or abs(np.sign(np.diff(self.positions)).sum()) < len(self.positions) - 1:
            raise InputError("positions must be a list that rises or falls throughout")
        if self.fwhm is not None and self.method != "gaussian":
            raise InputError('fwhm belongs to method = "gaussian"')
        if self.fwhm is not None and (np.asarray(self.fwhm) <= 0).any():
            raise InputError("fwhm must be above 0")

    def lower(self, x: Signal) -> Signal:
        order = rising_order(x)
        old = x.axis[order]
        if len(old) < 2:
            raise InputError("it needs at least 2 channels")
        new = self._grid(old) if self.positions is None else np.array(self.positions, float)
        if (outside := ~between(new, old[0], old[-1])).any():
            raise InputError(
                f"{new[outside][0]:g} lies outside the spectrum, which runs from {old[0]:g} to {old[-1]:g}"
            )
        inside = np.clip(new, old[0], old[-1])
        if self.method == "gaussian":
            matrix = _gaussian(old, inside, self._widths(new))
        else:
            matrix = _interpolation(old, inside, cubic=self.method == "spline" and len(old) > 2)
        return x.map(matrix[:, order], axis=new)

    def _grid(self, old: np.ndarray) -> np.ndarray:
        step = abs(self.step or 1.0)
        start = np.ceil(float(old[0]) / step - 1e-9) * step if self.start is None else self.start
        stop = old[-1] if self.stop is None else self.stop
        if not (count := np.floor(abs(stop - start) / step + 1e-9) + 1) <= MOST_POSITIONS:
            raise InputError(f"a step of {step:g} makes {count:g} channels; the most is {MOST_POSITIONS}")
        grid = start + np.copysign(step, stop - start) * np.arange(count)
        return np.array([float(f"{position:.13g}") for position in grid])

    def _widths(self, new: np.ndarray) -> np.ndarray:
        if self.fwhm is None:
            if len(new) < 2:
                raise InputError("one position has no spacing, so give fwhm")
            return np.abs(np.gradient(new))
        if np.ndim(self.fwhm) and np.size(self.fwhm) != len(new):
            raise InputError(f"fwhm has {np.size(self.fwhm)} values for {len(new)} new channels")
        return np.zeros(len(new)) + self.fwhm


def _gaussian(old: np.ndarray, new: np.ndarray, widths: np.ndarray) -> sparse.csr_array:
    def rows(chunk: slice) -> np.ndarray:
        squares = (old - new[chunk, None]) ** 2
        squares -= squares.min(axis=1, keepdims=True)  # or a narrow bell would underflow between channels
        with np.errstate(over="ignore"):
            bells = np.exp2(-4 * squares / widths[chunk, None] / widths[chunk, None])
        return bells / bells.sum(axis=1, keepdims=True)

    return _banded(rows, len(new), len(old))


def _interpolation(old: np.ndarray, new: np.ndarray, cubic: bool) -> sparse.csr_array:
    gaps, count = np.diff(old), len(old)
    left = np.minimum(np.searchsorted(old, new, side="right") - 1, count - 2)
    far = (new - old[left]) / gaps[left]

    def on_neighbours(weight: Callable[[np.ndarray], np.ndarray]) -> sparse.csr_array:
        places = (np.tile(np.arange(len(new)), 2), np.append(left, left + 1))
        return sparse.csr_array((np.append(weight(1 - far), weight(far)), places), (len(new), count))

    straight = on_neighbours(lambda share: np.where(share < NEGLIGIBLE, 0, share))
    if not cubic:
        return straight
    # The second derivatives m at the channels solve system @ m = sides @ spectrum.
    bends = on_neighbours(lambda share: (share**3 - share) * gaps[left] ** 2 / 6)
    divided = [sparse.eye_array(count, format="csr")]  # divided differences of order 0, 1, 2 and 3
    for order in range(1, min(4, count)):
        spans = sparse.diags_array(1 / (old[order:] - old[:-order]))
        divided.append(sparse.csr_array(spans @ (divided[-1][1:] - divided[-1][:-1])))
    # At each end, the third derivative is that of the cubic through the last four channels.
    third = divided[3] if count > 3 else sparse.csr_array((1, count))
    sides = 6 * sparse.vstack(
        [third[[0]] * gaps[0] ** 2, divided[1][1:] - divided[1][:-1], third[[-1]] * -(gaps[-1] ** 2)]
    )
    diagonal = np.concatenate([-gaps[:1], 2 * (gaps[:-1] + gaps[1:]), -gaps[-1:]])
    solve = splu(sparse.diags_array([gaps, diagonal, gaps], offsets=[-1, 0, 1], format="csc")).solve
    return _banded(
        lambda chunk: straight[chunk].toarray() + solve(bends[chunk].toarray().T).T @ sides, len(new), count
    )


def _banded(rows: Callable[[slice], np.ndarray], count: int, width: int) -> sparse.csr_array:
    """A matrix from a few of its rows at a time, so that the whole never exists in full."""
    height = max(1, CHUNK_FLOATS // width)
    chunks = (rows(slice(start, min(start + height, count))) for start in range(0, count, height))
    kept = [sparse.csr_array(np.where(np.abs(chunk) < NEGLIGIBLE, 0, chunk)) for chunk in chunks]
    return sparse.vstack(kept, format="csr")
