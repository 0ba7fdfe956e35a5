"""Bring a field instrument's channels to the master's axis."""

import numpy as np
from scipy import sparse

from onprobe.data.spectra import Spectra
from onprobe.errors import InputError

NANOMETRES = {"nm": 1.0, "um": 1e3}
SHORTFALL = 0.005  # of the range in use; so little is made up by repeating the field's last channel


def axis_in(spectra: Spectra, unit: str) -> np.ndarray:
    """The axis in `unit`, if both units are known."""
    axis, given = spectra.axis, spectra.axis_unit
    if not (unit and given) or unit == given:
        return axis
    if (axis <= 0).any():
        raise InputError(
            f"{spectra.source}: an axis that reaches {axis.min():g} {given} cannot be put in {unit}"
        )
    nanometres = 1e7 / axis if given == "cm-1" else axis * NANOMETRES[given]
    return 1e7 / nanometres if unit == "cm-1" else nanometres / NANOMETRES[unit]


def covered(field: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Which of the `wanted` positions the field's axis reaches, or very nearly."""
    slack = max(SHORTFALL * np.ptp(wanted), 1.5 * np.ptp(wanted) / max(1, len(wanted) - 1))
    return (wanted >= field.min() - slack) & (wanted <= field.max() + slack)


def resampling(field: np.ndarray, master: np.ndarray) -> sparse.csr_array:
    """Master channels from field channels: interpolated linearly, or averaged where the field has far more."""
    order = np.argsort(field)
    places = np.interp(master, field[order], np.arange(len(field)))
    places = np.where(np.abs(places - places.round()) < 1e-3, places.round(), places)
    steps = np.abs(np.diff(places))
    nearest = np.minimum(np.append(steps, np.inf), np.append(np.inf, steps)) if len(steps) else np.ones(1)
    reach = np.where(nearest >= 1.5, nearest, 1.0)
    lags = np.arange(-int(np.ceil(reach.max())), int(np.ceil(reach.max())) + 1)
    columns = places.round().astype(int)[:, None] + lags
    weights = np.maximum(0, 1 - np.abs(columns - places[:, None]) / reach[:, None])
    weights[(columns < 0) | (columns >= len(field))] = 0
    weights /= weights.sum(axis=1, keepdims=True)
    rows, at = np.nonzero(weights)
    return sparse.csr_array(
        (weights[rows, at], (rows, order[columns[rows, at]])), shape=(len(master), len(field))
    )
