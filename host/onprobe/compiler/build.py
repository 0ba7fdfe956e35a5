"""Fold, quantize and verify."""

import logging
from dataclasses import astuple, replace
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

import onprobe_hil
from onprobe.calibration import Calibration, method_of
from onprobe.compiler import boards
from onprobe.compiler.assemble import Frame, assemble
from onprobe.compiler.budget import BUDGET, Budget
from onprobe.compiler.costs import costs
from onprobe.compiler.fold import fold
from onprobe.compiler.program import Program
from onprobe.compiler.quantize import AIM, Quantized, quantize
from onprobe.compiler.rounding import round_weights
from onprobe.errors import CheckFailed, InputError
from onprobe.graph import Graph
from onprobe.graph.prune import prune
from onprobe.predictions import run_table
from onprobe.sources import PathLike, as_calibration
from onprobe.table import CompiledTable
from onprobe_edge import TableError
from onprobe_shared import flags, layout

log = logging.getLogger("onprobe")

MOST_GUIDES = 500  # spectra that guide the rounding


def compile(
    calibration: Calibration | PathLike,
    *,
    value_only: bool = False,
    board: str | None = None,
    budget: float = BUDGET,
) -> CompiledTable:
    """Compile a calibration into a table, and prove it on the edge runtime.

    No calibration spectrum's value may move by more than `budget` times the cross-validated RMSE.
    `value_only` leaves out T² and Q. With `board`, a table that will not fit there is refused.
    """
    calibration = as_calibration(calibration)
    if not 0 < budget <= 1:
        raise InputError(f"the budget is a share of the RMSE, above 0 and at most 1, not {budget}")
    board = board and boards.board_named(board)
    data, allowed = draft(calibration, value_only, budget)
    if board and board not in boards.fitting(data):
        raise boards.refusal(board, data, None if value_only else draft(calibration, True, budget).data)
    try:
        table = CompiledTable(data)
    except TableError as error:
        raise CheckFailed(f"the compiled table did not pass on the edge runtime: {error}") from None
    for runtime in ("numpy", "micropython") if onprobe_hil.available("micropython") else ("numpy",):
        used = allowed.used(run_table(table, calibration.spectra.ids, calibration.inputs, runtime))
        _hold_to(allowed, used, f"the {runtime} runtime")
        share = 100 * used[: len(calibration.targets)].max()
        log.info(
            "Verified on %s: %d spectra use at most %.0f%% of the error budget.",
            runtime,
            len(allowed.expected),
            share,
        )
    return table


class Draft(NamedTuple):
    data: bytes
    allowed: Budget


def draft(calibration: Calibration, value_only: bool = False, budget: float = BUDGET) -> Draft:
    """The bytes of a table, not yet verified."""
    if value_only:
        calibration = without_diagnostics(calibration)
    inputs = calibration.inputs
    allowed = Budget.of(calibration, inputs, budget)
    graph, frame, guides = fold(calibration.graph), _frame(calibration, allowed, budget), _guides(inputs)
    frame = replace(
        frame, description={**frame.description, "unfolded": astuple(costs(unfolded(calibration)))}
    )

    best = quantize(Program(graph, guides), frame, inputs, allowed)
    if best.used.max() > AIM or layout.INT32 in best.widths.values():
        best = min(
            best, quantize(Program(graph, guides, conditioned=True), frame, inputs, allowed), key=_merit
        )
    _hold_to(allowed, best.used, "a probe's arithmetic")
    return Draft(best.data, allowed)


def without_diagnostics(calibration: Calibration) -> Calibration:
    graph = calibration.graph
    guards = tuple(guard for guard in graph.guards if guard.settings.get("flag") not in (flags.T2, flags.Q))
    outputs = {name: graph.outputs[name] for name in calibration.result_names}
    return replace(calibration, graph=prune(Graph(graph.input, guards, outputs)), limits={})


def unfolded(calibration: Calibration) -> bytes:
    """The table as it would be with no folding and 32-bit weights, to show what the compiler saves."""
    inputs = calibration.inputs
    program = Program(calibration.graph, inputs[:1])
    rounded = {weights: round_weights(weights, layout.INT32) for weights in program.weights}
    return assemble(program, rounded, _frame(calibration, Budget.of(calibration, inputs, BUDGET), BUDGET))


def _merit(candidate: Quantized) -> tuple[float, int]:
    return max(AIM, candidate.used.max()), len(candidate.data)


def _guides(inputs: np.ndarray) -> np.ndarray:
    return inputs[np.linspace(0, len(inputs) - 1, min(len(inputs), MOST_GUIDES)).astype(int)]


def _hold_to(allowed: Budget, used: np.ndarray, where: str) -> None:
    if used.max() > 1:
        worst = allowed.names[used.argmax()]
        raise CheckFailed(
            f"over the error budget: with {where}, {worst} moves by {used.max():.3g} times what is allowed. "
            "A probe holds about 7 digits of each channel, and this calibration needs more. Use fewer factors, "
            "take the constant level off the spectra before they reach the table, or "
            + ("compile --value-only" if worst in ("T²", "Q") else "raise --budget")
        )


def _frame(calibration: Calibration, allowed: Budget, budget: float) -> Frame:
    spectra = calibration.spectra
    description: dict[str, Any] = {
        "targets": [target.name for target in calibration.targets],
        "units": [target.unit for target in calibration.targets],
        "extras": calibration.extras,
        "quantity": spectra.quantity,
        "axis_unit": spectra.axis_unit,
        "rmse": [float(f"{target.rmse:.6g}") for target in calibration.targets],
        "budget": budget,
        "limits": {name: float(f"{limit:.6g}") for name, limit in calibration.limits.items()},
        "method": method_of(calibration.recipe)[:400],
        "calibration": calibration.id,
        "compiler": version("onprobe"),
    }
    description |= {
        key: name for key, name in (("serial", calibration.serial), ("parent", calibration.parent)) if name
    }
    if "rmse_source" in calibration.details:
        description["rmse_source"] = calibration.details["rmse_source"]
    if calibration.average:
        description["average"] = calibration.average
    known = _known_answer(calibration, allowed, budget)
    return Frame(spectra.axis, calibration.result_names, calibration.flags, description, *known)


def _known_answer(
    calibration: Calibration, allowed: Budget, budget: float
) -> tuple[np.ndarray, int, np.ndarray]:
    """A real spectrum away from the mean, so that every weight counts, and the float64 answers for it."""
    usable = np.flatnonzero(np.isfinite(allowed.expected).all(axis=1))
    if not usable.size:
        raise InputError("the probe would refuse every calibration spectrum, so the table cannot be checked")
    row = usable[np.argsort(allowed.expected[usable, 0], kind="stable")[len(usable) * 4 // 5]]
    spectrum = np.nan_to_num(calibration.inputs[row], posinf=0, neginf=0)
    exponent = int(np.ceil(np.log2(np.abs(spectrum).max() / 32767)))
    for stored, power in (
        (np.rint(spectrum / 2.0**exponent).astype("<i2"), exponent),
        (spectrum.astype("<f4"), 0),
    ):
        answer = Budget.of(calibration, stored[None].astype(float) * 2.0**power, budget)
        # At 16 bits it must still be much the same spectrum, or the tolerances would not hold for it.
        if (np.abs(answer.expected - allowed.expected[row]) <= allowed.tolerances[row] / BUDGET * 2).all():
            break
    return stored, power, np.column_stack([answer.expected[0], answer.tolerances[0]]).ravel()
