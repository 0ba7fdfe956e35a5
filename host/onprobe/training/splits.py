"""What `train` does to the rows before it fits: average replicates, and choose the training set."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from onprobe.diagnostics import Subspace
from onprobe.errors import InputError
from onprobe.preprocessing import averaged, transformed
from onprobe.recipe import Recipe
from onprobe.replicates import Replicates
from onprobe.selection import options_of, select
from onprobe.spectra import Spectra
from onprobe.training.folds import group_numbers
from onprobe.training.rows import reference_values, some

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


def selected(
    spectra: Spectra,
    recipe: Recipe,
    known: np.ndarray,
    request: Mapping[str, Any],
    target: str,
    group: str | None,
) -> tuple[np.ndarray, np.ndarray, dict[str, Any]]:
    """Masks of the training and the test rows, chosen on the preprocessed spectra of the `known` rows.

    Then the calibration's `details` about it.
    """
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
