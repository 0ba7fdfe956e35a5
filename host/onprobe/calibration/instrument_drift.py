"""Drift of the instrument: copies of spectra as it would give them."""

import re
from dataclasses import astuple, dataclass, fields, replace
from itertools import product
from typing import Any

import numpy as np

from onprobe.data.spectra import Spectra
from onprobe.errors import InputError, unknown

MOST_GAIN, MOST_SHIFT = 0.5, 0.05  # the second of the axis's length
FEW_ROWS = 300  # more get two copies each instead of four


@dataclass(frozen=True)
class Drift:
    """How far, either way: `gain` as a share, `offset` in the spectra's unit and `shift` in the axis's."""

    gain: float = 0.0
    offset: float = 0.0
    shift: float = 0.0

    @classmethod
    def read(cls, text: str | None, axis: np.ndarray) -> "Drift":
        """From text such as `gain=5%,shift=1`."""
        if text is None:
            return cls()
        amounts: dict[str, float] = {}
        for part in text.split(","):
            found = re.fullmatch(
                r"\s*(\w+)\s*=\s*±?((?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d{1,2})?)\s*(%?)\s*", part
            )
            if not found or found[1] in amounts or (found[3] and found[1] in ("offset", "shift")):
                raise InputError(
                    f"drift cannot be {text[:60]!r}; name each kind once, with a positive amount and no unit "
                    "but the gain's %, as in gain=5%,offset=0.01,shift=1"
                )
            if found[1] not in KINDS:
                raise unknown("kind of drift", found[1], KINDS)
            amounts[found[1]] = float(found[2]) / (100 if found[3] else 1)
        drift = cls(**amounts)
        if drift.gain > MOST_GAIN:
            raise InputError(
                f"the gain may drift by at most {MOST_GAIN:.0%}, not {drift.gain:.0%}; write 5% or 0.05"
            )
        if drift.shift > (most := MOST_SHIFT * np.ptp(axis)):
            raise InputError(
                f"the shift may be at most {most:g}, a twentieth of the axis, not {drift.shift:g}"
            )
        return drift

    def __bool__(self) -> bool:
        return any(astuple(self))

    def copies(self, spectra: Spectra) -> list[Spectra]:
        """To fit on: each row at random within the limits, and at the opposite of that."""
        pairs = 0 if not self else 2 if len(spectra) <= FEW_ROWS else 1
        draws = np.random.RandomState(0).uniform(-1, 1, (pairs, len(KINDS), len(spectra)))  # a frozen stream
        limits = np.array(astuple(self))[:, None]
        return [drifted(spectra, *(sign * draw * limits)) for draw in draws for sign in (1, -1)]

    def corners(self, spectra: Spectra) -> list[Spectra]:
        """To be judged on: every combination of the limits."""
        ends = ([-limit, limit] if limit else [0.0] for limit in astuple(self))
        return [drifted(spectra, *corner) for corner in product(*ends)] if self else []


KINDS = [field.name for field in fields(Drift)]


def drifted(spectra: Spectra, gain: Any = 0.0, offset: Any = 0.0, shift: Any = 0.0) -> Spectra:
    """Each amount is one number, or one for each row.

    What lies between two channels is not known, so alternate rows are read along a spline and along a line.
    """
    from scipy.interpolate import make_interp_spline

    values = spectra.values.copy()
    columns = np.flatnonzero(np.isfinite(values).all(axis=0))
    columns = columns[np.argsort(spectra.axis[columns])]
    if np.any(shift) and len(axis := spectra.axis[columns]) > 1:
        places = np.clip(axis + np.reshape(shift, (-1, 1)), axis[0], axis[-1]) + np.zeros((len(values), 1))
        left = np.minimum(np.searchsorted(axis, places, side="right"), len(axis) - 1) - 1
        step, rows = np.diff(axis)[left], np.arange(len(values))[:, None]
        known, along = values[:, columns], (places - axis[left]) / step
        moved = (1 - along) * known[rows, left] + along * known[rows, left + 1]
        if len(axis) > 3:
            bends = make_interp_spline(axis, known, axis=1)(axis, nu=2) * (rows % 2)
            bow = (2 - along) * bends[rows, left] + (1 + along) * bends[rows, left + 1]
            moved -= along * (1 - along) * step**2 / 6 * bow
        values[:, columns] = moved
    return replace(spectra, values=values * (1 + np.reshape(gain, (-1, 1))) + np.reshape(offset, (-1, 1)))
