"""Draw a turbidity compensation from what its calibration keeps."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from onprobe.calibration import Calibration

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

BEFORE, AFTER, QUIET = "#d55e00", "#0072b2", "#777777"
SHOWN_BEYOND = 40  # nm past the start of the area; nothing changes further on


def draw_compensation(calibration: Calibration, title: str = "") -> "Figure | None":
    """Difference spectra, RSS, interval PLS and the results, as far as the calibration has them. Needs no display."""
    from matplotlib.figure import Figure

    notes = {note["op"]: note for note in calibration.details.get("steps", [])}
    turbidity, unit = notes.get("turbidity", {}), calibration.targets[0].unit
    panels: list[tuple[Any, Mapping[str, Any]]] = []
    if "rss" in turbidity:
        panels += [(_differences, turbidity), (_rss, turbidity)]
    if "interval_pls" in notes:
        panels.append((_intervals, {**notes["interval_pls"], "axis_unit": calibration.spectra.axis_unit}))
    if "before_after" in calibration.details:
        panels.append((_results, {**calibration.details["before_after"], "unit": unit}))
    if not panels:
        return None
    columns, rows = min(2, len(panels)), (len(panels) + 1) // 2
    figure = Figure(figsize=(5.5 * columns, 4 * rows), layout="constrained")
    for at, (draw, found) in enumerate(panels, 1):
        axes = figure.add_subplot(rows, columns, at)
        draw(axes, found)
        axes.spines[["top", "right"]].set_visible(False)
        axes.legend(frameon=False, fontsize="small")
    figure.suptitle(title, fontweight="bold", parse_math=False)
    return figure


def _shown(note: Mapping[str, Any]) -> np.ndarray:
    return note["axis"] <= note["area"][0] + SHOWN_BEYOND


def _differences(axes: "Axes", note: Mapping[str, Any]) -> None:
    from matplotlib import colormaps

    values, nitrate = note["differences"]["values"], note["differences"]["nitrate"]
    levels, shown = np.unique(nitrate), _shown(note)
    for at, level in enumerate(levels):
        colour = colormaps["viridis"](0.85 * at / max(1, len(levels) - 1))
        lines = axes.plot(
            note["axis"][shown], values[nitrate == level][:, shown].T, color=colour, linewidth=1
        )
        if at in (0, len(levels) // 2, len(levels) - 1):
            lines[0].set_label(f"nitrate {level:g}")
    axes.set(title="Mixtures less standards", xlabel="wavelength (nm)", ylabel="absorbance")


def _rss(axes: "Axes", note: Mapping[str, Any]) -> None:
    shown, start = _shown(note), note["axis"][note["kept"]].min()
    axis = note["axis"][shown]
    axes.semilogy(axis, np.maximum(note["rss"][shown], 1e-12), color=AFTER, label="RSS")
    axes.semilogy(axis, note["rss_limit"][shown], color=QUIET, linestyle="--", label="limit")
    axes.axvspan(start, axis.max(), color=AFTER, alpha=0.08, label=f"independent from {start:g} nm")
    axes.set(title="Where turbidity acts alone", xlabel="wavelength (nm)", ylabel="residual sum of squares")


def _intervals(axes: "Axes", note: Mapping[str, Any]) -> None:
    (starts, stops), errors = note["intervals"].T, note["errors"]
    chosen = np.isin(np.arange(len(errors)), note["chosen"])
    named = "chosen: " + ", ".join(f"{start:g} to {stop:g}" for start, stop in note["intervals"][chosen])
    for which, colour, label in ((~chosen, "#cccccc", None), (chosen, AFTER, named)):
        widths = (stops - starts)[which]
        axes.bar(starts[which], errors[which], widths, align="edge", color=colour, edgecolor="w", label=label)
    axes.axhline(note["whole_error"], color=QUIET, linestyle="--", label="all intervals together")
    axes.set(title="Interval PLS", xlabel=note["axis_unit"], ylabel="cross-validated RMSE", yscale="log")
    axes.margins(y=0.25)


def _results(axes: "Axes", comparison: Mapping[str, Any]) -> None:
    found, unit = comparison["sets"][-1], f" ({comparison['unit']})" if comparison["unit"] else ""
    ends = found["measured"].min(), found["measured"].max()
    axes.plot(ends, ends, color=QUIET, linewidth=1)
    for name, colour, marker in (("before", BEFORE, "^"), ("after", AFTER, "o")):
        label = f"{name}: mean error {found[name]['relative_error']:.2%}"
        axes.plot(found["measured"], found[name]["values"], marker, color=colour, label=label)
    axes.set_title(f"Compensation: {found['rows']}")
    axes.set_xlabel(f"reference{unit}", parse_math=False)
    axes.set_ylabel(f"predicted{unit}", parse_math=False)
