"""How much drift of the instrument a calibration can take, and a guard against a shift beyond that."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from onprobe.calibration import Calibration
from onprobe.calibration.instrument_drift import KINDS, MOST_GAIN, MOST_SHIFT, drifted
from onprobe.calibration.shape_guards import Sample
from onprobe.data.spectra import Spectra
from onprobe.graph import Graph
from onprobe.graph.signal import input_matrix
from onprobe.models.self_tuned import rmse

PROBED_ROWS, PROBED_SHARES = 30, np.logspace(-4, 0, 7)  # of the most drift
NOTICED = 0.95  # of the costly shifts; a calibration that flags so many needs no guard


def with_tolerances(calibration: Calibration) -> Calibration:
    found = _tolerances(calibration, KINDS)
    lines = [_described(name, amounts, calibration.spectra.axis_unit) for name, amounts in found.items()]
    return replace(
        calibration, details={**calibration.details, "tolerances": {"targets": found, "lines": lines}}
    )


def with_shift_guard(calibration: Calibration) -> Calibration:
    """Where samples vary much, a shift of the axis can move the value far and yet hide from T² and Q."""
    if all(target.side for target in calibration.targets):
        return calibration
    found = calibration.details.get("tolerances", {}).get("targets") or _tolerances(calibration, ["shift"])
    shift = min(amounts["shift"] for amounts in found.values())
    if not np.isfinite(shift):
        return calibration
    graph, spectra = calibration.graph, _probed(calibration.spectra)
    costly = np.vstack(
        [input_matrix(drifted(spectra, shift=by), calibration.extras) for by in (shift, -shift)]
    )
    if np.mean(graph.run(costly)[1] != 0) >= NOTICED:
        return calibration
    sample = Sample(graph, calibration.tolerated_inputs, len(calibration.axis), for_shifts=True)
    return replace(calibration, graph=sample.guarded(*sample.shift_guard(costly)))


def _probed(spectra: Spectra) -> Spectra:
    return spectra.rows(np.arange(0, len(spectra), -(-len(spectra) // PROBED_ROWS)))


def _tolerances(calibration: Calibration, kinds: Sequence[str]) -> dict[str, dict[str, float]]:
    """For each target, the drift of each kind that costs one half-width.

    That is the root mean square change of the training rows' values, in the worse direction; infinite if the
    most that is tried costs less.
    """
    spectra, whole = _probed(calibration.spectra), calibration.graph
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
    for kind in kinds:
        amounts = most[kind] * PROBED_SHARES
        each = np.outer(amounts, [1, -1]).repeat(len(spectra))
        moved = values(drifted(spectra.rows(np.arange(len(each)) % len(spectra)), **{kind: each}))
        changes = moved.reshape(len(own), len(amounts), 2, -1) - before[:, None, None]
        costs = rmse(np.nan_to_num(changes, nan=1e30).clip(-1e30, 1e30)).max(axis=2) / widths[:, None]
        for (_, target), cost in zip(own, costs, strict=True):
            found[target.name][kind] = _crossing(amounts, cost)
    return found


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
