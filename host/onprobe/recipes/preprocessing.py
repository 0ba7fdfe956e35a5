"""Fit a recipe's steps to spectra and apply them, without a model."""

import logging
from dataclasses import replace

import numpy as np

from onprobe.calibration.outputs import guard_saturation
from onprobe.data.replicates import Replicates
from onprobe.data.sources import SpectraLike, as_spectra
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError
from onprobe.graph import Signal
from onprobe.graph.signal import input_matrix
from onprobe.recipes.recipe import Recipe, RecipeLike, read_recipe
from onprobe.steps.scaling import Append
from onprobe_edge.engine.batch import merge_flags
from onprobe_shared import flags

log = logging.getLogger("onprobe")


def preprocess(spectra: SpectraLike, recipe: RecipeLike) -> Spectra:
    """The spectra after the recipe's steps, which are fitted to the usable ones.

    An unusable spectrum keeps its row, with NaN, and is named in a warning. An appended measurement
    becomes the property `NAME_preprocessed`.
    """
    recipe = read_recipe(recipe)
    result = features(as_spectra(spectra), recipe)
    beside = np.isnan(result.axis)
    names = [
        f"{name}_preprocessed" for step in recipe.steps if isinstance(step, Append) for name in step.columns
    ]
    if taken := [name for name in names if name in result.properties]:
        raise InputError(f"{result.source} already has a column {taken[0]!r}; rename it")
    columns = dict(zip(names, map(tuple, result.values[:, beside].T.tolist()), strict=True))
    properties = {**result.properties, **columns}
    return replace(result, values=result.values[:, ~beside], axis=result.axis[~beside], properties=properties)


def features(spectra: Spectra, recipe: Recipe) -> Spectra:
    """What a model would be given. Appended measurements are columns of the values, with an axis of NaN."""
    quantity, axis_unit = recipe.quantity(spectra), recipe.axis_unit(spectra)
    result, raised = transformed(averaged(spectra, recipe), recipe)
    if raised.any():
        faults = [f"{result.ids[row]} ({flags.names(raised[row])[0]})" for row in np.flatnonzero(raised)]
        what = f"{len(faults)} of {len(result)} spectra are unusable"
        if np.isnan(result.values).all():
            raise InputError(f"{spectra.source}: {what}; the first is {faults[0]}")
        log.warning("%s, and have empty cells: %s.", what, ", ".join(faults))
    for step in recipe.steps:
        quantity = step.quantity(quantity)
    return replace(result, quantity=quantity, axis_unit=axis_unit)


def transformed(spectra: Spectra, recipe: Recipe) -> tuple[Spectra, np.ndarray]:
    """The steps' output for rows that need no more averaging, and the flag of each unusable row, or 0.

    A gap in a spectrum spoils only the channels that are computed from it.
    """
    z = recipe.trace(spectra)
    values, raised = _run(z, spectra, recipe)
    if raised.any() and not raised.all():  # or the faulty rows would be part of a mean or a reference
        z = recipe.trace(spectra.rows(raised == 0))
        values, again = _run(z, spectra, recipe)
        values[raised & ~flags.NOT_FINITE != 0] = np.nan
        raised = merge_flags(raised, again)
    return replace(spectra, values=values, axis=z.axis), raised


def averaged(spectra: Spectra, recipe: Recipe, references: np.ndarray | None = None) -> Spectra:
    """The spectra after the recipe's `average` step, if it has one. `references` are for supervised steps."""
    if recipe.average is None:
        return spectra
    replicates = Replicates.of(spectra, **recipe.average)
    if references is not None and (known := np.isfinite(references).any(axis=1)).any():
        z = recipe.trace(spectra.rows(known), references[known])
    else:
        z = recipe.trace(spectra)
    unusable = _run(z, spectra, recipe)[1] != 0
    # A probe refuses a flat scan even if no step minds it. Emptied, it is refused by whatever comes next.
    used = spectra.values[:, z.tracer.used_channels({"z": z})]
    if used.shape[1] > 1 and (flat := ~unusable & (used == used[:, :1]).all(axis=1)).any():
        log.warning("These scans are flat, and count as missing: %s.", ", ".join(spectra.rows(flat).ids))
        spectra, unusable = (
            replace(spectra, values=np.where(flat[:, None], np.nan, spectra.values)),
            unusable | flat,
        )
    return replicates.averaged(spectra, unusable, recipe.extras)


def _run(z: Signal, spectra: Spectra, recipe: Recipe) -> tuple[np.ndarray, np.ndarray]:
    guard_saturation(z.tracer, recipe.input.full_scale)
    outputs, raised = z.tracer.graph({"z": z}).run(input_matrix(spectra, recipe.extras))
    values, raised = outputs["z"], raised & flags.UNUSABLE
    values[(raised != 0)[:, None] | ~np.isfinite(values)] = np.nan
    return values, merge_flags(raised, np.where(np.isnan(values).any(axis=1), flags.NOT_FINITE, 0))
