"""A calibration that only gives a label, with no reference values and no model."""

import numpy as np

from onprobe.calibration import Calibration
from onprobe.calibration.outputs import conclude
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError
from onprobe.fitting.training.folds import group_numbers
from onprobe.fitting.training.rows import training_mask, usable_mask
from onprobe.fitting.training.side_results import side_targets
from onprobe.fitting.training.splits import samples
from onprobe.graph.signal import input_matrix
from onprobe.recipes.recipe import Recipe


def train_label(
    spectra: Spectra, label: str, recipe: Recipe, split: str | None, group: str | None, skip_unusable: bool
) -> Calibration:
    """Each spectrum, or each group, is held out in turn to set the limits."""
    for step in recipe.steps:
        spectra = step.prepared(spectra, None)
    spectra = samples(spectra, recipe, [], split, group, label)
    for_training = training_mask(spectra, split) if split else np.ones(len(spectra), bool)
    if not for_training.any():
        raise InputError(f"{spectra.source}: {split} marks no row for training")
    training = spectra.rows(for_training)
    training = training.rows(usable_mask(training, recipe, None, skip_unusable))

    tracer = recipe.trace(training, None, group_numbers(training, group)).tracer
    tracer.results = dict(list(tracer.results.items())[list(tracer.results).index(label) :][:3])
    values, targets = [result.value for result in tracer.results.values()], side_targets(tracer, {})
    graph = conclude(values, targets, None, {}, recipe.input.full_scale)
    stored = {**recipe.as_dict(), "model": {"kind": "library"}}
    details = {"steps": tracer.notes, "note": f"It names the {label}, and gives no other value."}
    calibration = Calibration(graph, training, recipe.extras, targets, {}, stored, [], details)
    if for_training.all():
        return calibration
    test = spectra.rows(~for_training)
    batch = calibration.evaluate(input_matrix(test, recipe.extras))
    for step in recipe.steps:
        calibration = step.tested(calibration, test, np.empty((len(test), 0)), batch)
    return calibration
