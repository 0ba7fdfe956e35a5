"""How plots look, and how one becomes part of a page."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from onprobe.pages.wording import short

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# From Okabe and Ito's palette. Series differ in marker or dash too, for print in grey.
BLUE, ORANGE, GREEN, PINK, GREY, PALE = "#0072b2", "#d55e00", "#009e73", "#cc79a7", "#666666", "#c4c4c4"
SERIES = ((BLUE, "o"), (ORANGE, "^"), (GREEN, "s"), (PINK, "D"), (GREY, "v"))
GUIDE: dict[str, Any] = {"color": GREY, "linestyle": "--", "linewidth": 1}
INCHES = (4.9, 3.4)
MOST_VECTOR_POINTS = 600  # more are drawn as pixels, whose size does not grow with their number
LEGEND_WIDTH = 62  # characters
STYLE: dict[str, Any] = {
    "font.size": 9.5,
    "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"],
    "text.parse_math": False,  # `$` and `\` in a name are text
    "svg.fonttype": "none",  # the browser sets the text, and it has fonts for every script
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "legend.frameon": False,
    "legend.fontsize": 9,
    "legend.handletextpad": 0.4,
    "legend.columnspacing": 1.2,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
}


@contextmanager
def styled() -> Iterator[None]:
    """Plots are made and saved inside this, whatever the user's own matplotlib settings are."""
    from matplotlib import style

    with style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def new_figure(columns: int = 1, rows: int = 1) -> "Figure":
    from matplotlib.figure import Figure

    return Figure(figsize=(INCHES[0] * columns, INCHES[1] * rows), layout="constrained")


def dots(axes: "Axes", x: np.ndarray, y: np.ndarray, label: str, series: int = 0) -> None:
    colour, marker = SERIES[series]
    size, alpha = (5, 0.85) if len(x) < 300 else (3, 0.55)
    axes.plot(x, y, marker, color=colour, markersize=size, markeredgewidth=0, alpha=alpha, label=label)


def diagonal(axes: "Axes") -> None:
    """Both axes get one range, and the line where they are equal."""
    ends = [*axes.get_xlim(), *axes.get_ylim()]
    span = min(ends), max(ends)
    axes.plot(span, span, **GUIDE, zorder=2.05)  # over a dense cloud
    axes.set(xlim=span, ylim=span)


def name_point(axes: "Axes", x: float, y: float, name: str) -> None:
    """The name goes on the side that has room, unless another stands at that height."""
    axes.autoscale_view()
    taken = [text.xy for text in axes.texts if hasattr(text, "xy")]
    (across, up), *others = (axes.transScale + axes.transLimits).transform([(x, y), *taken])
    if any(abs(up - height) < 0.06 for _, height in others):
        return
    offset, side = ((-7, 0), "right") if across > 0.5 else ((7, 0), "left")
    text = axes.annotate(
        short(name), (x, y), offset, textcoords="offset points", ha=side, va="center", fontsize=8.5
    )
    text.set_in_layout(False)


def whole_numbers(axis: Any) -> None:
    from matplotlib.ticker import MaxNLocator

    axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1, steps=[1, 2, 5, 10]))


def spectral(axes: "Axes", unit: str) -> None:
    """Wavenumbers run from right to left."""
    axes.margins(x=0.01)
    axes.xaxis.set_inverted(unit == "cm-1")


def finish(axes: "Axes") -> None:
    """Plain numbers on logarithmic axes, and the legend above the plot, where it hides nothing."""
    from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

    for axis in (axes.xaxis, axes.yaxis):
        if axis.get_scale() == "log":
            low, high = sorted(axis.get_view_interval())
            steps = LogLocator(
                subs=(1, 2, 5) if high < 200 * low else (1,), numticks=7 if high >= 200 * low else 12
            )
            axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]) if high < 6 * low else steps)
            axis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axis.set_minor_locator(NullLocator())
    if labels := axes.get_legend_handles_labels()[1]:
        widths = [len(label) + 6 for label in labels]
        room = LEGEND_WIDTH * (2 if axes.bbox.width > INCHES[0] * axes.figure.dpi else 1)
        columns = len(labels) if sum(widths) <= room else max(1, room // max(widths))
        legend = axes.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=columns, borderaxespad=0.1)
        for line in legend.get_lines():
            line.set(alpha=1, linewidth=max(1.2, line.get_linewidth()))


def svg(axes: "Axes", place: int) -> str:
    """An element for a page. Its ids differ from those of a plot in another `place`."""
    from matplotlib import rc_context

    finish(axes)
    if sum(np.size(line.get_xdata()) for line in axes.lines) > MOST_VECTOR_POINTS:
        axes.set_axisbelow(False)
        axes.patch.set_visible(False)
        axes.set_rasterization_zorder(2.1)  # lines and bands, as one picture under the text
    text = io.StringIO()
    with rc_context({"svg.hashsalt": str(place)}):
        nothing = dict.fromkeys(("Creator", "Date", "Format", "Type"))
        axes.figure.savefig(text, format="svg", dpi=170, metadata=nothing)  # type: ignore[union-attr]
    found = re.search(r'<svg [^>]*(viewBox="[^"]*")[^>]*>(.*)', text.getvalue(), re.DOTALL)
    assert found
    return f"<svg {found[1]}>" + re.sub(r'<g id="[^"]*"', "<g", re.sub(r"\n +", "\n", found[2]))


def evenly(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)
