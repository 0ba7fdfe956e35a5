"""From spectra and a recipe to a calibration."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from onprobe.calibration import Calibration
from onprobe.diagnostics import distance_limits
from onprobe.errors import InputError
from onprobe.graph.signal import input_matrix
from onprobe.reading import assess, conclude, target_scores
from onprobe.recipe import Recipe, RecipeLike, read_recipe
from onprobe.sources import SpectraLike, as_spectra
from onprobe.spectra import Spectra
from onprobe.training.before_after import with_before_and_after
from onprobe.training.by_soil import (
    Results,
    by_soil,
    row_half_widths,
    tested_by_soil,
    trusted_rows,
    with_dry_references,
)
from onprobe.training.folds import FOLDS, plan_folds
from onprobe.training.library import identifies_only, train_library
from onprobe.training.rows import fitted_scale, reference_values, some, training_mask, usable_mask
from onprobe.training.side_results import modelled, side_references, side_targets
from onprobe.training.splits import samples, selected
from onprobe.training.suspects import tame, with_suspects
from onprobe.training.validation import Fitted, cross_validate
from onprobe.units import converted

log = logging.getLogger("onprobe")


def train(
    spectra: SpectraLike,
    target: str | Sequence[str],
    recipe: RecipeLike | None = None,
    *,
    split: str | None = None,
    select: Mapping[str, Any] | None = None,
    group: str | None = None,
    log10: bool = False,
    unit: str | Sequence[str] = "",
    result_unit: str | None = None,
    folds: int = FOLDS,
    order: str = "auto",
    skip_unusable: bool = False,
    full_scale: float | None = None,
    jobs: int | None = None,
) -> Calibration:
    """Fit and cross-validate a calibration for one or several columns of reference values.

    Without a `recipe`, one is searched for by `jobs` joblib workers, and `full_scale` stands for its [input].
    Rows that the column `split` marks as test are scored at the end and used for nothing else.
    Or `select` chooses the training rows: it holds keywords of `onprobe.select`, such as {"k": 100}.
    Rows that share a value in the column `group` stay in one fold. `order` is "shuffled", "contiguous"
    (for rows in time order) or "auto", which looks for replicates and time order.
    Rows without a reference value are passed over for that target.
    `result_unit` converts the first target, which must be nitrate, from its `unit`: mg N/L, mg NO₃/L or µM.
    """
    from onprobe.searching import candidates, search  # they build on this package

    searching = recipe is None
    if full_scale is not None and not searching:
        raise InputError("with a recipe, give full_scale under its [input]")
    spectra = as_spectra(spectra)
    recipe = read_recipe({"input": {"full_scale": full_scale}} if recipe is None else recipe)
    names = [target] if isinstance(target, str) else list(target)
    units = [unit] * len(names) if isinstance(unit, str) else list(unit)
    if not names or len(set(names)) < len(names) or len(units) != len(names):
        raise InputError("name each target once, and give one unit for all of them or one for each")
    spectra = replace(spectra, quantity=recipe.quantity(spectra), axis_unit=recipe.axis_unit(spectra))
    if spectra.quantity == "counts" and recipe.input.full_scale is None:
        raise InputError(
            "counts need --full-scale, or full_scale under [input] in the recipe, "
            "or saturation would pass unflagged"
        )

    if split and select is not None:
        raise InputError("give either split or select: each of them chooses the training rows")
    if identifies_only(names, recipe):
        if select is not None or log10:
            raise InputError(f"{names[0]} is a name, not a number: leave out select and log10")
        return train_library(spectra, recipe, split, group, skip_unusable)
    own = modelled(names, recipe)
    names, units = [names[at] for at in own], [units[at] for at in own]
    if result_unit is not None:
        spectra, names[0], units[0] = converted(spectra, names[0], units[0], result_unit)
    if leaked := set(names) & set(recipe.extras):
        raise InputError(f"{min(leaked)} is a target, so it cannot also stand beside the spectrum")

    spectra = samples(spectra, recipe, names, split, group)
    references = reference_values(spectra, names)
    spectra = with_dry_references(spectra, recipe, references)
    known = (np.all if recipe.model.joint else np.any)(np.isfinite(references), axis=1)
    selection: dict[str, Any] = {}
    if select is None:
        for_training, for_test = np.ones(len(spectra), bool), np.zeros(len(spectra), bool)
        if split:  # a spectrum that the laboratory never analysed needs no mark
            marked = known | np.array(spectra.labels(split), object).astype(bool)
            for_training[marked] = training_mask(spectra.rows(marked), split)
            for_test = ~for_training
    else:
        if searching and known.any():
            recipe = candidates.plainest(spectra.rows(known), full_scale)
        for_training, for_test, selection = selected(spectra, recipe, known, select, names[0], group)
    rows = np.flatnonzero(for_training & known)
    y = fitted_scale(spectra.rows(rows), names, references[rows], log10)
    if searching:
        search.check_request(len(rows), len(spectra.axis), folds, jobs)
        recipe = candidates.plainest(spectra.rows(rows), full_scale)
    rows = rows[usable_mask(spectra.rows(rows), recipe, y, skip_unusable)]
    training = spectra.rows(rows)

    fold_of = plan_folds(training, references[rows], group, folds, order)
    found = search.Search(recipe)
    if searching:
        y = fitted_scale(training, names, references[rows], log10)
        found = search.search(training, names, y, fold_of, recipe, jobs)
    calibration = fit(
        training,
        names,
        references[rows],
        found.recipe,
        fold_of,
        log10=log10,
        units=units,
        nested=found.held_out,
    )
    calibration = with_suspects(
        replace(calibration, details={**calibration.details, **found.details, **selection})
    )
    test = spectra.rows(for_test)
    if group and (both := sorted(set(training.labels(group)) & set(test.labels(group)))):
        log.warning(
            "The test score is flattered: %s %s is in both the training and the test rows.", group, some(both)
        )
    if len(test):
        calibration = tested(calibration, test, references[for_test])
    return with_before_and_after(calibration, recipe, test, fit)


def fit(
    spectra: Spectra,
    names: Sequence[str],
    references: np.ndarray,
    recipe: Recipe,
    folds: np.ndarray,
    *,
    log10: bool,
    units: Sequence[str],
    nested: np.ndarray | None = None,
) -> Calibration:
    """Fit usable training rows, given the fold of each. The recipe's side results follow the model's targets.

    If a search chose the recipe on these rows, its `nested` predictions give the errors and the intervals.
    """
    own = modelled(names, recipe)
    names, units, references = [names[at] for at in own], [units[at] for at in own], references[:, own]
    y = fitted_scale(spectra, names, references, log10)
    model, z = recipe.model.taking(recipe.trace(spectra, y, folds))
    whole = Fitted(model, z.values, y)
    supported = min(fit.most for fit in whole.fits)
    if supported < (asked := recipe.model.components or 1):
        raise InputError(
            f"{spectra.source}: {len(spectra)} training spectra of {len(z)} channels support at most "
            f"{supported} factors, not {asked}; lower `components`, or leave it out"
        )
    # A network's curve takes a fit for each point, which is longer than the whole search took.
    validation = cross_validate(recipe, spectra, y, folds, whole, nested is None or model.kind != "network")
    if nested is not None:
        validation = replace(validation, predictions=nested)
    targets = [
        assess(
            name,
            y[:, at],
            validation.predictions[:, at],
            unit=units[at],
            log10=log10,
            components=validation.complexities[at],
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
    trusted = trusted_rows(z, recipe, names, validation.flags)
    targets, values, references, held_out, half_widths = by_soil(
        Results(targets, values, references, held_out), folds, trusted
    )
    limits = distance_limits(tame(validation.distances[trusted]), z.values)
    distances = whole.subspace(validation.complexities).lower(z, limits["q"])
    graph = conclude(values, targets, distances, limits, recipe.input.full_scale, half_widths)
    widths = row_half_widths(targets, z.tracer.notes, held_out)
    scores = [
        score
        for at, target in enumerate(targets)
        for score in target_scores(target, "cross-validation", references[:, at], held_out[:, at], widths[at])
    ]
    details = {
        "references": references,
        "folds": folds,
        "curves": validation.curves,
        "held_out": held_out,
        "held_out_distances": validation.distances,
        "steps": z.tracer.notes,
    }
    return Calibration(graph, spectra, recipe.extras, targets, limits, recipe.as_dict(), scores, details)


def tested(calibration: Calibration, spectra: Spectra, references: np.ndarray) -> Calibration:
    """The calibration with its scores on test rows. Side results that `references` lacks are read from `spectra`."""
    sides = calibration.targets[references.shape[1] :]
    references = np.column_stack([references, *side_references(sides, spectra)])
    batch = calibration.evaluate(input_matrix(spectra, calibration.extras))
    values, scores = batch.results[:, :, 0], list(calibration.scores)
    if (lost := np.isnan(values[:, 0])).any():
        log.warning("These test spectra are unusable, and are not scored: %s.", some(spectra.rows(lost).ids))
    widths = row_half_widths(calibration.targets, calibration.details.get("steps", []), values)
    for at, target in enumerate(calibration.targets):
        fitted = np.log10(values[:, at]) if target.log10 else values[:, at]
        scores += target_scores(target, "test", references[:, at], fitted, widths[at])
    test = {
        "ids": list(spectra.ids),
        "references": references,
        "values": values,
        "t2": batch.t2,
        "q": batch.q,
    }
    calibration = replace(calibration, scores=scores, details={**calibration.details, "test": test})
    return tested_by_soil(calibration, spectra, references, batch.results, batch.flags)
