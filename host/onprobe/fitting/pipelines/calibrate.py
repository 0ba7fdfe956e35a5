"""From a fitted pipeline to a calibration, and on to a table."""

import logging
from collections.abc import Sequence
from copy import deepcopy
from dataclasses import replace
from typing import Any

import numpy as np
from sklearn.base import ClassifierMixin, ClusterMixin, OutlierMixin
from sklearn.exceptions import NotFittedError

from onprobe.calibration import Calibration
from onprobe.calibration.diagnostics import distance_limits
from onprobe.calibration.outputs import assess, conclude, guard_saturation, target_scores
from onprobe.compiler.budget import BUDGET, LEAST_TOLERANCE
from onprobe.compiler.compiled_table import CompiledTable
from onprobe.compiler.compiling import compile
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError, some
from onprobe.fitting.pipelines.chain import Chain, Part, flattened
from onprobe.fitting.pipelines.foreign import NotCompilable, blamed, call
from onprobe.fitting.pipelines.lowering import lower_chain, stages
from onprobe.fitting.pipelines.samples import read_samples, read_targets, with_groups
from onprobe.fitting.pipelines.space import Space
from onprobe.fitting.pipelines.twins import cross_validate
from onprobe.fitting.training.folds import FOLDS, plan_folds
from onprobe.fitting.training.rows import fitted_scale
from onprobe.fitting.training.suspects import tame, with_suspects
from onprobe.fitting.training.tolerances import with_shift_guard
from onprobe.graph import Signal, Tracer
from onprobe_shared import flags

log = logging.getLogger("onprobe")

FAITHFUL = BUDGET / 10  # of the RMSE: how far the float64 graph may lie from the pipeline


def compile_pipeline(
    pipeline: Any,
    axis: Any = None,
    spectra: Any = None,
    targets: Any = None,
    *,
    value_only: bool = False,
    board: str | None = None,
    budget: float = BUDGET,
    **options: Any,
) -> CompiledTable:
    """Compile a fitted scikit-learn pipeline or regressor into a table.

    It is `calibrate_pipeline`, which takes the `options`, followed by `compile`.
    """
    calibration = calibrate_pipeline(pipeline, axis, spectra, targets, **options)
    return compile(calibration, value_only=value_only, board=board, budget=budget)


def calibrate_pipeline(
    pipeline: Any,
    axis: Any = None,
    spectra: Any = None,
    targets: Any = None,
    *,
    names: str | Sequence[str] | None = None,
    units: str | Sequence[str] = "",
    groups: Any = None,
    folds: int = FOLDS,
    order: str = "auto",
    quantity: str = "",
    axis_unit: str = "",
    full_scale: float | None = None,
) -> Calibration:
    """A fitted pipeline as a calibration, to save, inspect, export or compile. The pipeline is not changed.

    Its values are those of `pipeline.predict`. Its interval and its limits for T² and Q come from
    cross-validating copies on `spectra` (one a row, on `axis`) and `targets`; rows that share a label in
    `groups` stay in one fold. A step with no exact form on the probe raises InputError, by name.
    """
    pipeline = deepcopy(pipeline)  # even `transform` can change a step, if it draws random numbers
    samples, group = with_groups(read_samples(pipeline, spectra, axis, quantity, axis_unit), groups)
    if samples.quantity == "counts" and full_scale is None:
        raise InputError("counts need full_scale, or saturation would pass unflagged")
    references, names, units = read_targets(samples, targets, names, units)
    if not (known := np.isfinite(references).all(axis=1)).all():
        log.warning(
            "These spectra lack a reference value, and are left out: %s.", some(samples.rows(~known).ids)
        )
        samples, references = samples.rows(known), references[known]
    fitted_scale(samples, names, references, log10=False)

    predicted = _predictions(pipeline, samples)
    if predicted.shape != references.shape:
        raise InputError(f"the pipeline predicts {predicted.shape[1]} targets, and {len(names)} were given")
    chain = Chain.of(Part("", pipeline))
    signals = lower_chain(chain, Tracer(samples).spectrum)
    _require_usable(signals[-1], samples, full_scale)

    space, fold_of = Space.of(chain, samples.values), plan_folds(samples, references, group, folds, order)
    held_out, distances = cross_validate(
        pipeline, samples.values, references, fold_of, len(space.subspace.basis)
    )
    if not (np.isfinite(held_out).all() and np.isfinite(distances).all()):
        raise InputError("in cross-validation, a copy of the pipeline gave results that are not numbers")

    values, y, lowered = signals[-1], references, signals[-1].values
    if log10 := values.node.settings.get("name") == "exp" and bool((references > 0).all()):
        values = replace(values, node=values.node.inputs[0], values=np.log(lowered)) / np.log(10)
        y, held_out, predicted = np.log10(references), np.log10(held_out), np.log10(predicted)
    rmse = _rmse(held_out, y)
    allowed = np.maximum(FAITHFUL * rmse, LEAST_TOLERANCE * y.std(axis=0))
    if not (np.abs(values.values - predicted) <= allowed).all():
        raise _unfaithful(chain, signals)

    # A model is better on its own rows than on rows held out. If it is worse, these are not its rows.
    unseen = _rmse(predicted, y) > rmse + allowed
    if unseen.any():
        log.warning(
            "The fitted pipeline predicts %s worse than copies do that are refitted to these spectra, so the "
            "interval comes from its own errors on them.",
            some([name for name, worse in zip(names, unseen, strict=True) if worse]),
        )
        held_out = np.where(unseen, predicted, held_out)
    z = space.coordinates(chain, samples.values)
    own, others = (distance_limits(tame(each), z) for each in (space.subspace.distances(z), distances))
    limits = {name: max(own[name], others[name]) for name in own}

    assessed, scores = [], []
    for at, (name, unit) in enumerate(zip(names, units, strict=True)):
        target = assess(name, y[:, at], held_out[:, at], unit=unit, log10=log10, components=space.components)
        assessed.append(target)
        rows = "given spectra" if unseen[at] else "cross-validation"
        scores += target_scores(target, rows, references[:, at], held_out[:, at])
    each = [values[[at]] for at in range(len(names))]
    graph = conclude(each, assessed, space.lower(signals, limits["q"]), limits, full_scale)
    recipe = {
        "pipeline": True,  # a description, not a recipe that could be trained again
        "input": {} if full_scale is None else {"full_scale": float(full_scale)},
        "steps": [{"op": step.kind} for step in chain.steps],
        "model": {"kind": chain.model.kind},
    }
    details = {
        "references": references,
        "folds": fold_of,
        "held_out": held_out,
        "held_out_distances": distances,
    }
    calibration = Calibration(graph, samples, [], assessed, limits, recipe, scores, details)
    calibration = with_suspects(with_shift_guard(calibration))
    if lines := calibration.details["suspects"]["lines"]:
        log.warning("%s", "\n".join(lines))
    if calibration.flags:
        log.warning("Cross-validated, the pipeline has no skill, so every reading will be flagged no_skill.")
    return calibration


def _rmse(predicted: np.ndarray, y: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean((predicted - y) ** 2, axis=0))


def _predictions(pipeline: Any, spectra: Spectra) -> np.ndarray:
    parts = list(flattened(Part("", pipeline))) or [Part("", pipeline)]
    last = parts[-1].estimator
    if not hasattr(last, "predict") or isinstance(last, ClassifierMixin | ClusterMixin | OutlierMixin):
        hint = "; fit the search with refit=True" if getattr(last, "refit", True) is False else ""
        raise InputError(f"a pipeline must end in a regressor, and {parts[-1].label} is not one{hint}")
    try:
        return call(pipeline, "predict", spectra.values).astype(float)
    except NotCompilable as failure:
        if isinstance(failure.__cause__, NotFittedError):
            raise InputError("the pipeline is not fitted; call its fit(X, y) first") from None
        values = spectra.values
        for part in parts:
            with blamed(part.label):
                if not np.isfinite(values).all():
                    faulty = some(spectra.rows(~np.isfinite(values).all(axis=1)).ids)
                    raise InputError(
                        f"spectra {faulty} have missing values when they reach {part.label}"
                    ) from None
                values = call(part.estimator, "predict" if part is parts[-1] else "transform", values)
        raise InputError(f"the pipeline cannot be compiled: {failure}") from failure.__cause__


def _require_usable(prediction: Signal, spectra: Spectra, full_scale: float | None) -> None:
    if not (np.ptp(prediction.values, axis=0) != 0).all():
        raise InputError(
            "the pipeline predicts the same value for every spectrum, so there is nothing to compile"
        )
    tracer = prediction.tracer
    guards = list(tracer.guards)
    prediction.require(flags.NOT_FINITE)
    guard_saturation(tracer, full_scale)
    raised = tracer.graph({"prediction": prediction}).run(spectra.values)[1] & flags.UNUSABLE
    tracer.guards = guards
    if faults := [f"{spectra.ids[row]} ({flags.names(raised[row])[0]})" for row in np.flatnonzero(raised)]:
        raise InputError(
            f"a probe would refuse {len(faults)} of the {len(spectra)} spectra: {some(faults)}. Leave them out"
        )


def _unfaithful(chain: Chain, signals: list[Signal]) -> InputError:
    """Each step is right for its own input, so one of them must magnify the last digits of that input."""
    values = signals[0].values
    for (part, method), signal in zip(stages(chain), signals[1:], strict=True):
        with blamed(part.label):
            values = call(part.estimator, method, values)
        if np.abs(signal.values - values).max() > 1e-6 * np.abs(values).max():
            break
    return InputError(
        f"{part.label} cannot be compiled: it magnifies rounding noise until the prediction depends on it, "
        "so no other computer would repeat it. Usually it scales a channel that an earlier step made "
        "constant, such as the end of a baseline: cut that channel out, or do not scale (scale=False)"
    )
