"""Drift of the instrument: copies of spectra as it would give them, and how little of it a calibration can take."""

import re
from dataclasses import astuple, dataclass, fields, replace
from itertools import product
from typing import Any

import numpy as np
from scipy.interpolate import make_interp_spline

from onprobe.calibration import Calibration
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError, unknown
from onprobe.graph import Graph
from onprobe.graph.signal import input_matrix
from onprobe.models.self_tuned import rmse

MOST_GAIN, MOST_SHIFT = 0.5, 0.05  # the second of the axis's length
FEW_ROWS = 300  # more get two copies each instead of four
PROBED_ROWS, PROBED_SHARES = 30, np.logspace(-4, 0, 7)  # of the most drift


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


def with_tolerances(calibration: Calibration) -> Calibration:
    """`details["tolerances"]` gets, for each target, the drift of each kind that costs one half-width.

    That is the root mean square change of the training rows' values, in the worse direction; infinite if the
    most that is tried costs less.
    """
    spectra, whole = calibration.spectra, calibration.graph
    spectra = spectra.rows(np.arange(0, len(spectra), -(-len(spectra) // PROBED_ROWS)))
    own = [(at, target) for at, target in enumerate(calibration.targets) if not target.side]
    graph = Graph(
        whole.input, (), {target.name: whole.outputs[calibration.result_names[at]] for at, target in own}
    )
    level = float(np.nanmax(np.abs(spectra.values), where=np.isfinite(spectra.values), initial=0))
    most = {"gain": MOST_GAIN, "offset": level, "shift": MOST_SHIFT * float(np.ptp(spectra.axis))}

    def values(rows: Spectra) -> np.ndarray:
        outputs = graph.run(input_matrix(rows, calibration.extras))[0]
        with np.errstate(all="ignore"):
            return np.array([(np.log10 if t.log10 else np.asarray)(outputs[t.name][:, 0]) for _, t in own])

    before, widths = values(spectra), np.array([target.half_width for _, target in own])
    found: dict[str, dict[str, float]] = {target.name: {} for _, target in own}
    for kind in KINDS:
        amounts = most[kind] * PROBED_SHARES
        each = np.outer(amounts, [1, -1]).repeat(len(spectra))
        moved = values(drifted(spectra.rows(np.arange(len(each)) % len(spectra)), **{kind: each}))
        changes = moved.reshape(len(own), len(amounts), 2, -1) - before[:, None, None]
        costs = rmse(np.nan_to_num(changes, nan=1e30).clip(-1e30, 1e30)).max(axis=2) / widths[:, None]
        for (_, target), cost in zip(own, costs, strict=True):
            found[target.name][kind] = _crossing(amounts, cost)
    lines = [_described(name, amounts, spectra.axis_unit) for name, amounts in found.items()]
    return replace(
        calibration, details={**calibration.details, "tolerances": {"targets": found, "lines": lines}}
    )


def _crossing(amounts: np.ndarray, costs: np.ndarray) -> float:
    """The amount at which the cost first reaches 1."""
    if not (costs >= 1).any():
        return np.inf
    last = int(np.argmax(costs >= 1)) + 1
    return float(np.interp(1, np.append(0, costs[:last])[-2:], np.append(0, amounts[:last])[-2:]))


def _described(name: str, amounts: dict[str, float], unit: str) -> str:
    gain, offset, shift = (float(f"{amounts[kind]:.2g}") for kind in KINDS)
    texts = (
        f"a gain of ±{100 * gain:g}%",
        f"an offset of ±{offset:g}",
        f"a wavelength shift of ±{shift:g} {unit}",
    )
    costly = [text.strip() for text, kind in zip(texts, KINDS, strict=True) if np.isfinite(amounts[kind])]
    harmless = [kind for kind in KINDS if not np.isfinite(amounts[kind])]
    sentences = [f"Drift that costs {name} one half-width: {', or '.join(costly)}."] * bool(costly)
    return " ".join(
        sentences + [f"No likely {' or '.join(harmless)} costs {name} that much."] * bool(harmless)
    )
