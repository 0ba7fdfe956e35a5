"""A blend takes too long to fit for each of a transfer's trials, so PLS on its best preprocessing stands in."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from onprobe.calibration import Calibration
from onprobe.errors import InputError
from onprobe.fitting.training.fit import fit
from onprobe.fitting.transferring.masters import Master, Refittable, as_master
from onprobe.models import MODELS
from onprobe.models.factors import PLS
from onprobe.recipes.recipe import Recipe, read_recipe
from onprobe.steps import Step
from onprobe.steps.axes import even_step
from onprobe.steps.filters import Binning
from onprobe.steps.normalise import SNV
from onprobe.steps.range import Range
from onprobe.steps.resample import Resample
from onprobe.steps.savgol import SavitzkyGolay

log = logging.getLogger("onprobe")

MOST_UNBINNED = 2500  # channels; PLS does not need the bins that keep a blend quick
WORTH_ITS_SIZE = (
    0.95  # of the understudy's RMSE: a correction does not fold into a blend, whose table is larger
)


def with_understudy(
    transfer: Callable[[Master], Calibration], master: Calibration, keep: bool
) -> Calibration:
    """The transfer of the master itself or, where that is refused or gains nothing, of its understudy.

    With `keep`, or if the master was made to tolerate drift, only a refusal calls the understudy.
    """
    kind = master.recipe["model"]["kind"]
    if MODELS.get(kind, PLS).has_factors or master.parent:
        return transfer(as_master(master))
    result, messages = _quietly(transfer, Master(master))
    keep = keep or "drift" in master.recipe["input"]
    if (isinstance(result, InputError) or not keep) and (plain := _understudy(master)):
        other, its_messages = _quietly(transfer, plain)
        if isinstance(result, InputError) or (
            isinstance(other, Calibration) and not _worth_keeping(result, other)
        ):
            result, messages = other, its_messages
            if isinstance(result, Calibration):
                log.info(
                    "PLS on the master's best preprocessing suits this transfer better, and takes its place."
                )
    for message in messages:
        log.handle(message)
    if isinstance(result, InputError):
        raise result
    return result


def _worth_keeping(own: Calibration, other: Calibration) -> bool:
    share = 1 / WORTH_ITS_SIZE if own.details["transfer"]["nothing_better"] else WORTH_ITS_SIZE
    return _error(own) < share * _error(other)


def _understudy(master: Calibration) -> Refittable | None:
    """None if PLS cannot be fitted again in the master's place."""
    details = master.details
    names, units = [target.name for target in master.targets], [target.unit for target in master.targets]
    try:
        recipe = read_recipe(master.recipe)
        if recipe.steps and isinstance(recipe.steps[-1], Binning) and len(master.axis) <= MOST_UNBINNED:
            recipe.steps.pop()
        steps = [*recipe.steps, *_best_steps(master, recipe)]
        recipe = replace(recipe, steps=steps, model=PLS(), input=replace(recipe.input, drift=None))
        rows, log10 = master.spectra, master.targets[0].log10
        plain = fit(rows, names, details["references"], recipe, details["folds"], log10=log10, units=units)
    except InputError:
        return None
    if not isinstance(as_master(plain), Refittable):
        return None
    plain = replace(plain, details={**plain.details, "test": details.get("test", {})})
    # The steps were chosen on these rows, and the blend's nested error shows what that may hide.
    hidden = [
        max(0, a.fitted_rmse**2 - b.fitted_rmse**2)
        for a, b in zip(master.targets, plain.targets, strict=True)
    ]
    return Refittable(plain, np.array(hidden))


def _best_steps(master: Calibration, recipe: Recipe) -> list[Step]:
    """The preprocessing of the ridge that has the most weight over all the targets."""
    weights: dict[tuple, float] = {}
    for about in master.details.get("blend", {}).get("targets", {}).values():
        for member in about["members"]:
            if member["kind"] == "ridge" and (one := member["treatment"]):
                key = (*one["span"], one["window"], one["deriv"], one["snv"])
                weights[key] = weights.get(key, 0.0) + member["weight"]
    if not weights:
        return []
    start, stop, window, deriv, snv = max(weights, key=weights.__getitem__)
    y = Master(master).on_fitted_scale(master.details["references"])
    z = recipe.trace(master.spectra, y, master.details["folds"])
    if not np.isfinite(z.axis).all():
        return []
    steps: list[Step] = [Range(start, stop)] if start > z.axis.min() or stop < z.axis.max() else []
    if deriv:
        x = Range(start, stop).lower(z)
        try:
            even_step(x)
        except InputError:
            spacing = max(np.median(np.abs(np.diff(x.axis))), np.ptp(x.axis) / (2 * len(x)))
            steps.append(Resample(step=float(f"{spacing:.2g}"), method="linear"))
        steps.append(SavitzkyGolay(window=round(window * len(z)) | 1, order=2, deriv=deriv))
    return [*steps, SNV()] if snv else steps


def _quietly(
    transfer: Callable[[Master], Calibration], master: Master
) -> tuple[Calibration | InputError, Sequence[logging.LogRecord]]:
    """The result or the refusal, with the messages held back."""
    held: list[logging.LogRecord] = []

    def hold(record: logging.LogRecord) -> bool:
        held.append(record)
        return False

    log.addFilter(hold)
    try:
        return transfer(master), held
    except InputError as error:
        return error, held
    finally:
        log.removeFilter(hold)


def _error(calibration: Calibration) -> float:
    return float(np.exp(np.mean([np.log(target.fitted_rmse) for target in calibration.targets])))
