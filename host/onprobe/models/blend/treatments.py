"""The preprocessings that a blend tries. No reference value is looked at here.

Each is a sparse matrix, perhaps followed by SNV, so that hundreds of fits need no graph until one is kept.
Filters run over neighbouring channels, however they are spaced: a ridge needs no true derivative.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product

import numpy as np
from scipy import sparse
from scipy.ndimage import median_filter

from onprobe.calibration.diagnostics import Subspace
from onprobe.graph import Signal
from onprobe.steps.range import between
from onprobe.steps.savgol import savgol_taps

FEWEST_FOR_SNV, FEWEST_FOR_FILTERS = 8, 24  # channels
FEWEST_FOR_WINDOWS = 15  # rows; fewer would choose by luck
NOISY = 10  # times the noise that a quarter of the channels stay under
FAINTEST = 0.02  # the weight of a noisy end in T² and Q
BLANK = 0.02  # of the usual deviation: SNV would make a spectrum of such a row's noise
UV_STARTS, UV_STOPS = (0, 220, 230), (np.inf, 400, 300)  # nm; water is often opaque below 220
FINGERPRINT_END = 1800  # cm⁻¹

Span = tuple[float, float]


@dataclass(frozen=True)
class Grid:
    """Means of neighbouring channels, which bound the time of training and the size of a table."""

    bins: sparse.csr_array
    axis: np.ndarray

    @classmethod
    def of(cls, axis: np.ndarray, most: int) -> "Grid":
        """Measurements that stand beside the spectrum, whose positions are NaN, leave it as it is."""
        places, size = np.arange(len(axis)), -(-len(axis) // most)
        if not np.isfinite(axis).all():
            return cls(sparse.eye_array(len(axis), format="csr"), axis)
        order = places if (np.diff(axis) < 0).all() else np.argsort(axis)
        bins = sparse.csr_array((1 / np.bincount(places // size)[places // size], (places // size, order)))
        return cls(bins, bins @ axis)

    def apply(self, z: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray((self.bins @ z.T).T)

    def lower(self, z: Signal) -> Signal:
        if np.array_equal(self.axis, z.axis, equal_nan=True):
            return z
        return _once(z, "bins", lambda: z.map(self.bins, axis=self.axis))


@dataclass(frozen=True)
class Treatment:
    """The channels from `start` to before `stop`, a derivative, and SNV if there is a `least` deviation.

    A flatter spectrum is divided by that one. T² and Q see its size, so it needs no guard of its own.
    """

    start: int
    stop: int
    window: int = 1
    deriv: int = 0
    least: float = 0.0

    @cached_property
    def filter(self) -> sparse.csr_array:
        taps = savgol_taps(self.window, 2, self.deriv) if self.deriv else np.ones(1)
        count, lags = self.stop - self.start - len(taps) + 1, np.arange(len(taps))
        columns, ends = np.add.outer(np.arange(count), lags).ravel(), np.arange(count + 1) * len(taps)
        return sparse.csr_array((np.tile(taps, count), columns, ends))

    def apply(self, binned: np.ndarray) -> np.ndarray:
        x = binned[:, self.start : self.stop]
        x = np.ascontiguousarray((self.filter @ x.T).T) if self.deriv else x
        if not self.least:
            return x
        return (x - x.mean(axis=1, keepdims=True)) / np.maximum(x.std(axis=1, keepdims=True), self.least)

    def lower(self, binned: Signal) -> Signal:
        name, x = repr(replace(self, least=0.0)), binned[self.start : self.stop]
        x = _once(binned, name, lambda: x.map(self.filter) if self.deriv else x)
        if not self.least:
            return x
        centred = _once(x, "centred", lambda: x - x.mean())
        squares = _once(centred, "squares", lambda: centred.reduce("sumsq"))
        return centred * np.sqrt(len(x)) / squares.clip(low=len(x) * self.least**2).apply("sqrt")

    def on_grid(self, coefficients: np.ndarray, grid: Grid) -> np.ndarray:
        """Coefficients of the treated spectrum as those of the binned one. Not for SNV."""
        return np.pad(coefficients @ self.filter, (self.start, len(grid.axis) - self.stop))

    def described(self, grid: Grid) -> str:
        ends = sorted(grid.axis[[self.start, self.stop - 1]])
        parts = [
            "{:.5g} to {:.5g}".format(*ends) if self.stop - self.start < len(grid.axis) else "all channels"
        ]
        parts += [f"{('first', 'second')[self.deriv - 1]} derivative"] * bool(self.deriv)
        return ", ".join(parts + ["SNV"] * bool(self.least))


def _once(x: Signal, name: str, make: Callable[[], Signal]) -> Signal:
    """So that members and targets share their work."""
    key, made = f"{name} of {id(x.node)}", x.tracer.signals
    if key not in made:
        made[key] = make()
    return made[key]


def treatments(grid: Grid, binned: np.ndarray, unit: str, snv: bool) -> list[Treatment]:
    """Those of the likeliest span come first. Only the two widest are tried with SNV, which costs a probe time."""
    if not np.isfinite(grid.axis).all():
        return [Treatment(0, len(grid.axis))]
    found, narrow = [], max(5, len(grid.axis) // 64) | 1
    wide = 2 * narrow + 1
    for number, (start, stop) in enumerate(_windows(grid.axis, binned, unit)):
        filters = [(1, 0)] + [(narrow, 1), (wide, 2)] * (stop - start >= max(FEWEST_FOR_FILTERS, 2 * wide))
        for window, deriv in filters:
            found.append(plain := Treatment(start, stop, window, deriv))
            if snv and number < 2 and stop - start >= FEWEST_FOR_SNV:
                sizes = plain.apply(binned).std(axis=1)
                if sizes.min() > BLANK * np.median(sizes) + 1e-12 * np.abs(binned).max():
                    found.append(replace(plain, least=float(sizes.min() / 2)))
    return found


def _windows(axis: np.ndarray, values: np.ndarray, unit: str) -> list[tuple[int, int]]:
    whole, many = (float(axis.min()), float(axis.max())), len(values) >= FEWEST_FOR_WINDOWS
    if len(axis) < FEWEST_FOR_FILTERS:
        return [(0, len(axis))]
    if unit in ("", "nm") and 170 <= whole[0] <= 240 and whole[1] <= 1200:
        # The short end is steep and noisy, but that is where nitrate absorbs.
        spans = [(max(a, whole[0]), min(b, whole[1])) for b, a in product(UV_STOPS, UV_STARTS)]
        spans = spans if many else [whole]
    else:
        calm = axis[_loudness(values) <= 1]
        quiet = (float(calm.min()), float(calm.max()))
        spans = [quiet, whole]
        if many:
            spans += _thirds(quiet)
            if unit in ("", "cm-1") and quiet[0] < 1400 and 2800 < quiet[1] < 8000:
                fingerprint = (quiet[0], FINGERPRINT_END)
                spans += [fingerprint, *_thirds(fingerprint)]
    inside = (np.flatnonzero(between(axis, *span)) for span in spans if span[0] < span[1])
    windows = [(int(at[0]), int(at[-1]) + 1) for at in inside if len(at) >= FEWEST_FOR_SNV]
    return list(dict.fromkeys(windows)) or [(0, len(axis))]


def _thirds(span: Span) -> list[Span]:
    edges = np.linspace(*span, 4).tolist()
    return [(edges[a], edges[b]) for a, b in ((0, 2), (1, 3), (0, 1), (1, 2), (2, 3))]


def _loudness(values: np.ndarray) -> np.ndarray:
    """Each channel's noise, where 1 is the most that counts as quiet. A fourth difference loses the bands."""
    some = values[:: -(-len(values) // 500)]
    noise = np.median(np.abs(np.diff(some - some.mean(axis=0), 4)), axis=0)
    noise = median_filter(np.pad(noise, 2, "edge"), max(3, len(noise) // 40) | 1, mode="nearest")
    return noise / (NOISY * np.quantile(noise, 0.25) + 1e-12 * np.abs(some).max() + 1e-300)


@dataclass(frozen=True)
class GridSpace:
    """T² and Q before any treatment, since each hides something that another member follows.

    Noisy ends count for less, or they alone would set the limit of Q.
    """

    grid: Grid
    emphasis: np.ndarray
    subspace: Subspace

    @classmethod
    def of(cls, grid: Grid, z: np.ndarray, components: int) -> "GridSpace":
        binned, emphasis = grid.apply(z), np.ones(len(grid.axis))
        if np.isfinite(grid.axis).all() and len(grid.axis) >= FEWEST_FOR_FILTERS:
            loudness = _loudness(binned)
            first, last = np.flatnonzero(loudness <= 1)[[0, -1]]
            emphasis = 1 / np.clip(loudness, 1, 1 / FAINTEST)
            emphasis[first:last] = 1
        return cls(grid, emphasis, Subspace.principal(binned * emphasis, components))

    def first(self, components: int) -> "GridSpace":
        return self

    def distances(self, z: np.ndarray) -> np.ndarray:
        return self.subspace.distances(self.grid.apply(z) * self.emphasis)

    def lower(self, z: Signal, q_limit: float) -> tuple[Signal, Signal]:
        binned = self.grid.lower(z)
        return self.subspace.lower(binned if (self.emphasis == 1).all() else binned * self.emphasis, q_limit)
