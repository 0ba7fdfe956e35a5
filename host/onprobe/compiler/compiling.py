"""Fold, quantize and verify."""

import logging
from dataclasses import astuple, replace
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

import onprobe_hil
from onprobe.calibration import Calibration
from onprobe.calibration.fitted import method_of
from onprobe.calibration.intervals import with_usual_distances
from onprobe.compiler import boards
from onprobe.compiler.assemble import Frame, assemble
from onprobe.compiler.budget import BUDGET, Budget
from onprobe.compiler.compiled_table import CompiledTable
from onprobe.compiler.costs import costs
from onprobe.compiler.features import calibrated_ranges, with_features
from onprobe.compiler.known_answers import for_integer_layers, known_answer
from onprobe.compiler.loading import as_calibration
from onprobe.compiler.networks import announce, floating, store_networks
from onprobe.compiler.predictions import run_table
from onprobe.compiler.program import Program
from onprobe.compiler.quantize import quantized
from onprobe.compiler.rounding import round_weights
from onprobe.compiler.thinning import thinned
from onprobe.data.sources import PathLike
from onprobe.errors import CheckFailed, InputError
from onprobe.graph import Graph
from onprobe.graph.prune import prune
from onprobe_edge import TableError
from onprobe_shared import flags, layout

DIAGNOSTIC_FLAGS = flags.T2 | flags.Q | flags.SHIFTED  # a value-only table raises `q` for them all

log = logging.getLogger("onprobe")


def compile(
    calibration: Calibration | PathLike,
    *,
    value_only: bool = False,
    board: str | None = None,
    budget: float = BUDGET,
    features: bool = False,
) -> CompiledTable:
    """Compile a calibration into a table, and prove it on the edge runtime.

    No calibration spectrum's value may move by more than `budget` times the cross-validated RMSE; a
    network in integers may instead add 5% to that RMSE. `features` keeps the preprocessed spectrum for a
    network of your own.
    `value_only` leaves out T² and Q, and has a guard of 1 KB in their place.
    With `board`, a table that will not fit there is refused.
    """
    calibration = as_calibration(calibration)
    if not 0 < budget <= 1:
        raise InputError(f"the budget is a share of the RMSE, above 0 and at most 1, not {budget}")
    board = board and boards.board_named(board)
    calibration = with_features(calibration) if features else calibration
    try:
        data, allowed, _ = draft(calibration, value_only, budget)
    except OverflowError:
        raise InputError("the calibration holds a number too large for a table's 32-bit floats") from None
    if board and board not in boards.fitting(data):
        raise boards.refusal(board, data, None if value_only else draft(calibration, True, budget).data)
    try:
        table = CompiledTable(data)
    except TableError as error:
        raise CheckFailed(f"the compiled table did not pass on the edge runtime: {error}") from None
    announce(table.edge.description)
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
    unfolded: bytes


def draft(calibration: Calibration, value_only: bool = False, budget: float = BUDGET) -> Draft:
    """The bytes of a table, not yet verified."""
    if value_only:
        calibration = without_diagnostics(calibration)
    inputs = calibration.inputs
    allowed = Budget.of(calibration, inputs, budget)
    stored = store_networks(calibration, allowed)
    frame = _frame(calibration, allowed, budget)
    before = unfolded(calibration)
    about = {**frame.description, "unfolded": astuple(costs(before)), **stored.description}
    frame, allowed = replace(frame, description=about), stored.allowed
    graph, dropped = thinned(stored.graph, calibration, allowed)
    if dropped:
        frame = replace(frame, description={**about, "dropped": dropped})
    best = quantized(graph, frame, inputs, allowed)
    _hold_to(allowed, best.used, "a probe's arithmetic")
    if not allowed.averaged.any():
        return Draft(best.data, allowed, before)
    frame = for_integer_layers(frame, best.data, calibration, allowed, budget)
    return Draft(assemble(best.program, best.rounded, frame), allowed, before)


def without_diagnostics(calibration: Calibration) -> Calibration:
    graph = with_usual_distances(calibration)
    guards = tuple(guard for guard in graph.guards if not guard.settings.get("flag", 0) & DIAGNOSTIC_FLAGS)
    outputs = {name: graph.outputs[name] for name in graph.outputs if name not in ("t2", "q")}
    details = {**calibration.details, "value_only": True}
    return replace(calibration, graph=prune(Graph(graph.input, guards, outputs)), limits={}, details=details)


def unfolded(calibration: Calibration) -> bytes:
    """The table as it would be with no folding and 32-bit weights, to show what the compiler saves."""
    inputs = calibration.inputs
    program = Program(floating(calibration.guarded), inputs[:1])
    rounded = {weights: round_weights(weights, layout.INT32) for weights in program.weights}
    return assemble(program, rounded, _frame(calibration, Budget.of(calibration, inputs, BUDGET), BUDGET))


def _hold_to(allowed: Budget, used: np.ndarray, where: str) -> None:
    if used.max() > 1:
        worst = allowed.names[used.argmax()]
        raise CheckFailed(
            f"over the error budget: with {where}, {worst} moves by {used.max():.3g} times what is allowed. "
            "A probe holds about 7 digits of each channel and result, and this calibration needs more. "
            "Use fewer factors, take a large constant level off the spectra or the target, or "
            + ("compile --value-only" if worst in ("T²", "Q") else "raise --budget")
        )


def _frame(calibration: Calibration, allowed: Budget, budget: float) -> Frame:
    known = known_answer(calibration, allowed, budget)
    return Frame(
        calibration.axis, calibration.result_names, calibration.flags, described(calibration, budget), *known
    )


def described(calibration: Calibration, budget: float) -> dict[str, Any]:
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
    if calibration.library:
        description["library"] = calibration.library
    if calibration.average:
        description["average"] = calibration.average
    if "features" in calibration.graph.outputs:
        description["ranges"] = calibrated_ranges(calibration)
    return description
