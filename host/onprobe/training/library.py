"""A calibration that only identifies: a library of soils, with no reference values and no model."""

import numpy as np

from onprobe.calibration import Calibration
from onprobe.errors import InputError
from onprobe.graph.signal import input_matrix
from onprobe.reading import conclude, plain_number
from onprobe.recipe import Recipe
from onprobe.spectra import Spectra
from onprobe.steps.identify import DrySoil, Identify
from onprobe.training.by_soil import match_targets, tested_by_soil
from onprobe.training.folds import group_numbers
from onprobe.training.rows import training_mask, usable_mask
from onprobe.training.splits import samples

NOTE = "It names the soil, and gives no other value."


def identifies_only(names: list[str], recipe: Recipe) -> bool:
    return any(isinstance(step, Identify) and names == [step.by] for step in recipe.steps)


def train_library(
    spectra: Spectra, recipe: Recipe, split: str | None, group: str | None, skip_unusable: bool
) -> Calibration:
    """Each spectrum, or each group, is held out in turn to set the limits."""
    identify = next(step for step in recipe.steps if isinstance(step, Identify))
    if identify.library == "blank" or any(isinstance(step, DrySoil) for step in recipe.steps):
        raise InputError(
            f'library = "blank" and dry_soil need reference values; {identify.by} alone has none'
        )
    spectra = samples(spectra, recipe, [], split, group, identify.by)
    for_training = training_mask(spectra, split) if split else np.ones(len(spectra), bool)
    if not for_training.any():
        raise InputError(f"{spectra.source}: {split} marks no row for training")
    training = spectra.rows(for_training)
    training = training.rows(usable_mask(training, recipe, None, skip_unusable))

    tracer = recipe.trace(training, None, group_numbers(training, group)).tracer
    values = [tracer.results[name].value for name in identify.results()]
    plain = [
        plain_number(name, value.training) for name, value in zip(identify.results(), values, strict=True)
    ]
    targets = match_targets(plain, tracer)
    graph = conclude(values, targets, None, {}, recipe.input.full_scale)
    stored, details = (
        {**recipe.as_dict(), "model": {"kind": "library"}},
        {"steps": tracer.notes, "note": NOTE},
    )
    calibration = Calibration(graph, training, recipe.extras, targets, {}, stored, [], details)
    if for_training.all():
        return calibration
    test = spectra.rows(~for_training)
    batch = calibration.evaluate(input_matrix(test, recipe.extras))
    return tested_by_soil(calibration, test, np.empty((len(test), 0)), batch.results, batch.flags)
