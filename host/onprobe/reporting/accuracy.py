"""How well a calibration predicts samples that it had not seen."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from onprobe.calibration import Calibration, Target
from onprobe.pages import drawing
from onprobe.pages.page import Page
from onprobe.pages.wording import counted, listed, number, short, with_unit
from onprobe.reporting.coefficients import coefficients, draw_coefficients
from onprobe.reporting.refitting import validation_curves

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_TARGETS, MOST_NAMED = 8, 3


class Unseen(NamedTuple):
    """Samples that their model had not seen. Values have a column for each target, in the user's unit."""

    name: str
    ids: Sequence[str]
    measured: np.ndarray
    predicted: np.ndarray
    t2: np.ndarray
    q: np.ndarray


def in_user_units(calibration: Calibration, fitted: np.ndarray) -> np.ndarray:
    values, logarithms = np.array(fitted, float), [target.log10 for target in calibration.targets]
    with np.errstate(over="ignore"):
        values[:, logarithms] = 10 ** values[:, logarithms]
    return values


def unseen(calibration: Calibration) -> list[Unseen]:
    details, ids, sets = calibration.details, calibration.spectra.ids, []
    if "held_out" in details:
        predicted, (t2, q) = in_user_units(calibration, details["held_out"]), details["held_out_distances"].T
        name = calibration.scores[0].rows
        sets.append(Unseen(name, ids, details["references"], predicted, t2, q))
    if about := details.get("transfer"):
        truth, after = (in_user_units(calibration, about["values"][key]) for key in ("truth", "after"))
        t2, q = (about.get("distances", {}).get(key, np.full(len(ids), np.nan)) for key in ("t2", "q"))
        sets.append(Unseen("held-out pairs", ids, truth, after, t2, q))
    if test := details.get("test"):
        sets.append(Unseen("test", *(test[key] for key in ("ids", "references", "values", "t2", "q"))))
    return sets


def scores(page: Page, calibration: Calibration) -> None:
    if not calibration.scores:
        return
    units = {target.name: target.unit for target in calibration.targets}
    styles = {"count": ",", "rmse": "#.4g", "r2": ".3f", "rpd": ".2f", "bias": "+.3g", "inside": ".0%"}
    rows = [
        [with_unit(score.target, units.get(score.target, "")), score.rows]
        + [number(getattr(score, key), style) for key, style in styles.items()]
        for score in calibration.scores
    ]
    page.table(["target", "scored on", "n", "RMSE", "R²", "RPD", "bias", "in interval"], rows, text_columns=2)


def by_target(page: Page, calibration: Calibration) -> None:
    """Predicted against measured, residuals, the cross-validation curve and the coefficients."""
    targets = [(at, target) for at, target in enumerate(calibration.targets) if not target.plain]
    sets, curves = unseen(calibration), validation_curves(calibration)
    axis, slopes = coefficients(calibration) if targets else (np.empty(0), np.empty((0, 0)))
    for at, target in targets[:MOST_TARGETS]:
        page.heading(f"The model for {target.name}")
        if sets:
            _predicted(page, calibration, sets, at)
            _residuals(page, calibration, sets, at)
        if target.components and at < curves.shape[1] and np.ptp(curves[:, at]):
            _curve(page, target, curves[:, at])
        if not target.side:
            draw_coefficients(page, calibration, target, axis, slopes[:, at])
    if rest := [target.name for _, target in targets[MOST_TARGETS:]]:
        page.text(f"Only the first {MOST_TARGETS} targets have plots; {listed(rest)} are left out.")


def _predicted(page: Page, calibration: Calibration, sets: list[Unseen], at: int) -> None:
    target = calibration.targets[at]
    x, y = (with_unit(f"{word} {short(target.name)}", target.unit) for word in ("measured", "predicted"))
    if not np.all(calibration.details.get("transfer", {}).get("measured", [[True] * (at + 1)]), axis=0)[at]:
        x = with_unit("measured, or the master's value", target.unit)
    caption = "Points should hug the diagonal all the way, without a bend."
    axes = page.plot("Predicted against measured", x, y, caption)
    if target.log10:
        axes.set(xscale="log", yscale="log")
    for series, rows in enumerate(sets):
        drawing.dots(axes, rows.measured[:, at], rows.predicted[:, at], rows.name, series)
    drawing.diagonal(axes)
    _ring_suspects(axes, calibration, target, sets[0].measured[:, at], sets[0].predicted[:, at])


def _residuals(page: Page, calibration: Calibration, sets: list[Unseen], at: int) -> None:
    target = calibration.targets[at]
    x = with_unit(f"predicted {short(target.name)}", target.unit)
    y = "log10 (predicted / measured)" if target.log10 else with_unit("predicted − measured", target.unit)
    axes = page.plot("Residuals", x, y, "Look for an even band round zero, not a funnel or a curve.")
    axes.set_xscale("log" if target.log10 else "linear")
    with np.errstate(all="ignore"):
        errors = [
            np.log10(rows.predicted[:, at] / rows.measured[:, at])
            if target.log10
            else rows.predicted[:, at] - rows.measured[:, at]
            for rows in sets
        ]
    for series, (rows, error) in enumerate(zip(sets, errors, strict=True)):
        drawing.dots(axes, rows.predicted[:, at], error, rows.name, series)
    axes.axhline(0, color=drawing.GREY, linewidth=0.8)
    intervals = calibration.details.get("intervals", {})
    if target.name in intervals.get("widths", {}):
        order = np.argsort(values := sets[0].predicted[:, at])
        widths = median_filter(intervals["held_out"][order, at], len(order) // 10 | 1, mode="nearest")
        axes.plot(values[order], widths, **drawing.GUIDE, label="95% interval, typically")
        axes.plot(values[order], -widths, **drawing.GUIDE)
    elif not calibration.library:  # there, each label may have its own interval
        axes.axhline(target.half_width, **drawing.GUIDE, label="95% interval")
        axes.axhline(-target.half_width, **drawing.GUIDE)
    _ring_suspects(axes, calibration, target, sets[0].predicted[:, at], errors[0], named=MOST_NAMED)


def _ring_suspects(
    axes: "Axes", calibration: Calibration, target: Target, x: np.ndarray, y: np.ndarray, named: int = 0
) -> None:
    samples = calibration.details.get("suspects", {}).get("samples", [])
    if rows := [sample["row"] for sample in samples if sample["target"] == target.name]:
        axes.plot(x[rows], y[rows], "ko", markersize=9, fillstyle="none", mew=0.8, label="suspect")
    for row in rows[:named]:
        drawing.name_point(axes, x[row], y[row], calibration.spectra.ids[row])


def _curve(page: Page, target: Target, curve: np.ndarray) -> None:
    y = "RMSE of log10 values" if target.log10 else with_unit("RMSE", target.unit)
    caption = "The chosen number should lie where the curve levels off."
    axes = page.plot("Cross-validation curve", "number of factors", y, caption)
    axes.plot(np.arange(1, len(curve) + 1), curve, "o-", color=drawing.BLUE, markersize=3.5)
    axes.axvline(target.components or 1, **drawing.GUIDE, label=f"chosen: {target.components}")
    drawing.whole_numbers(axes.xaxis)
    if curve.max() > 20 * curve.min() > 0:
        axes.set_yscale("log")
    else:
        axes.set_ylim(0, 1.08 * curve.max() or 1)


def suspects(page: Page, calibration: Calibration) -> None:
    if not (samples := calibration.details.get("suspects", {}).get("samples")):
        return
    names = listed(list(dict.fromkeys(sample["id"] for sample in samples)))
    page.finding(
        "doubt",
        f"{counted(len(samples), 'suspect reference value')}: {names}.",
        "The spectrum is ordinary, but predicts something quite different. Nothing was dropped; "
        "check the laboratory's records.",
    )
    units = {target.name: target.unit for target in calibration.targets}
    rows = [
        [one["id"], with_unit(one["target"], units[one["target"]])]
        + [number(one[key]) for key in ("measured", "predicted")]
        for one in samples
    ]
    page.heading("Suspect reference values")
    page.table(["sample", "target", "measured", "predicted"], rows, text_columns=2)


def distances(page: Page, calibration: Calibration) -> None:
    if not (calibration.limits and (sets := unseen(calibration))):
        return
    page.heading("Unfamiliar spectra")
    draw_distances(page, {rows.name: (rows.ids, rows.t2, rows.q) for rows in sets}, calibration.limits)
    counts = []
    for rows in sets:
        beyond = np.flatnonzero((rows.t2 > calibration.limits["t2"]) | (rows.q > calibration.limits["q"]))
        named = listed([rows.ids[row] for row in beyond.tolist()])
        counts.append([rows.name, f"{len(beyond):,} of {len(rows.ids):,}", named])
    page.table(["spectra", "beyond a limit", "samples"], counts, text_columns=3)


def draw_distances(
    page: Page, sets: Mapping[str, tuple[Sequence[str], np.ndarray, np.ndarray]], limits: Mapping[str, float]
) -> None:
    """Each set has its ids, T² and Q. The spectrum farthest beyond each limit is named."""
    sets = {name: rows for name, rows in sets.items() if ((rows[1] > 0) & (rows[2] > 0)).any()}
    if not sets:
        return
    caption = "Far right is extreme; far up is unlike any training spectrum."
    axes = page.plot("T² against Q", "Hotelling's T²", "Q (sum of squared residuals)", caption)
    axes.set_xscale("log", nonpositive="mask")
    axes.set_yscale("log", nonpositive="mask")
    for series, (name, (_, t2, q)) in enumerate(sets.items()):
        drawing.dots(axes, t2, q, name, series)
    if not limits:
        return
    axes.axvline(limits["t2"], **drawing.GUIDE, label="flagged beyond")
    axes.axhline(limits["q"], **drawing.GUIDE)
    ids, t2, q = (np.concatenate(parts) for parts in zip(*sets.values(), strict=True))
    worst = {int(np.nanargmax(x)) for x, key in ((t2, "t2"), (q, "q")) if np.nanmax(x) > limits[key]}
    for row in sorted(worst):
        drawing.name_point(axes, t2[row], q[row], str(ids[row]))
