"""What steps need to know about an axis."""

from typing import Any

import numpy as np
from scipy import sparse

from onprobe.errors import InputError
from onprobe.graph import Signal
from onprobe_shared.layout import AXIS_TOLERANCE

# A number for every channel, a list with one for each, several such lists, or spectra with their own axis.
SpectraSetting = float | list[float] | list[list[float]] | dict[str, Any]
FEWEST_DOUBLES, DOUBLES_SHARE = 4, 0.1  # of the gaps between channels


def channels(x: Signal) -> np.ndarray:
    """The axis of a signal that is nothing but a spectrum."""
    if np.isnan(x.axis).any():
        raise InputError("it needs a plain spectrum, so it must come before other measurements are appended")
    return x.axis


def rising_order(x: Signal) -> np.ndarray:
    """The channels from the lowest position to the highest, on an axis that runs one way."""
    gaps = np.diff(channels(x))
    if not ((gaps > 0).all() or (gaps < 0).all()):
        raise InputError("it needs an axis that rises or falls throughout")
    return np.argsort(x.axis)


def polynomials(x: Signal, order: int) -> np.ndarray:
    """Orthonormal rows that span the polynomials of the axis up to `order`."""
    axis = channels(x)
    if len(axis) < order + 2:
        raise InputError(f"it needs at least {order + 2} channels, and there are {len(axis)}")
    scaled = 2 * (axis - axis.min()) / np.ptp(axis) - 1
    return np.linalg.qr(np.polynomial.legendre.legvander(scaled, order)).Q.T


def even_step(x: Signal) -> float:
    """The signed distance between channels. Rounding in the header is forgiven; a gap is not."""
    axis = channels(x)
    if len(axis) < 2:
        return 1.0
    index = np.arange(len(axis))
    step, start = np.polyfit(index, axis, 1)
    decimals = next((d for d in range(6) if np.allclose(axis, axis.round(d), rtol=0, atol=1e-9)), 6)
    digit, gaps = 10.0**-decimals, np.abs(np.diff(axis))
    # Gaps of one digit and of two are rounding only if both are common: a few double ones are missing channels.
    doubles = int(np.sum(gaps > 1.5 * gaps.min()))
    missing = 0 < doubles < max(FEWEST_DOUBLES, DOUBLES_SHARE * len(gaps))
    astray = np.abs(start + step * index - axis).max()
    if missing or astray > max(0.6 * digit, 0.02 * abs(step)):
        raise InputError(
            f"it needs evenly spaced channels, and these lie {gaps.min():g} to {gaps.max():g} apart, and up to "
            f"{astray:.2g} from an even grid; resample first, or cut out ranges only afterwards"
        )
    return float(step)


def slide(x: Signal, taps: np.ndarray) -> Signal:
    """Each output is `taps` times one window, at the window's centre. The edges are dropped."""
    count, width = len(x) - len(taps) + 1, len(taps)
    if count < 1:
        raise InputError(f"its window of {width} channels is wider than the spectrum, which has {len(x)}")
    matrix = sparse.diags_array(taps, offsets=range(width), shape=(count, len(x)))
    return x.map(matrix, axis=(x.axis[(width - 1) // 2 :][:count] + x.axis[width // 2 :][:count]) / 2)


def on_axis(x: Signal, setting: SpectraSetting, name: str) -> np.ndarray:
    """A setting as spectra on the signal's channels, one a row."""
    if isinstance(setting, dict):
        try:
            axis = np.asarray(setting.get("axis", []), float)
            rows = np.atleast_2d(np.asarray(setting.get("values", []), float))
        except (TypeError, ValueError):
            axis = rows = np.empty(0)
        if not rows.size or axis.ndim != 1 or rows.shape[1:] != axis.shape or not np.isfinite(axis).all():
            raise InputError(f"{name} must hold `axis` and `values`: numbers, as many of each")
        order = np.argsort(axis)
        nearest = order[np.searchsorted((axis[order][1:] + axis[order][:-1]) / 2, channels(x))]
        spacing = np.abs(np.diff(x.axis)).min() if len(x) > 1 else 1.0
        if (missed := np.abs(axis[nearest] - x.axis) > AXIS_TOLERANCE * spacing).any():
            raise InputError(f"{name} has no channel at {x.axis[missed][0]:g}")
        rows = rows[:, nearest]
    elif isinstance(setting, list | tuple | np.ndarray):
        lists: list[Any] = [row for row in setting if np.ndim(row)] or [setting]
        if wrong := [np.size(row) for row in lists if np.size(row) != len(x)]:
            raise InputError(f"{name} has {wrong[0]} values, and the spectrum has {len(x)} channels here")
        rows = np.array(lists, dtype=float)
    else:
        rows = np.full((1, len(x)), float(setting))
    if not np.isfinite(rows).all():
        raise InputError(f"{name} has a missing value at {x.axis[~np.isfinite(rows).all(axis=0)][0]:g}")
    return rows
