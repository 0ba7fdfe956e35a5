"""Fit a master's recipe again: on other rows, or on the channels that the field has."""

import logging

import numpy as np

from onprobe.calibration import Calibration
from onprobe.compiler.predictions import describe_axis
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError
from onprobe.fitting.train import train
from onprobe.fitting.training.fit import fit
from onprobe.fitting.transferring import pairs as pairing
from onprobe.fitting.transferring.alignment import covered
from onprobe.fitting.transferring.masters import Master, Refittable
from onprobe.recipes.recipe import read_recipe
from onprobe.steps.range import Range

log = logging.getLogger("onprobe")


def retrained(master: Master, data: Spectra, split: str | None, group: str | None, skip: bool) -> Master:
    old = master.calibration
    if split in data.properties:
        data = data.rows(~pairing.marked_test(str(split), data))
    elif (
        held := np.isin(
            data.ids, list(set(old.details.get("test", {}).get("ids", [])) - set(old.spectra.ids))
        )
    ).any():
        log.info("%s: the %d rows that the master kept for its test stay out.", data.source, held.sum())
        data = data.rows(~held)
    pairing.warn_of_test_rows("training rows", data)
    names, units = [target.name for target in old.targets], [target.unit for target in old.targets]
    new = train(
        data, names, old.recipe, group=group, log10=old.targets[0].log10, unit=units, skip_unusable=skip
    )
    if (
        group is None and new.spectra.ids == old.spectra.ids
    ):  # the same rows keep their folds, and so their groups
        new = _refitted(new, None, old.details["folds"])
    return Refittable(new, master.luck)


def narrowed(master: Master, axis: np.ndarray, field: Spectra) -> Master:
    """The master, fitted again without the channels that the field lacks, if it uses any."""
    calibration = master.calibration
    wanted = calibration.axis[master.channels]
    reached = covered(axis, wanted)
    if reached.all():
        return master
    problem = (
        f"{field.source} has {describe_axis(field.axis, field.axis_unit)}, and the master uses "
        f"{describe_axis(wanted, calibration.spectra.axis_unit)}"
    )
    if reached.sum() < 2:
        raise InputError(f"{problem}; they do not overlap. If their units differ, both must be stated")
    if not isinstance(master, Refittable):
        raise InputError(
            f"{problem}. It has no recipe to fit again, so make a master for the range that both cover"
        )
    try:
        narrower = _refitted(
            calibration, Range(float(axis.min()), float(axis.max())), calibration.details["folds"]
        )
    except InputError as error:
        raise InputError(
            f"{problem}, and its recipe does not work on the range that both cover: {error}"
        ) from None
    log.warning("%s, so it is fitted again on the range that both cover.", problem)
    return Refittable(narrower, master.luck)


def _refitted(calibration: Calibration, cut: Range | None, folds: np.ndarray) -> Calibration:
    recipe, targets = read_recipe(calibration.recipe), calibration.targets
    if cut:
        recipe.steps.insert(recipe.average is not None, cut)
    return fit(
        calibration.spectra,
        [target.name for target in targets],
        calibration.details["references"],
        recipe,
        folds,
        log10=targets[0].log10,
        units=[target.unit for target in targets],
    )
