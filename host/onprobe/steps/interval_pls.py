"""Interval PLS (Nørgaard et al. 2000, Applied Spectroscopy 54, 413)."""

from dataclasses import dataclass

import numpy as np

from onprobe.calibration import Calibration
from onprobe.errors import InputError
from onprobe.graph import Signal
from onprobe.pages import drawing
from onprobe.pages.drawing import BLUE, GUIDE, PALE
from onprobe.pages.page import Page
from onprobe.pages.wording import axis_label, listed, with_unit
from onprobe.steps.axes import channels
from onprobe.steps.range import between
from onprobe.steps.step import Step, check_limits
from onprobe.steps.supervised import target_values

INTERVALS, MOST_INTERVALS = 20, 500
FEWEST_ROWS = 3
MOST_ROWS_TOGETHER = 4000  # of all the intervals in one pass; more would outgrow the cache
WORTH_ADDING = 0.98  # a further interval must bring the error below this share


@dataclass(repr=False, eq=False)
class IntervalPLS(Step):
    """Keep the interval in which PLS has the least cross-validated error, or up to `keep` of them.

    Intervals are `width` axis units wide from the lowest channel, with both ends; or there are `intervals`
    of them, with equal numbers of channels. Each is tried with up to `components` factors.
    """

    op = "interval_pls"
    keeps_quantity = True

    width: float | None = None
    intervals: int | None = None
    keep: int = 1
    components: int = 10
    target: str | None = None

    def check(self) -> None:
        if self.width is not None and self.intervals is not None:
            raise InputError("give width or intervals, not both")
        if self.width is not None and self.width <= 0:
            raise InputError(f"width must be above 0, not {self.width}")
        check_limits(2, MOST_INTERVALS, intervals=self.intervals)
        check_limits(1, 30, keep=self.keep, components=self.components)

    def lower(self, x: Signal) -> Signal:
        masks, y = self._masks(channels(x)), target_values(x, self.target)
        rows = np.isfinite(y)
        if rows.sum() < FEWEST_ROWS:
            raise InputError(f"it needs {FEWEST_ROWS} or more rows with a reference value, not {rows.sum()}")
        values, y, folds = x.values[rows], y[rows], x.tracer.inner_folds(rows)

        def errors(masks: np.ndarray) -> list[float]:
            return list(map(float, _least_errors(values, masks, y, folds, self.components)))

        alone = errors(masks)
        chosen, least = [int(np.argmin(alone))], min(alone)
        while len(chosen) < min(self.keep, len(masks)):
            kept = np.logical_or.reduce(masks[chosen])
            others = [at for at in range(len(masks)) if at not in chosen]
            found, best = min(zip(errors(kept | masks[others]), others, strict=True))
            if found >= WORTH_ADDING * least:
                break
            chosen, least = [*chosen, best], found

        ends = np.array([(x.axis[mask].min(), x.axis[mask].max()) for mask in masks])
        named = ", ".join(f"{start:g} to {stop:g}" for start, stop in ends[sorted(chosen)])
        x.tracer.note(
            self.op,
            f"Interval PLS: {named}, the best of {len(masks)} intervals",
            intervals=ends,
            errors=np.array(alone),
            chosen=chosen,
            whole_error=float(pls_errors(values[:, masks.any(axis=0)], y, folds, self.components).min()),
        )
        return x[masks[chosen].any(axis=0)]

    @staticmethod
    def section(page: Page, calibration: Calibration) -> None:
        if not (note := calibration.note(IntervalPLS.op)):
            return
        page.heading("The choice of channels")
        caption = "A bar under the line predicts better alone than all together."
        target = calibration.targets[0]
        step = next(step for step in calibration.recipe["steps"] if step["op"] == note["op"])
        unit = step.get("target") or ("log10" if target.log10 else target.unit)
        y = with_unit("cross-validated RMSE", unit)
        axes = page.plot("Interval PLS", axis_label(calibration.spectra), y, caption)
        (starts, stops), errors = note["intervals"].T, note["errors"]
        chosen = np.isin(np.arange(len(errors)), note["chosen"])
        named = "chosen: " + listed(
            [f"{start:g} to {stop:g}" for start, stop in note["intervals"][chosen]], 2
        )
        for which, colour, label in ((~chosen, PALE, None), (chosen, BLUE, named)):
            widths = (stops - starts)[which]
            axes.bar(
                starts[which], errors[which], widths, align="edge", color=colour, ec="w", lw=0.5, label=label
            )
        axes.axhline(note["whole_error"], **GUIDE, label="all intervals")
        axes.set_yscale("log")
        axes.margins(y=0.15)
        drawing.spectral(axes, calibration.spectra.axis_unit)

    def _masks(self, axis: np.ndarray) -> np.ndarray:
        """One row an interval, from the lowest."""
        if self.width is None:
            parts = np.array_split(np.argsort(axis), min(self.intervals or INTERVALS, len(axis)))
            return np.array([np.isin(np.arange(len(axis)), part) for part in parts])
        if np.ptp(axis) > MOST_INTERVALS * self.width:
            raise InputError(f"a width of {self.width:g} makes more than {MOST_INTERVALS} intervals")
        # A remainder of under half a width joins the last interval.
        starts = axis.min() + self.width * np.arange(max(1, round(np.ptp(axis) / self.width)))
        stops = [*starts[1:], axis.max()]
        masks = np.array([between(axis, start, stop) for start, stop in zip(starts, stops, strict=True)])
        return masks[masks.any(axis=1)]


def pls_errors(x: np.ndarray, y: np.ndarray, folds: np.ndarray, components: int) -> np.ndarray:
    """The cross-validated RMSE of PLS with 1, 2, ... factors."""
    return _errors_together([x], y, folds, components)[:, 0]


def _least_errors(
    x: np.ndarray, masks: np.ndarray, y: np.ndarray, folds: np.ndarray, components: int
) -> np.ndarray:
    """The least of `pls_errors` on the channels of each mask."""
    widths, least = masks.sum(axis=1), np.empty(len(masks))
    most = max(1, MOST_ROWS_TOGETHER // len(y))
    for width in np.unique(widths):
        alike = np.flatnonzero(widths == width)
        for some in np.split(alike, range(most, len(alike), most)):
            parts = [x[:, mask] for mask in masks[some]]
            least[some] = _errors_together(parts, y, folds, components).min(axis=0)
    return least


def _errors_together(
    parts: list[np.ndarray], y: np.ndarray, folds: np.ndarray, components: int
) -> np.ndarray:
    """A column of `pls_errors` for each of `parts`, which have one shape.

    All folds of all parts advance together, as columns, because a search makes thousands of these small fits.
    Scores are made orthonormal on a fold's training rows, and its held-out rows follow the same arithmetic.
    """
    held = folds[:, None] == np.unique(folds)
    rows, own_folds = np.nonzero(held)
    held_columns = own_folds + held.shape[1] * np.arange(len(parts))[:, None]
    transposed = np.array([(part - part.mean(axis=0)).T for part in parts])
    seen = np.tile(~held, len(parts)).astype(float)
    basis = np.zeros((min(components, transposed.shape[1]) + 1, *seen.shape))
    basis[0] = 1 / np.sqrt(seen.sum(axis=0))
    residual = np.tile(y[:, None] - y @ ~held / np.sum(~held, axis=0), len(parts))

    def by_part(columns: np.ndarray) -> np.ndarray:
        return columns.reshape(len(y), len(parts), -1).swapaxes(0, 1)

    errors, scores = [], np.empty(seen.shape)
    for factor in range(1, len(basis)):
        np.matmul(transposed.mT, transposed @ by_part(residual * seen), out=by_part(scores))
        least = 1e-9 * np.linalg.norm(scores * seen, axis=0)  # anything smaller is past the rank
        for _ in range(2):  # the second pass takes out the first one's rounding
            shares = np.einsum("krf,rf->kf", basis[:factor], scores * seen)
            scores -= np.einsum("krf,kf->rf", basis[:factor], shares)
        size = np.linalg.norm(scores * seen, axis=0)
        np.divide(scores, size, out=basis[factor], where=size > least)
        residual = residual - basis[factor] * np.sum(basis[factor] * residual * seen, axis=0)
        errors.append(np.sqrt(np.mean(residual[rows, held_columns] ** 2, axis=1)))
    return np.array(errors)
