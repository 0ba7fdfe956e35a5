"""Which rows a calibration is fitted on, and whether they can make one."""

import logging
from collections.abc import Sequence

import numpy as np

from onprobe.calibration.outputs import guard_saturation
from onprobe.calibration.scores import FEWEST_ROWS
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError, some
from onprobe.graph.signal import Signal, input_matrix
from onprobe.recipes.recipe import Recipe
from onprobe_shared import flags

log = logging.getLogger("onprobe")

TRAINING_LABELS = ("train", "training", "cal", "calibration")
TEST_LABELS = ("test", "testing", "val", "valid", "validation")


def training_mask(spectra: Spectra, split: str) -> np.ndarray:
    labels = [label.lower() for label in spectra.labels(split)]
    for sample, label in zip(spectra.ids, labels, strict=True):
        if label not in TRAINING_LABELS + TEST_LABELS:
            raise InputError(
                f"{spectra.source}: {split} of sample {sample} is {label!r}; "
                "a split column holds train or test (calibration or validation will do)"
            )
    return np.isin(labels, TRAINING_LABELS)


def reference_values(spectra: Spectra, targets: Sequence[str]) -> np.ndarray:
    """One column a target; NaN where the laboratory gave no value."""
    references = np.column_stack([spectra.numbers(target) for target in targets])
    for target, column in zip(targets, references.T, strict=True):
        if (huge := np.abs(column) > 1e30).any():
            raise InputError(
                f"{spectra.source}: {target} of sample {spectra.ids[huge.argmax()]} is {column[huge][0]}"
            )
    return references


def fitted_scale(spectra: Spectra, targets: Sequence[str], references: np.ndarray, log10: bool) -> np.ndarray:
    """The training rows' reference values as the model is to fit them."""
    for target, column in zip(targets, references.T, strict=True):
        known = column[np.isfinite(column)]
        if len(known) < FEWEST_ROWS:
            raise InputError(
                f"{spectra.source}: {target} has a value in {len(known)} training rows; it needs {FEWEST_ROWS} or more"
            )
        if np.ptp(known) <= 1e-12 * np.abs(known).max():
            raise InputError(
                f"{spectra.source}: {target} is constant ({known[0]:g}), so there is nothing to calibrate"
            )
        if log10 and (column <= 0).any():
            raise InputError(
                f"{spectra.source}: log10 needs values above zero, and {target} is zero or negative for "
                f"{some(spectra.rows(column <= 0).ids)}; empty those cells, or train without it"
            )
    return np.log10(references) if log10 else references


def _stuck(values: np.ndarray) -> np.ndarray:
    """The flat rows. A blank of exact zeros is no fault: software writes one for the reference itself."""
    return (values == values[:, :1]).all(axis=1) & values.any(axis=1) & (values.shape[1] > 1)


def unusable_flags(z: Signal, recipe: Recipe) -> np.ndarray:
    """For each row that the recipe's steps made `z` of, the flags with which the probe would refuse it."""
    spectra = z.tracer.spectra
    z.require(flags.NOT_FINITE)
    guard_saturation(z.tracer, recipe.input.full_scale)
    outputs = z.tracer.outputs(z)
    _, raised = z.tracer.graph(outputs).run(input_matrix(spectra, recipe.extras))
    used = z.tracer.used_channels(outputs)
    raised = np.where((raised & flags.UNUSABLE == 0) & _stuck(spectra.values[:, used]), flags.FLAT, raised)
    return raised & flags.UNUSABLE


def usable_mask(spectra: Spectra, recipe: Recipe, references: np.ndarray | None, skip: bool) -> np.ndarray:
    """Rows that the probe would refuse are an error, unless the user chose to `skip` them."""
    z = recipe.trace(spectra, references)
    raised = unusable_flags(z, recipe)
    usable = raised == 0
    if not usable.all():
        used = z.tracer.used_channels(z.tracer.outputs(z))
        faults = [f"{spectra.ids[row]} ({flags.names(raised[row])[0]})" for row in np.flatnonzero(~usable)]
        gaps = spectra.axis[used][~np.isfinite(spectra.values[:, used]).all(axis=0)]
        where = f"; values are missing between {gaps.min():g} and {gaps.max():g}" if gaps.size else ""
        what = f"{len(faults)} of {len(spectra)} training spectra are unusable: {some(faults)}{where}"
        if not skip or not usable.any():
            raise InputError(
                f"{spectra.source}: {what}. Cut bad channels with a `range` step, or use --skip-unusable"
            )
        log.warning("%s. They are left out.", what)
    if np.ptp(z.values[usable], axis=0).max() <= 1e-11 * np.abs(z.values[usable]).max():
        after = " after preprocessing" if np.ptp(spectra.values[usable], axis=0).any() else ""
        raise InputError(
            f"{spectra.source}: the spectra are all identical{after}, so they cannot explain a target"
        )
    return usable
