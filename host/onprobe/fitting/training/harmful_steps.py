"""Warn of a step without which the recipe cross-validates clearly better."""

import logging
from dataclasses import replace

import numpy as np

from onprobe.calibration import Calibration
from onprobe.errors import InputError
from onprobe.fitting.training.rows import fitted_scale, unusable_flags
from onprobe.fitting.training.validation import cross_validate, fit_recipe
from onprobe.models.factors import PCR, PLS
from onprobe.recipes.recipe import Recipe

log = logging.getLogger("onprobe")

CLEARLY = 1.15  # times the RMSE without the step
BEYOND_CHANCE = 2.5  # standard errors of the rows' mean gain


def with_harmful_steps(calibration: Calibration, recipe: Recipe, jobs: int | None) -> Calibration:
    """`details["harmful_steps"]` gets the warnings. A slow model is fitted again only where PLS shows harm."""
    optional = [step for step in recipe.steps if step.optional]
    own = [at for at, target in enumerate(calibration.targets) if not target.side]
    if not optional or not recipe.model.takes_any_steps:
        return calibration
    spectra, folds, targets = calibration.spectra, calibration.details["folds"], calibration.targets
    names = [targets[at].name for at in own]
    y = fitted_scale(spectra, names, calibration.details["references"][:, own], targets[0].log10)

    def errors_of(other: Recipe) -> np.ndarray:
        try:
            if not unusable_flags(other.trace(spectra, y, folds), other).any():
                whole = fit_recipe(other, spectra, y, folds)[0]
                return cross_validate(other, spectra, y, folds, whole, jobs).predictions - y
        except (InputError, KeyError):  # a later step needs this one, or a signal of it
            pass
        return np.full(y.shape, np.nan)

    errors, quick = calibration.details["held_out"][:, own] - y, isinstance(recipe.model, PLS | PCR)
    screened = errors if quick else errors_of(replace(recipe, model=PLS()))
    warnings = []
    for step in optional:
        without = replace(recipe, steps=[other for other in recipe.steps if other is not step])
        if not quick and not any(map(_harmed, screened.T, errors_of(replace(without, model=PLS())).T)):
            continue
        for name, kept, left_out in zip(names, errors.T, errors_of(without).T, strict=True):
            if _harmed(kept, left_out):
                warnings.append(
                    f"Step {recipe.steps.index(step) + 1} ({step.op}) harms {'log10 ' * targets[0].log10}{name}: the "
                    f"cross-validated RMSE is {_rmse(kept):.3g} with it and {_rmse(left_out):.3g} without it. "
                    "It was kept; consider taking it out of the recipe."
                )
                log.warning(warnings[-1])
    return replace(calibration, details={**calibration.details, "harmful_steps": warnings})


def _harmed(kept: np.ndarray, left_out: np.ndarray) -> bool:
    gains = (np.abs(kept) - np.abs(left_out))[np.isfinite(kept + left_out)]
    if len(gains) < 2 or _rmse(kept) <= CLEARLY * _rmse(left_out):
        return False
    return bool(gains.mean() > BEYOND_CHANCE * gains.std(ddof=1) / np.sqrt(len(gains)))


def _rmse(errors: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(errors**2)))
