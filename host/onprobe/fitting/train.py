"""From spectra and a recipe to a calibration."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from joblib import effective_n_jobs

from onprobe.calibration import Calibration
from onprobe.calibration.instrument_drift import Drift
from onprobe.data.sources import SpectraLike, as_spectra
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError, some
from onprobe.fitting.default_recipe import check_request, default_recipe, plainest
from onprobe.fitting.training.fit import fit, refit, tested
from onprobe.fitting.training.folds import FOLDS, in_series, plan_folds
from onprobe.fitting.training.harmful_steps import with_harmful_steps
from onprobe.fitting.training.label_only import train_label
from onprobe.fitting.training.rows import fitted_scale, reference_values, usable_mask
from onprobe.fitting.training.splits import divided, modelled_samples
from onprobe.fitting.training.suspects import with_suspects
from onprobe.fitting.training.tolerances import with_shift_guard, with_tolerances
from onprobe.recipes.recipe import Recipe, RecipeLike, read_recipe

log = logging.getLogger("onprobe")

WORTH_WORKERS = 50_000  # values × targets; with less, threads only wait for each other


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
    drift: str | None = None,
) -> Calibration:
    """Fit and cross-validate a calibration for one or several columns of reference values.

    Without a `recipe`, the model is a blend, and `full_scale` stands for the recipe's [input].
    `drift`, such as "gain=5%,shift=1", is how far the instrument may drift. `jobs` joblib workers share the folds.
    Rows that the column `split` marks as test are scored at the end and used for nothing else.
    Or `select` chooses the training rows: it holds keywords of `onprobe.select`, such as {"k": 100}.
    Rows that share a value in the column `group` stay in one fold. `order` is "shuffled", "contiguous"
    (for rows in time order) or "auto", which looks for replicates and time order.
    Rows without a reference value are passed over for that target.
    `result_unit` converts the first target, which must be nitrate, from its `unit`: mg N/L, mg NO₃/L or µM.
    """
    by_default = recipe is None
    spectra, recipe = _input(as_spectra(spectra), recipe, full_scale, drift)
    if jobs == 0:
        raise InputError("jobs must be 1 or more, or -1 for every core")
    names, units = _targets(target, unit)
    if split and select is not None:
        raise InputError("give either split or select: each of them chooses the training rows")
    if any(names == [step.label()] for step in recipe.steps):
        if select is not None or log10:
            raise InputError(f"{names[0]} is a name, not a number: leave out select and log10")
        return train_label(spectra, names[0], recipe, split, group, skip_unusable)

    # Rows
    spectra, names, units = modelled_samples(spectra, recipe, names, units, result_unit, split, group)
    references = reference_values(spectra, names)
    known = (np.all if recipe.model.joint else np.any)(np.isfinite(references), axis=1)
    if by_default and select is not None and known.any():
        recipe = plainest(spectra.rows(known), recipe.input)
    for_training, for_test, selection = divided(spectra, recipe, known, split, select, names[0], group)
    rows = np.flatnonzero(for_training & known)
    y = fitted_scale(spectra.rows(rows), names, references[rows], log10)
    if by_default:
        check_request(len(rows), len(spectra.axis), folds)
        recipe = plainest(spectra.rows(rows), recipe.input)
    rows = rows[usable_mask(spectra.rows(rows), recipe, y, skip_unusable)]
    training, measured, test = spectra.rows(rows), references[rows], spectra.rows(for_test)

    # Folds
    fold_of = plan_folds(training, measured, group, folds, order)

    # Choose
    if by_default:
        recipe = default_recipe(training, fitted_scale(training, names, measured, log10), fold_of, recipe)
    recipe = replace(recipe, model=recipe.model.for_rows(in_series(training, fold_of, order)))
    if jobs is None and not recipe.model.has_factors and effective_n_jobs(None) == 1:
        jobs = -1 if training.values.size * len(names) >= WORTH_WORKERS else None

    # Fit
    fitted = fit(training, names, measured, recipe, fold_of, log10=log10, units=units, jobs=jobs)
    fitted = with_tolerances(replace(fitted, details={**fitted.details, **selection}))
    calibration = with_suspects(with_shift_guard(fitted))
    if not by_default:
        calibration = with_harmful_steps(calibration, recipe, jobs)

    # Score
    if group and (both := sorted(set(training.labels(group)) & set(test.labels(group)))):
        log.warning(
            "The test score is flattered: %s %s is in both the training and the test rows.", group, some(both)
        )
    if len(test):
        calibration = tested(calibration, test, references[for_test])
    for step in recipe.steps:
        calibration = step.compared(calibration, test, partial(refit, calibration, recipe, step))
    return calibration


def _input(
    spectra: Spectra, recipe: RecipeLike | None, full_scale: float | None, drift: str | None
) -> tuple[Spectra, Recipe]:
    if full_scale is not None and recipe is not None:
        raise InputError("with a recipe, give full_scale under its [input]")
    recipe = read_recipe({"input": {"full_scale": full_scale}} if recipe is None else recipe)
    if drift is not None:
        recipe = replace(recipe, input=replace(recipe.input, drift=drift))
    Drift.read(recipe.input.drift, spectra.axis)
    spectra = replace(spectra, quantity=recipe.quantity(spectra), axis_unit=recipe.axis_unit(spectra))
    if spectra.quantity == "counts" and recipe.input.full_scale is None:
        raise InputError(
            "counts need --full-scale, or full_scale under [input] in the recipe, "
            "or saturation would pass unflagged"
        )
    return spectra, recipe


def _targets(target: str | Sequence[str], unit: str | Sequence[str]) -> tuple[list[str], list[str]]:
    names = [target] if isinstance(target, str) else list(target)
    units = [unit] * len(names) if isinstance(unit, str) else list(unit)
    if not names or len(set(names)) < len(names) or len(units) != len(names):
        raise InputError("name each target once, and give one unit for all of them or one for each")
    return names, units
