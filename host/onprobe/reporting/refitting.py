"""What a calibration does not keep, found again from its recipe, its rows and its folds."""

from dataclasses import replace

import numpy as np

from onprobe.calibration import Calibration
from onprobe.errors import InputError
from onprobe.fitting.training.validation import cross_validate, fit_recipe
from onprobe.recipes.recipe import read_recipe

MORE_FACTORS = 6


def preprocessed(calibration: Calibration) -> tuple[np.ndarray, np.ndarray, str]:
    """The axis, the values and the quantity after the steps."""
    recipe, spectra = read_recipe({**calibration.recipe, "model": {}}), calibration.spectra
    y = _fitted_references(calibration) if "references" in calibration.details else None
    z, quantity = recipe.trace(spectra, y, calibration.details.get("folds")), spectra.quantity
    for step in recipe.steps:
        quantity = step.quantity(quantity)
    channels = np.isfinite(z.axis)
    return z.axis[channels], z.values[:, channels], quantity


def validation_curves(calibration: Calibration) -> np.ndarray:
    """The RMSE of each target (a column) at 1, 2, ... factors.

    Training stops at a number that the recipe fixes, but only what lies beyond shows whether it is enough.
    """
    kept, settings = calibration.details.get("curves", np.empty((0, 0))), calibration.recipe["model"]
    if not (kept.size and settings["kind"] in ("pls", "pcr") and settings.get("components")):
        return kept
    spectra, y, folds = calibration.spectra, _fitted_references(calibration), calibration.details["folds"]
    try:
        recipe = read_recipe(calibration.recipe)
        recipe = replace(recipe, model=replace(recipe.model, components=len(kept) + MORE_FACTORS))
        supported = min(fit.most for fit in fit_recipe(recipe, spectra, y, folds)[0].fits)
        recipe = replace(recipe, model=replace(recipe.model, components=supported))
        return cross_validate(recipe, spectra, y, folds, fit_recipe(recipe, spectra, y, folds)[0]).curves
    except InputError:  # such as a step of the user's own, which is not installed here
        return kept


def _fitted_references(calibration: Calibration) -> np.ndarray:
    y = calibration.details["references"][:, [not target.side for target in calibration.targets]]
    return np.log10(y) if calibration.targets[0].log10 else y
