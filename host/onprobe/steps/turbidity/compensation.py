"""Turbidity compensation for nitrate in the ultraviolet (Dong et al. 2023, Molecules 28, 250)."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from onprobe.calibration import Calibration
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError
from onprobe.graph import Signal
from onprobe.steps.axes import channels
from onprobe.steps.range import between
from onprobe.steps.step import Refit, Step
from onprobe.steps.supervised import target_values
from onprobe.steps.turbidity.before_after import with_before_and_after
from onprobe.steps.turbidity.difference_spectra import Differences
from onprobe.steps.turbidity.section import compensation
from onprobe_shared.flags import RANGE

AREA = (250.0, 400.0)  # nm; nitrate hardly absorbs here
FEWEST_CHANNELS, FEWEST_FIELD_ROWS = 4, 8
BISQUARE, ROUNDS = 7.0, 20  # a residual this many times the median has no weight


@dataclass(repr=False, eq=False)
class Turbidity(Step):
    """Estimate turbidity T from the spectrum's `area`, subtract a T + b, and give T as a further result.

    a and b come from standards and mixtures, from field samples, or from the recipe, where they run evenly
    from `start` to `stop`. With `cdom`, an exponential for dissolved organic matter is subtracted too.
    """

    op = "turbidity"
    keeps_quantity = True

    samples: Literal["standards", "field"] = "standards"
    column: str = "turbidity"
    unit: str = "NTU"
    area: list[float] | None = None
    rss: float | None = None
    cdom: bool = False
    cdom_slope: float = 0.017
    a: list[float] | None = None
    b: list[float] | None = None
    start: float | None = None
    stop: float | None = None
    line: list[float] | None = None
    highest: float | None = None
    report: bool = True
    target: str | None = None

    def check(self) -> None:
        given = [setting is not None for setting in (self.a, self.b, self.start, self.stop)]
        if any(given) and not all(given):
            raise InputError("give a and b together, with the wavelengths of their ends as start and stop")
        if self.a is not None and self.b is not None:
            if len(self.a) != len(self.b) or len(self.a) < 2 or self.start == self.stop:
                raise InputError(
                    f"a and b need as many values, 2 or more, from start to another stop; they have "
                    f"{len(self.a)} and {len(self.b)}"
                )
            if self.samples == "field" or self.rss is not None:
                raise InputError("with a and b given, nothing is left for `samples` or `rss` to find")
        if self.samples == "field" and (self.rss is not None or self.line is not None):
            raise InputError("rss and line need standards, or a and b; field samples have neither")
        for name, pair, meaning in (
            ("area", self.area, "start, stop"),
            ("line", self.line, "slope, intercept"),
        ):
            if pair is not None and len(pair) != 2:
                raise InputError(f"{name} must be [{meaning}]")
        if (self.line is None) != (self.highest is None):
            raise InputError("give line together with highest, the turbidity up to which it holds")
        if self.line is not None and self.cdom:
            raise InputError("a line through the area would take CDOM for turbidity; leave out line or cdom")
        if self.rss is not None and self.rss <= 0:
            raise InputError(f"rss must be above 0, not {self.rss}")
        if not 0.005 <= self.cdom_slope <= 0.05:
            raise InputError(f"cdom_slope must be from 0.005 to 0.05 per nm, not {self.cdom_slope}")

    def results(self) -> list[str]:
        return [self.column] if self.report else []

    def lower(self, x: Signal) -> Signal:
        start, stop = sorted(self.area or AREA)
        band = between(channels(x), start, stop)
        if band.sum() < FEWEST_CHANNELS:
            raise InputError(
                f"it needs {FEWEST_CHANNELS} or more channels in the area from {start:g} to {stop:g} nm, and the "
                f"axis has {band.sum()}; it runs from {x.axis.min():g} to {x.axis.max():g}"
            )
        found: dict[str, Any] = {"axis": x.axis, "area": [x.axis[band].min(), x.axis[band].max()]}
        if self.samples == "field":
            background = self._from_field(x, band, found)
        else:
            found |= self._from_standards(x, band) if self.a is None else self._given(x.axis)
            estimate = self._by_shape if self.cdom else self._by_area
            turbidity, background = estimate(x, band, found)
            if self.highest is not None:
                turbidity.require(RANGE, high=self.highest)
            if self.report:
                self._publish(turbidity)
        x.tracer.note(self.op, self._described(found), **found)
        return (x - background)[found["kept"]]

    def compared(self, calibration: Calibration, test: Spectra, refit: Refit) -> Calibration:
        return with_before_and_after(calibration, test, refit, self.column, self.samples == "standards")

    section = staticmethod(compensation)

    def _publish(self, turbidity: Signal) -> None:
        """A line through turbid mixtures puts clear water a little below zero, where no water is."""
        measured = self.column if self.line is None else None
        turbidity.tracer.publish(self.column, turbidity.clip(low=0), self.unit, measured)

    def _measured(self, x: Signal) -> np.ndarray:
        """Each row's turbidity; NaN where it has none, or its spectrum has a gap."""
        values = target_values(x, self.column)
        if (values < 0).any():
            sample = x.tracer.spectra.ids[np.argmax(values < 0)]
            raise InputError(f"{self.column} of sample {sample} is negative; write 0 for clear water")
        return values

    def _from_standards(self, x: Signal, band: np.ndarray) -> dict[str, Any]:
        nitrate, turbidity = target_values(x, self.target), self._measured(x)
        rows = np.isfinite(nitrate + turbidity)
        differences = Differences.of(x.values[rows], nitrate[rows], turbidity[rows])
        (a, b), (rss, _) = differences.line(), differences.rss()
        limit = differences.chance(band) if self.rss is None else np.full(len(x), self.rss)
        dependent = x.axis[(rss > limit) & (x.axis < x.axis[band].min())]
        kept = x.axis > dependent.max(initial=-np.inf)
        return {
            "a": a,
            "b": b,
            "kept": kept,
            "rss": rss,
            "rss_limit": limit,
            "differences": vars(differences),
        }

    def _given(self, axis: np.ndarray) -> dict[str, Any]:
        assert self.a is not None and self.b is not None and self.start is not None and self.stop is not None
        if not (kept := between(axis, self.start, self.stop)).any():
            raise InputError(f"a and b run from {self.start:g} to {self.stop:g}, where there is no channel")
        share, places = (axis - self.start) / (self.stop - self.start), np.linspace(0, 1, len(self.a))
        a, b = (np.interp(share, places, vector) * kept for vector in (self.a, self.b))
        return {"a": a, "b": b, "kept": kept}

    def _by_area(self, x: Signal, band: np.ndarray, found: dict[str, Any]) -> tuple[Signal, Signal]:
        area = _integral(x, band)
        if self.line is not None:
            slope, intercept = self.line
        else:
            measured = self._measured(x)
            levels = np.unique(measured[measured > 0])
            areas = [area.values[measured == level].mean() for level in levels]
            if len(levels) < 2 or not np.ptp(areas):
                raise InputError(
                    f"it needs rows at 2 or more values of {self.column} above 0, whose spectra differ; "
                    "or give line and highest"
                )
            slope, intercept = np.polyfit(areas, levels, 1)
        found["line"] = [slope, intercept]
        turbidity = area * slope + intercept
        return turbidity, turbidity * found["a"] + found["b"]

    def _by_shape(self, x: Signal, band: np.ndarray, found: dict[str, Any]) -> tuple[Signal, Signal]:
        """Particles and CDOM both fill the area, so their shapes there must tell them apart."""
        if not found["kept"][band].all():
            raise InputError("with cdom, a and b must cover the whole area")
        cdom = self._cdom(x.axis, band)
        # The last shape is the exponential's derivative, because its slope differs from water to water.
        shapes = np.column_stack([found["a"], cdom, cdom * (x.axis - x.axis[band].min()) / 100])
        amounts = (x - found["b"])[band].map(np.linalg.pinv(shapes[band]))
        return amounts[[0]], amounts.map(shapes, found["b"])

    def _from_field(self, x: Signal, band: np.ndarray, found: dict[str, Any]) -> Signal:
        """Regress each channel on nitrate and on what the area shows. What nitrate does not explain comes off."""
        nitrate = target_values(x, self.target)
        rows = _enough(nitrate, "a reference value")
        seen = _integral(x, band)
        if self.cdom:
            shape = self._cdom(x.axis, band)[band]
            seen = seen.join(x[band].dot(shape - shape.mean()))
        design = np.column_stack([seen.values, np.ones(len(rows))])
        *effects, b, _ = _robust(np.column_stack([design, nitrate])[rows], x.values[rows])
        found |= {"effects": np.array(effects), "b": b, "kept": np.ones(len(x), bool)}
        if self.report:
            measured = self._measured(x)
            rows = _enough(measured, f"a value of {self.column}")
            *slopes, intercept = np.linalg.lstsq(design[rows], measured[rows])[0]
            self._publish(seen.dot(np.array(slopes)) + intercept)
        return seen.map(np.transpose(effects), b)

    def _cdom(self, axis: np.ndarray, band: np.ndarray) -> np.ndarray:
        return np.exp(-self.cdom_slope * (axis - axis[band].min()))

    def _described(self, found: dict[str, Any]) -> str:
        what = "Turbidity and CDOM" if self.cdom else "Turbidity"
        text = "{}: estimated from {:g} to {:g} nm".format(what, *found["area"])
        if "rss" in found:
            return f"{text}; independent of nitrate from {found['axis'][found['kept']].min():g} nm"
        return f"{text}; " + ("fitted to field samples" if self.a is None else "a and b as given")


def _enough(values: np.ndarray, what: str) -> np.ndarray:
    if (known := np.isfinite(values)).sum() < FEWEST_FIELD_ROWS:
        raise InputError(
            f"it needs {FEWEST_FIELD_ROWS} or more samples with {what}, and a fold has {known.sum()}"
        )
    return known


def _integral(x: Signal, band: np.ndarray) -> Signal:
    """By the trapezoid rule, in absorbance × nm."""
    inside = np.flatnonzero(band)[np.argsort(x.axis[band])]
    gaps = np.diff(x.axis[inside])
    return x[inside].dot((np.append(gaps, 0) + np.append(0, gaps)) / 2)


def _robust(design: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Least squares with Tukey's bisquare on whole rows, so that a few fouled scans do not set the fit."""
    roots = np.ones((len(design), 1))
    for _ in range(ROUNDS):
        coefficients = np.linalg.pinv(design * roots) @ (values * roots)
        misfit = np.linalg.norm(values - design @ coefficients, axis=1, keepdims=True)
        roots = np.clip(1 - (misfit / max(BISQUARE * np.median(misfit), 1e-100)) ** 2, 0, None)
    return coefficients
