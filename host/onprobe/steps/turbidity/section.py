"""The report's section on turbidity compensation."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from onprobe.calibration import Calibration
from onprobe.pages import drawing
from onprobe.pages.drawing import BLUE, GUIDE, evenly
from onprobe.pages.page import Page
from onprobe.pages.wording import number, short, with_unit
from onprobe.steps.interval_pls import IntervalPLS

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

SHOWN_BEYOND = 40  # nm past the start of the area; nothing changes further on
MOST_MIXTURES = 60


def compensation(page: Page, calibration: Calibration) -> None:
    turbidity, comparison = calibration.note("turbidity"), calibration.details.get("before_after")
    if "rss" in turbidity or comparison:
        page.heading("Turbidity compensation")
    if "rss" in turbidity:
        _differences(page, calibration, turbidity)
        _rss(page, turbidity)
    if comparison:
        _results(page, calibration, comparison["sets"])


def draw_compensation(calibration: Calibration, title: str = "") -> "Figure | None":
    """Those plots and interval PLS's as one figure; None if it has none."""

    class Sheet(Page):
        def _new_axes(self) -> "Axes":
            return figure.add_subplot(2, 2, len(figure.axes) + 1)

    with drawing.styled():
        figure, sheet = drawing.new_figure(2, 2), Sheet(title)
        compensation(sheet, calibration)
        IntervalPLS.section(sheet, calibration)
        for plot in sheet.plots:
            drawing.finish(plot.axes)
            plot.axes.set_title(plot.title, pad=24)
        figure.suptitle(title, fontweight="bold")
    return figure if sheet.plots else None


def _shown(note: Mapping[str, Any]) -> np.ndarray:
    return note["axis"] <= note["area"][0] + SHOWN_BEYOND


def _differences(page: Page, calibration: Calibration, note: Mapping[str, Any]) -> None:
    from matplotlib import colormaps

    caption = "Curves of one turbidity should merge beyond the nitrate band."
    axes = page.plot("Mixtures less standards", "wavelength (nm)", "difference in absorbance", caption)
    rows = evenly(len(note["differences"]["nitrate"]), MOST_MIXTURES)
    values, nitrate = (note["differences"][key][rows] for key in ("values", "nitrate"))
    levels, shown = np.unique(nitrate), _shown(note)
    for at, level in enumerate(levels):
        colour = colormaps["viridis"](0.85 * at / max(1, len(levels) - 1))
        lines = axes.plot(note["axis"][shown], values[nitrate == level][:, shown].T, color=colour, lw=1)
        if at in (0, len(levels) // 2, len(levels) - 1):
            lines[0].set_label(f"{level:g} {short(calibration.targets[0].unit)}")


def _rss(page: Page, note: Mapping[str, Any]) -> None:
    caption = "The RSS should stay under its limit where it is shaded."
    axes = page.plot("Where turbidity acts alone", "wavelength (nm)", "RSS (absorbance²)", caption)
    shown, start = _shown(note), note["axis"][note["kept"]].min()
    axis = note["axis"][shown]
    axes.semilogy(axis, np.maximum(note["rss"][shown], 1e-12), color=BLUE, label="RSS")
    axes.semilogy(axis, note["rss_limit"][shown], **GUIDE, label="limit")
    axes.axvspan(
        start, axis.max(), color=BLUE, alpha=0.1, linewidth=0, label=f"independent from {start:g} nm"
    )


def _results(page: Page, calibration: Calibration, sets: list[Mapping[str, Any]]) -> None:
    found, target = sets[-1], calibration.targets[0]
    x, y = (with_unit(f"{word} {short(target.name)}", target.unit) for word in ("measured", "predicted"))
    caption = "Compensation should bring the triangles to the diagonal."
    axes = page.plot(f"Without and with compensation: {found['rows']}", x, y, caption)
    for name, series in (("before", 1), ("after", 0)):
        label = f"{name}: {number(found[name]['relative_error'], '.2%')} off"
        drawing.dots(axes, found["measured"], found[name]["values"], label, series)
    drawing.diagonal(axes)
    styles = {"rmsep": "#.4g", "r2": ".4f", "relative_error": ".2%"}
    rows = [
        [one["rows"], name, str(len(one["measured"])), *(number(one[name][k], s) for k, s in styles.items())]
        for one in sets
        for name in ("before", "after")
    ]
    header = ["scored on", "compensation", "n", with_unit("RMSEP", target.unit), "R²", "mean relative error"]
    page.table(header, rows, text_columns=2)
