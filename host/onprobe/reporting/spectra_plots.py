"""The spectra as they were given, and as the model takes them."""

import numpy as np

from onprobe.calibration import Calibration
from onprobe.errors import InputError
from onprobe.pages import drawing
from onprobe.pages.drawing import evenly
from onprobe.pages.page import Page
from onprobe.pages.wording import axis_label, quantity_label, short, with_unit
from onprobe.reporting.refitting import preprocessed

MOST_SPECTRA = 40
GAP = 4  # times the neighbouring steps of the axis; no line is drawn across a wider one


def before_and_after(page: Page, calibration: Calibration) -> None:
    spectra, details = calibration.spectra, calibration.details
    if "transfer" in details:  # its spectra stand with the comparison
        return
    shades = details["references"][:, 0] if "references" in details else np.full(len(spectra), np.nan)
    rows = np.argsort(shades, kind="stable")[evenly(len(spectra), MOST_SPECTRA)]
    page.heading("Spectra")
    if len(rows) < len(spectra):
        page.text(f"{len(rows)} of the {len(spectra):,} spectra, spread over the whole set.")

    def draw(title: str, axis: np.ndarray, values: np.ndarray, y: str, caption: str) -> None:
        _draw(page, calibration, (title, axis_label(spectra), y, caption), axis, values[rows], shades[rows])

    given = "Simulated input" if calibration.recipe["model"]["kind"] == "sensor_cal" else "As given"
    caption = "Look for spikes, noisy ends, and spectra apart from the rest."
    draw(given, spectra.axis, spectra.values, quantity_label(spectra.quantity), caption)
    if not calibration.recipe["steps"]:
        return
    if calibration.recipe.get("pipeline"):
        page.text("A pipeline's steps are not kept as a recipe, so their output is not drawn.")
        return
    try:
        axis, values, quantity = preprocessed(calibration)
    except InputError as error:
        page.text(f"The preprocessed spectra cannot be drawn: {error}")
        return
    if len(axis):
        caption = "Look for a band where the colours fall into order."
        if np.isnan(shades).all():
            caption = "Baseline and scatter should be gone, and the bands remain."
        draw("After preprocessing", axis, values, quantity_label(quantity or "preprocessed signal"), caption)


def broken_at_gaps(axis: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The axis, and a column for each row of `values`, with NaN where channels were left out."""
    steps = np.abs(np.diff(axis))
    neighbours = np.minimum(np.append(np.inf, steps[:-1]), np.append(steps[1:], np.inf))
    gaps = np.flatnonzero(steps > GAP * neighbours) + 1
    return np.insert(axis, gaps, np.nan), np.insert(values, gaps, np.nan, axis=1).T


def _draw(
    page: Page,
    calibration: Calibration,
    words: tuple[str, str, str, str],
    axis: np.ndarray,
    values: np.ndarray,
    shades: np.ndarray,
) -> None:
    from matplotlib import colormaps
    from matplotlib.cm import ScalarMappable
    from matplotlib.colors import Normalize

    axes, target = page.plot(*words), calibration.targets[0]
    style = "-" if len(axis) > 1 else "o"
    lines = axes.plot(*broken_at_gaps(axis, values), style, color=drawing.BLUE, linewidth=0.7, alpha=0.85)
    drawing.spectral(axes, calibration.spectra.axis_unit)
    if np.isfinite(shades).any():
        palette = colormaps["viridis"].with_extremes(bad=drawing.PALE)
        scale = ScalarMappable(Normalize(np.nanmin(shades), np.nanmax(shades)), palette)
        for line, colour in zip(lines, scale.to_rgba(shades), strict=True):
            line.set_color(colour)
        axes.figure.colorbar(scale, ax=axes, label=with_unit(short(target.name), target.unit), aspect=30)
