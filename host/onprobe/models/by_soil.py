"""The second stage of the two-stage method: the three estimators of Linker and others (2005).

Each takes the channels from `start` to `stop`, and the soil that an `identify` step found. Without that step,
all the samples count as one soil.
"""

from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from onprobe.calibration.diagnostics import Subspace
from onprobe.calibration.fitted import note_of
from onprobe.errors import InputError, some
from onprobe.graph import Signal
from onprobe.models.model import Model
from onprobe.models.perceptron import Perceptron
from onprobe.steps.axes import SpectraSetting
from onprobe.steps.given import measured
from onprobe.steps.range import Range
from onprobe.steps.settings import check_types
from onprobe.steps.soil.results import IDENTIFY, SOIL
from onprobe.steps.step import check_limits

FEWEST_FOR_A_SLOPE = 3
MOST_EDGES = 31  # of the intervals that the search tries
MOST_HIDDEN = 128
WATCHED = 3  # components of what varies within a soil: nitrate, the packing of the solids, and one to spare


class Layout(NamedTuple):
    """A model's input is channels at `axis`, which rises, and then a one for the soil among zeros."""

    axis: np.ndarray
    reference: np.ndarray

    def split(self, z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        spectra, soils = np.split(z, [len(self.axis)], axis=1)
        return spectra, soils if soils.size else np.ones((len(z), 1))

    def split_signal(self, z: Signal) -> tuple[Signal, Signal | None]:
        return z[: len(self.axis)], z[len(self.axis) :] if len(z) > len(self.axis) else None


@dataclass(frozen=True)
class WithinSoil(Subspace):
    """T² and Q of a spectrum less the mean of its soil, so that the soils' differences hide nothing."""

    layout: Layout
    means: np.ndarray

    @classmethod
    def of(cls, layout: Layout, z: np.ndarray) -> "WithinSoil":
        spectra, soils = layout.split(z)
        means = _means(spectra, soils)
        space = Subspace.principal(spectra - soils @ means, min(WATCHED, len(layout.axis) - 1))
        return cls(space.centre, space.basis, space.spreads, layout, means)

    def distances(self, z: np.ndarray) -> np.ndarray:
        spectra, soils = self.layout.split(z)
        return super().distances(spectra - soils @ self.means)

    def lower(self, z: Signal, q_limit: float) -> tuple[Signal, Signal]:
        spectra, soil = self.layout.split_signal(z)
        return super().lower(spectra - _of_soil(soil, self.means), q_limit)


def _means(x: np.ndarray, soils: np.ndarray) -> np.ndarray:
    means: np.ndarray = soils.T @ x / np.maximum(soils.sum(axis=0), 1)[:, None]
    return means


def _of_soil(soil: Signal | None, rows: np.ndarray) -> Any:
    return rows[0] if soil is None else soil.map(rows.T)


@dataclass
class SoilModel(Model):
    takes_any_steps = False

    start: float = 1200.0
    stop: float = 1500.0

    def taking(self, z: Signal) -> tuple[Model, Signal]:
        band = Range(self.start, self.stop).lower(z)
        if len(band) < 2:
            raise InputError(f"{self.kind} needs 2 channels or more from {self.start:g} to {self.stop:g}")
        band = band[np.argsort(band.axis)]
        placed, soil = copy(self), z.tracer.signals.get(SOIL)
        placed._layout = Layout(band.axis, self._reference(band))
        return placed, band if soil is None else band.join(soil)

    def check_rows(self, z: Signal, names: Sequence[str]) -> None:
        tracer = z.tracer
        if SOIL not in tracer.signals or tracer.references is None:
            return
        for name, column in zip(names, tracer.references.T, strict=True):
            soils = zip(
                note_of(tracer.notes, IDENTIFY)["library"]["names"],
                tracer.signals[SOIL].values.T > 0,
                strict=True,
            )
            levels = {soil: np.unique(column[rows & np.isfinite(column)]) for soil, rows in soils}
            if few := [soil for soil, values in levels.items() if len(values) < FEWEST_FOR_A_SLOPE]:
                raise InputError(
                    f"{tracer.spectra.source}: a soil's curve needs {FEWEST_FOR_A_SLOPE} different values of "
                    f"{name} or more; there are fewer for {some(few)}"
                )

    def __post_init__(self) -> None:
        self._layout: Layout | None = None
        if self.joint:
            raise InputError(f"{self.kind} fits each target on its own; leave out `joint`")

    def _reference(self, band: Signal) -> np.ndarray:
        return np.ones(len(band))

    @property
    def layout(self) -> Layout:
        if self._layout is None:
            raise InputError(f"{self.kind} can be fitted only by `train`")
        return self._layout


@dataclass
class BandIntegral(SoilModel):
    """The area under the band, and a straight line from it to the target for each soil.

    With `search`, the interval is the part of `start` to `stop` with the least leave-one-out error.
    """

    kind = "band_integral"

    search: bool = True

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.components is not None:
            raise InputError(f"{self.kind} has no components")

    def fit(self, z: np.ndarray, y: np.ndarray, most: int) -> "Curves":
        spectra, soils = self.layout.split(z)
        count = len(self.layout.axis)
        edges = np.unique(np.linspace(0, count - 1, MOST_EDGES if self.search else 2).round().astype(int))
        intervals = [(low, high) for low in edges for high in edges if low < high]
        weights = np.array([self._weights(*interval) for interval in intervals])
        slopes, intercepts, errors = _lines(spectra @ weights.T, soils, y)
        best = int(errors.argmin())
        lines = np.column_stack([slopes[:, best], intercepts[:, best]])
        interval = self.layout.axis[list(intervals[best])]
        return Curves(self.kind, interval, weights[best], lines, WithinSoil.of(self.layout, z))

    def _weights(self, low: int, high: int) -> np.ndarray:
        """The trapezoid rule."""
        weights, halves = np.zeros(len(self.layout.axis)), np.diff(self.layout.axis[low : high + 1]) / 2
        weights[low:high] += halves
        weights[low + 1 : high + 1] += halves
        return weights


@dataclass
class CrossCorrelation(BandIntegral):
    """As `band_integral`, with the scalar product of the spectrum and `reference`, a solution of the analyte."""

    kind = "cross_correlation"
    spectra_settings = ("reference",)

    reference: SpectraSetting | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.reference is None:
            raise InputError('give the spectrum of a nitrate solution, as in reference = "nitrate.csv"')

    def _reference(self, band: Signal) -> np.ndarray:
        assert self.reference is not None
        reference: np.ndarray = measured(band, self.reference, "reference").mean(axis=0)
        if np.abs(reference).max() <= 1e-9 * np.abs(band.training).max():
            raise InputError(f"the reference has no band from {self.start:g} to {self.stop:g}")
        return reference

    def _weights(self, low: int, high: int) -> np.ndarray:
        weights = np.zeros(len(self.layout.axis))
        weights[low : high + 1] = self.layout.reference[low : high + 1]
        return weights


def _lines(x: np.ndarray, soils: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each column of `x`: each soil's slope and intercept, and the leave-one-out sum of squared errors.

    A fold may leave a soil too few rows for a slope. It then takes the one that all the soils share.
    """
    x_means, y_means, sizes = _means(x, soils), _means(y, soils), soils.sum(axis=0)[:, None]
    dx, dy = x - soils @ x_means, y - soils @ y_means
    squares, products = soils.T @ dx**2, soils.T @ (dx * dy)
    own = (sizes >= FEWEST_FOR_A_SLOPE) & (squares > 1e-24 * (x**2).sum(axis=0))
    squares = np.where(own, squares, squares.sum(axis=0)) + np.finfo(float).tiny
    slopes = np.where(own, products, products.sum(axis=0)) / squares
    leverages = soils @ (1 / np.maximum(sizes, 1)) + dx**2 / (soils @ squares)
    errors = (dy - dx * (soils @ slopes)) / np.maximum(1 - leverages, 1e-3)
    return slopes, y_means - slopes * x_means, (errors**2).sum(axis=0)


@dataclass(frozen=True)
class Curves:
    """`lines` has a row for each soil: the slope and the intercept against `weights` @ spectrum."""

    kind: str
    interval: np.ndarray
    weights: np.ndarray
    lines: np.ndarray
    space: WithinSoil
    most = 1

    def predict(self, z: np.ndarray, complexity: int) -> np.ndarray:
        spectra, soils = self.space.layout.split(z)
        slope, intercept = (soils @ self.lines).T
        values: np.ndarray = slope * (spectra @ self.weights) + intercept
        return values[:, None]

    def lower(self, z: Signal, complexity: int) -> list[Signal]:
        low, high = self.interval
        z.tracer.note(
            self.kind,
            "",
            f"The band is taken from {low:g} to {high:g}.",
            interval=self.interval,
            curves=self.lines,
        )
        spectra, soil = self.space.layout.split_signal(z)
        slope, intercept = (_of_soil(soil, self.lines[:, [at]]) for at in range(2))
        return [spectra.dot(self.weights) * slope + intercept]

    def subspace(self, complexity: int) -> Subspace:
        return self.space


@dataclass
class SoilNetwork(SoilModel):
    """`components` principal component scores and the soil, into `hidden` sigmoid units."""

    kind = "soil_network"

    components: int | None = 3
    start: float = 1300.0
    stop: float = 1400.0
    hidden: int = 3
    seed: int = 0

    def __post_init__(self) -> None:
        super().__post_init__()
        check_types(self)
        check_limits(1, MOST_HIDDEN, hidden=self.hidden)
        check_limits(0, 2**32 - 1, seed=self.seed)

    def fit(self, z: np.ndarray, y: np.ndarray, most: int) -> "ScoreNetwork":
        spectra, soils = self.layout.split(z)
        principal = Subspace.principal(spectra, most)
        features = np.column_stack([(spectra - principal.centre) @ principal.basis.T, soils])
        network = Perceptron.fit(features, y[:, 0], self.hidden, "sigmoid", self.seed)
        return ScoreNetwork(principal, network, WithinSoil.of(self.layout, z))


@dataclass(frozen=True)
class ScoreNetwork:
    """It is fitted for one number of scores, and answers with those whatever complexity is asked for."""

    principal: Subspace
    network: Perceptron
    space: WithinSoil

    @property
    def most(self) -> int:
        return len(self.principal.basis)

    def predict(self, z: np.ndarray, complexity: int) -> np.ndarray:
        spectra, soils = self.space.layout.split(z)
        scores = (spectra - self.principal.centre) @ self.principal.basis.T
        return self.network.predict(np.column_stack([scores, soils]))[:, None]

    def lower(self, z: Signal, complexity: int) -> list[Signal]:
        spectra, soil = self.space.layout.split_signal(z)
        scores = (spectra - self.principal.centre).map(self.principal.basis)
        return [self.network.lower(scores.join(spectra.mean() * 0.0 + 1 if soil is None else soil))]

    def subspace(self, complexity: int) -> Subspace:
        return self.space
