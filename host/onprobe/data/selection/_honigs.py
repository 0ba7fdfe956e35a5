"""Selection by spectral subtraction."""

import numpy as np

from onprobe.data.selection._result import Selection
from onprobe.data.selection._space import BLOCK, first_largest
from onprobe.errors import InputError


def honigs(values: np.ndarray, k: int, signal: str = "absorbance") -> Selection:
    """Honigs, Hieftje, Mark and Hirschfeld 1985, Analytical Chemistry 57, 2299.

    The spectrum with the largest absorbance is chosen, and subtracted from each other one in the amount that
    empties that channel. What remains is what the chosen spectra do not yet describe.
    """
    if signal == "reflectance":
        residual = -np.log10(values)
    elif signal == "continuum-removed":
        residual = 1 - values
    else:
        residual = values.copy()
    rounding = max(values.shape) * np.finfo(float).eps * max(residual.max(), -residual.min())
    rows: list[int] = []
    channels = []
    while len(rows) < k:
        peaks = np.maximum(residual.max(axis=1), -residual.min(axis=1))
        row = first_largest(peaks)
        if peaks[row] <= rounding:
            raise InputError(
                f"k is {k}, but nothing is left of the spectra after honigs has subtracted {len(rows)}"
            )
        channel = first_largest(np.abs(residual[row]))
        pivot = residual[row].copy()
        for at in range(0, len(residual), BLOCK):
            block = residual[at : at + BLOCK]
            block -= np.outer(block[:, channel] / pivot[channel], pivot)
        residual[:, channel] = 0
        rows.append(row)
        channels.append(channel)
    return Selection(np.array(rows), details={"channels": np.array(channels)})
