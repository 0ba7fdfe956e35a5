"""What a transfer gains, and how the methods compare."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from onprobe.calibration import Calibration, Target
from onprobe.fitting.transferring.comparison import SETTINGS
from onprobe.fitting.transferring.pairs import ADVISED_PAIRS
from onprobe.fitting.transferring.similarity import similarity
from onprobe.pages import drawing
from onprobe.pages.drawing import evenly
from onprobe.pages.page import Page
from onprobe.pages.wording import amount, axis_label, number, short, with_unit
from onprobe.reporting.accuracy import MOST_TARGETS, in_user_units
from onprobe.reporting.spectra_plots import MOST_SPECTRA, broken_at_gaps

MOST_SETTINGS = 12
MEASURES = {"F": "spectral correlation F", "theta": "spectral angle θ (rad)"}
STYLES = {"components": "d", "F": ".5f", "theta": ".4f", "rmse": "#.4g", "r2": ".3f", "rpd": ".2f"}


def comparison(page: Page, calibration: Calibration) -> None:
    if not (about := calibration.details.get("transfer")):
        return
    truth, before, after = (
        in_user_units(calibration, about["values"][k]) for k in ("truth", "before", "after")
    )
    targets = [(at, target) for at, target in enumerate(calibration.targets) if not target.plain]
    _verdict(page, about)
    page.heading("The transfer")
    watched = about["watched"]
    page.text(
        f"The spectra, F and θ are those of the fitted pairs, corrected by {watched['method']} "
        f"({_settings(watched) or 'no settings'}), as T² and Q see them. Errors are those of held-out pairs."
    )
    _spectra(page, calibration, about["spectra"])
    _similarity(page, about["spectra"])
    for at, target in targets[:MOST_TARGETS]:
        _gain(page, target, truth[:, at], before[:, at], after[:, at])
    for _, target in targets[:MOST_TARGETS]:
        _methods(page, target, [row for row in about["comparison"] if row["target"] == _row_name(target)])


def _row_name(target: Target) -> str:
    return "log10 " * target.log10 + target.name


def _settings(row: Mapping[str, Any]) -> str:
    return ", ".join(f"{name} {row[name]}" for name in SETTINGS if name in row)


def _verdict(page: Page, about: Mapping[str, Any]) -> None:
    method, count = about["method"], len(about["ids"])
    if about["nothing_better"]:
        outcome = "so none is applied" if method in ("auto", "none") else f"but {method} is applied, as asked"
        text = f"No correction is clearly better on these {count} pairs, {outcome}."
        page.finding("doubt", "Nothing beats doing nothing.", text)
    else:
        used = dict.fromkeys(row["method"] for row in about["comparison"] if row["weight"])
        how = "It blends these methods" if len(used) > 1 else "The method"
        page.finding("note", f"Transferred on {count} pairs.", f"{how}: {', '.join(used)}.")
    if count < ADVISED_PAIRS:
        page.finding("doubt", f"Only {count} pairs.", "The choice, the intervals and the limits are rough.")
    if not np.all(about["measured"]):
        text = "They are scored against the master's value, and the intervals add the master's own error."
        page.finding("note", "Some pairs have no reference value.", text)


def _spectra(page: Page, calibration: Calibration, spectra: Mapping[str, np.ndarray]) -> None:
    channels, rows = np.isfinite(spectra["axis"]), evenly(len(spectra["lab"]), MOST_SPECTRA)
    axis, x = spectra["axis"][channels], axis_label(calibration.spectra)
    lab, before, after = (spectra[key][:, channels] for key in ("lab", "before", "after"))
    caption = "After correction, the field should lie on the laboratory."
    means = page.plot("Mean spectrum of the pairs", x, "signal as the model takes it", caption)
    caption = "One line a pair. After correction they should be near zero."
    differences = page.plot("Field less laboratory", x, "difference in signal", caption)
    means.plot(*broken_at_gaps(axis, lab.mean(axis=0)[None]), color=drawing.PALE, lw=4, label="laboratory")
    for name, values, colour, dash in (
        ("before", before, drawing.ORANGE, "--"),
        ("after", after, drawing.BLUE, "-"),
    ):
        style: dict[str, Any] = {"color": colour, "linestyle": dash}
        means.plot(*broken_at_gaps(axis, values.mean(axis=0)[None]), **style, label=f"field, {name}")
        lines = differences.plot(*broken_at_gaps(axis, (values - lab)[rows]), **style, lw=0.6, alpha=0.7)
        lines[0].set_label(name)
    for axes in (means, differences):
        drawing.spectral(axes, calibration.spectra.axis_unit)


def _similarity(page: Page, spectra: Mapping[str, np.ndarray]) -> None:
    caption = "One point a pair. Alike spectra have F near 1 and θ near 0."
    axes = page.plot("F and θ", MEASURES["F"], MEASURES["theta"], caption)
    for name, series in (("before", 1), ("after", 0)):
        correlation, angle = similarity(spectra["lab"], spectra[name]).T
        drawing.dots(axes, correlation, angle, name, series)
    axes.locator_params(axis="x", nbins=4)


def _gain(page: Page, target: Target, truth: np.ndarray, before: np.ndarray, after: np.ndarray) -> None:
    x, y = (with_unit(f"{word} {short(target.name)}", target.unit) for word in ("reference", "predicted"))
    caption = "Held-out pairs should come to the diagonal after the transfer."
    axes = page.plot(f"{target.name} without and with the transfer", x, y, caption)
    if target.log10:
        axes.set(xscale="log", yscale="log")
    for name, values, series in (("before", before, 1), ("after", after, 0)):
        rmse = np.sqrt(np.mean((values - truth) ** 2))
        drawing.dots(axes, truth, values, f"{name}: RMSE {amount(rmse, '')}", series)
    drawing.diagonal(axes)


def _methods(page: Page, target: Target, rows: list[Mapping[str, Any]]) -> None:
    """Doing nothing, the best of each method, and then the settings that weigh most."""
    ranked = sorted(rows, key=lambda row: np.nan_to_num(row["rmse"], nan=np.inf))
    best = {row["method"]: row for row in reversed(ranked)} | {rows[0]["method"]: rows[0]}
    heavy = sorted((row for row in rows if row["weight"]), key=lambda row: -row["weight"])[:MOST_SETTINGS]
    shown = [row for row in ranked if any(row is other for other in (*best.values(), *heavy))]
    cells = [
        [row["method"], _settings(row)]
        + [number(row[name], style) for name, style in STYLES.items()]
        + [f"{row['weight']:.1%}" if row["weight"] else ""]
        for row in shown
    ]
    page.text(
        f"{_row_name(target)}, cross-validated over the pairs: {len(shown)} of {len(rows)} settings, with the "
        "best of each method. The weight is a setting's share in the result."
    )
    rmse = with_unit("RMSE", "" if target.log10 else target.unit)
    page.table(["method", "settings", "model factors", "F", "θ", rmse, "R²", "RPD", "weight"], cells, 2)


def grid(page: Page, calibration: Calibration) -> None:
    """The first target, against the number of pairs."""
    if not (columns := calibration.details.get("transfer", {}).get("grid")):
        return
    target = calibration.targets[0]
    rows = [dict(zip(columns, cells, strict=True)) for cells in zip(*columns.values(), strict=True)]
    nothing, *rows = (row for row in rows if row["target"] == _row_name(target))
    rmse = with_unit(f"RMSE of {short(_row_name(target))}", "" if target.log10 else target.unit)
    page.heading("How many pairs are needed")
    page.text("At each number of pairs, PDS has the window and factors that score best, which flatters it.")
    for key, label in {"rmse": rmse, **MEASURES}.items():
        caption = "More pairs help until the curves level off."
        axes = page.plot(label[0].upper() + label[1:], "number of pairs", label, caption)
        for method, (colour, marker) in zip(("pds", "ds"), drawing.SERIES, strict=False):
            ranked = sorted(rows, key=lambda row: -np.nan_to_num(row["rmse"], nan=np.inf))
            best = dict(sorted({row["pairs"]: row[key] for row in ranked if row["method"] == method}.items()))
            axes.plot(list(best), list(best.values()), marker=marker, color=colour, label=method.upper())
        axes.axhline(nothing[key], **drawing.GUIDE, label="no correction")
        drawing.whole_numbers(axes.xaxis)
