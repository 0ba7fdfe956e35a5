"""What `train` does to the rows before it fits: average replicates, and choose the training set."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from onprobe.calibration.diagnostics import Subspace
from onprobe.data.replicates import Replicates
from onprobe.data.selection import options_of, select
from onprobe.data.spectra import Spectra
from onprobe.data.units import converted
from onprobe.errors import InputError, some
from onprobe.fitting.training.folds import group_numbers
from onprobe.fitting.training.rows import reference_values, training_mask
from onprobe.fitting.training.side_results import modelled
from onprobe.recipes.preprocessing import averaged, transformed
from onprobe.recipes.recipe import Recipe

log = logging.getLogger("onprobe")


def samples(spectra: Spectra, recipe: Recipe, targets: Sequence[str], *labels: str | None) -> Spectra:
    """One row a sample. Its scans must agree in the columns `labels`, which place it in a set or a fold."""
    if recipe.average is None:
        return spectra
    replicates = Replicates.of(spectra, **recipe.average)
    for column in filter(None, labels):
        if mixed := replicates.differing(spectra, column):
            raise InputError(f"{spectra.source}: the scans of {some(mixed)} differ in {column}")
    for target in targets:
        if mixed := replicates.differing(spectra, target):
            log.warning("The scans of %s differ in %s. Are they replicates?", some(mixed), target)
    return averaged(spectra, recipe, reference_values(spectra, targets) if targets else None)


def modelled_samples(
    spectra: Spectra,
    recipe: Recipe,
    names: list[str],
    units: list[str],
    result_unit: str | None,
    *labels: str | None,
) -> tuple[Spectra, list[str], list[str]]:
    """The samples, and the names and units of the targets that the model is to fit."""
    own = modelled(names, recipe)
    names, units = [names[at] for at in own], [units[at] for at in own]
    if result_unit is not None:
        spectra, names[0], units[0] = converted(spectra, names[0], units[0], result_unit)
    if leaked := set(names) & set(recipe.extras):
        raise InputError(f"{min(leaked)} is a target, so it cannot also stand beside the spectrum")
    spectra = samples(spectra, recipe, names, *labels)
    for step in recipe.steps:
        spectra = step.prepared(spectra, reference_values(spectra, names))
    return spectra, names, units


def divided(
    spectra: Spectra,
    recipe: Recipe,
    known: np.ndarray,
    split: str | None,
    request: Mapping[str, Any] | None,
    target: str,
    group: str | None,
) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    """Masks of the training and the test rows, and the calibration's `details` about them.

    A `request` selects on the preprocessed spectra of the `known` rows.
    """
    if request is None:
        training = np.ones(len(spectra), bool)
        if split:  # a spectrum that the laboratory never analysed needs no mark
            marked = known | np.array(spectra.labels(split), object).astype(bool)
            training[marked] = training_mask(spectra.rows(marked), split)
        return training, ~training, {}
    if not known.any():
        raise InputError(f"{spectra.source}: no row has a value of {target}")
    options = dict(request)
    taken = options_of(options.get("method", "kennard-stone"))
    options |= {name: value for name, value in (("target", target), ("group", group)) if name in taken}
    candidates, raised = transformed(spectra.rows(known), recipe)
    rows = np.flatnonzero(known)[raised == 0]
    if not rows.size:
        raise InputError(f"{spectra.source}: no spectrum is usable, so none can be selected")
    selection = select(candidates.rows(raised == 0), **options)

    # Not every method knows of groups, so a chosen row brings the rest of its own.
    groups = np.full(len(spectra), -1)
    groups[known] = group_numbers(spectra.rows(known), group)
    training = np.isin(groups, groups[rows[selection.calibration]])
    test = known & ~training
    if len(selection.validation):
        test = np.isin(groups, groups[rows[selection.validation]])
    log.info("Of %d samples, %d are for training and %d for the test.", *map(sum, (known, training, test)))
    about = {"method": options.get("method", "kennard-stone"), "training": training[rows], "test": test[rows]}
    return training, test, {"selection": about | _plane(candidates.values[raised == 0])}


def _plane(values: np.ndarray) -> dict[str, np.ndarray]:
    """Scores on the first two principal components, and their shares of the variance, for a report."""
    space, scores, shares = Subspace.principal(values, 2), np.zeros((len(values), 2)), np.zeros(2)
    if found := len(space.basis):
        scores[:, :found] = (values - space.centre) @ space.basis.T
        shares = scores.var(axis=0) / values.var(axis=0).sum()
    return {"scores": scores, "shares": shares}
