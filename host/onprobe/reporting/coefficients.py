"""How much each channel of the input moves a result. Read from the graph, so it holds for any method."""

import numpy as np

from onprobe.calibration import Calibration, Target
from onprobe.graph import Graph
from onprobe.graph.signal import input_matrix
from onprobe.pages import drawing
from onprobe.pages.drawing import evenly
from onprobe.pages.page import Page
from onprobe.pages.wording import axis_label, quantity_label, short

MOST_CHANNELS, MOST_ROWS, BLOCK = 2400, 200, 256
NUDGE = 1e-5  # of the spectra's own variation


def coefficients(calibration: Calibration) -> tuple[np.ndarray, np.ndarray]:
    """An axis, and along it the slope of each target (a column, on its fitted scale) at a typical spectrum.

    For a linear calibration these are its regression coefficients, with the preprocessing folded in.
    """
    spectra, whole = calibration.spectra, calibration.graph
    graph = Graph(whole.input, (), {name: whole.outputs[name] for name in calibration.result_names})
    logarithms = [target.log10 for target in calibration.targets]

    def results(inputs: np.ndarray) -> np.ndarray:
        values = np.column_stack([output[:, 0] for output in graph.run(inputs)[0].values()])
        values[:, logarithms] = np.log10(values[:, logarithms])
        return values

    some = input_matrix(spectra.rows(evenly(len(spectra), MOST_ROWS)), calibration.extras)
    channels, slopes = evenly(len(spectra.axis), MOST_CHANNELS), []
    with np.errstate(all="ignore"):
        values = results(some)
        typical = np.argsort(values[:, 0])[np.isfinite(values[:, 0]).sum() // 2 - 1]
        deviations = np.abs(some - some[typical])[:, channels]
        nudge = NUDGE * (float(deviations[np.isfinite(deviations)].mean()) or 1.0)
        for start in range(0, len(channels), BLOCK):
            block = channels[start : start + BLOCK]
            nudged = np.tile(some[typical], (len(block) + 1, 1))
            nudged[np.arange(len(block)), block] += nudge
            moved = results(nudged)
            slopes.append((moved[:-1] - moved[-1]) / nudge)
    return spectra.axis[channels], np.vstack(slopes)


def draw_coefficients(
    page: Page, calibration: Calibration, target: Target, axis: np.ndarray, slopes: np.ndarray
) -> None:
    spectra = calibration.spectra
    unit = "log10" if target.log10 else short(target.unit or target.name)
    per = quantity_label(spectra.quantity or "signal")
    axes = page.plot(
        "Coefficients",
        axis_label(spectra),
        f"{unit} per unit of {per}",
        "Slopes at a typical raw spectrum. Peaks should be known bands.",
    )
    axes.axhline(0, color=drawing.PALE, linewidth=0.8)
    axes.plot(axis, slopes, "-" if len(axis) > 20 else "o-", color=drawing.BLUE, linewidth=0.9)
    drawing.spectral(axes, spectra.axis_unit)
