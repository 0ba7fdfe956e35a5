"""A blend takes too long to fit for each of a transfer's trials, so plain PLS may stand in for it.

Between instruments, the blend's derivatives seldom keep their lead, and they make twenty pairs easier to overfit.
"""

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
from onprobe.recipes.recipe import read_recipe
from onprobe.steps.filters import Binning

log = logging.getLogger("onprobe")

MOST_UNBINNED = 2500  # channels; PLS does not need the bins that keep a blend quick
# Of the understudy's RMSE. The blend takes one correction, whose luck flatters it, and that makes a larger table.
WORTH_KEEPING = 0.85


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
                log.info("Plain PLS suits this transfer better than the master's model, and takes its place.")
    for message in messages:
        log.handle(message)
    if isinstance(result, InputError):
        raise result
    return result


def _worth_keeping(own: Calibration, other: Calibration) -> bool:
    share = 1 / WORTH_KEEPING if own.details["transfer"]["nothing_better"] else WORTH_KEEPING
    return _error(own) < share * _error(other)


def _understudy(master: Calibration) -> Refittable | None:
    """None if PLS cannot be fitted again in the master's place."""
    details = master.details
    names, units = [target.name for target in master.targets], [target.unit for target in master.targets]
    try:
        recipe = read_recipe(master.recipe)
        if recipe.steps and isinstance(recipe.steps[-1], Binning) and len(master.axis) <= MOST_UNBINNED:
            recipe.steps.pop()
        recipe = replace(recipe, model=PLS(), input=replace(recipe.input, drift=None))
        rows, log10 = master.spectra, master.targets[0].log10
        plain = fit(rows, names, details["references"], recipe, details["folds"], log10=log10, units=units)
    except InputError:
        return None
    model = as_master(replace(plain, details={**plain.details, "test": details.get("test", {})}))
    return model if isinstance(model, Refittable) else None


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
