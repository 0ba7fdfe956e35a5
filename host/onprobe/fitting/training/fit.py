"""Fit a recipe to its training rows, and score it on others."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from onprobe.calibration import Calibration
from onprobe.calibration.diagnostics import distance_limits
from onprobe.calibration.outputs import Results, assess, conclude, target_scores
from onprobe.calibration.scores import Score
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError, some
from onprobe.fitting.training.folds import assign_folds
from onprobe.fitting.training.rows import fitted_scale
from onprobe.fitting.training.side_results import modelled, side_references, side_targets
from onprobe.fitting.training.suspects import tame
from onprobe.fitting.training.validation import Validation, cross_validate, fit_recipe
from onprobe.fitting.training.widths import with_widths
from onprobe.graph.signal import input_matrix
from onprobe.recipes.recipe import Recipe
from onprobe.steps import Step, steps_of

log = logging.getLogger("onprobe")


def fit(
    spectra: Spectra,
    names: Sequence[str],
    references: np.ndarray,
    recipe: Recipe,
    folds: np.ndarray,
    *,
    log10: bool,
    units: Sequence[str],
    jobs: int | None = None,
) -> Calibration:
    """Fit usable training rows, given the fold of each. The recipe's side results follow the model's targets."""
    own = modelled(names, recipe)
    names, units, references = [names[at] for at in own], [units[at] for at in own], references[:, own]
    y = fitted_scale(spectra, names, references, log10)
    whole, z = fit_recipe(recipe, spectra, y, folds)
    model, supported = whole.model, min(fit.most for fit in whole.fits)
    if model.has_factors and supported < (asked := recipe.model.components or 1):
        raise InputError(
            f"{spectra.source}: {len(spectra)} training spectra of {len(z)} channels support at most "
            f"{supported} factors, not {asked}; lower `components`, or leave it out"
        )
    validation = cross_validate(recipe, spectra, y, folds, whole, jobs)
    targets = [
        assess(
            name,
            y[:, at],
            validation.predictions[:, at],
            unit=units[at],
            log10=log10,
            components=validation.complexities[at] if model.has_factors else None,
        )
        for at, name in enumerate(names)
    ]
    sides = side_targets(z.tracer, validation.beside)
    targets += sides
    values = whole.lower(z, validation.complexities) + [z.tracer.results[side.name].value for side in sides]
    references = np.column_stack([references, *side_references(sides, spectra)])
    held_out = np.column_stack(
        [validation.predictions, *(validation.beside[f"side {side.name}"] for side in sides)]
    )
    trusted, results = np.ones(len(y), bool), Results(targets, values, references, held_out)
    for step in recipe.steps:
        trusted &= step.trusted(z.tracer, validation.flags)
    model.check_rows(z, names)
    for step in recipe.steps:
        results = step.concluded(results, folds, trusted)
    seen = np.vstack([validation.distances[trusted], *validation.drifted_distances[:, trusted]])
    limits = distance_limits(tame(seen[np.isfinite(seen).all(axis=1)]), z.values)
    distances = whole.subspace(validation.complexities).lower(z, limits["q"])
    found = model.details(whole.fits, names)
    if not results.half_widths:
        results, found["intervals"] = with_widths(results, validation, distances, limits)
    targets, values, references, held_out, half_widths, widths = results
    graph = conclude(values, targets, distances, limits, recipe.input.full_scale, half_widths)
    scores = [
        score
        for at, target in enumerate(targets)
        for score in target_scores(
            target, "cross-validation", references[:, at], held_out[:, at], *widths[at : at + 1]
        )
    ]
    if len(validation.drifted):
        scores += _drifted_scores(results, validation)
    details = {
        **found,
        "references": references,
        "folds": folds,
        "curves": validation.curves if model.has_factors else np.empty((0, 0)),
        "held_out": held_out,
        "held_out_distances": validation.distances,
        "steps": z.tracer.notes,
    }
    return Calibration(graph, spectra, recipe.extras, targets, limits, recipe.as_dict(), scores, details)


def _drifted_scores(results: Results, validation: Validation) -> list[Score]:
    """Those of each target at the corner of the drift where it errs most."""
    scores = []
    for at, corners in enumerate(validation.drifted.transpose(2, 0, 1)):
        target, measured, widths = results.targets[at], results.references[:, at], results.held_out_widths[at]
        each = (
            target_scores(target, "the same, at the most drift", measured, one, widths) for one in corners
        )
        scores += max(each, key=lambda found: found[-1].rmse)
    return scores


def tested(calibration: Calibration, spectra: Spectra, references: np.ndarray) -> Calibration:
    """The calibration with its scores on test rows. Side results that `references` lacks are read from `spectra`."""
    sides = calibration.targets[references.shape[1] :]
    references = np.column_stack([references, *side_references(sides, spectra)])
    batch = calibration.evaluate(input_matrix(spectra, calibration.extras))
    values, scores = batch.results[:, :, 0], list(calibration.scores)
    if (lost := np.isnan(values[:, 0])).any():
        log.warning("These test spectra are unusable, and are not scored: %s.", some(spectra.rows(lost).ids))
    for at, target in enumerate(calibration.targets):
        fitted, _, high = (np.log10(batch.results[:, at]) if target.log10 else batch.results[:, at]).T
        scores += target_scores(target, "test", references[:, at], fitted, high - fitted)
    test = {
        "ids": list(spectra.ids),
        "references": references,
        "values": values,
        "t2": batch.t2,
        "q": batch.q,
    }
    calibration = replace(calibration, scores=scores, details={**calibration.details, "test": test})
    for step in steps_of(calibration):
        calibration = step.tested(calibration, spectra, references, batch)
    return calibration


def refit(
    calibration: Calibration, recipe: Recipe, old: Step, new: Step, rows: np.ndarray, redeal: bool
) -> Calibration:
    """See `steps.step.Refit`."""
    target, folds = calibration.targets[0], calibration.details["folds"][rows]
    if redeal:
        folds = assign_folds(np.unique(folds, return_inverse=True)[1], contiguous=True)
    recipe = replace(recipe, steps=[new if step is old else step for step in recipe.steps])
    spectra, references = calibration.spectra.rows(rows), calibration.details["references"][rows, :1]
    return fit(spectra, [target.name], references, recipe, folds, log10=target.log10, units=[target.unit])
