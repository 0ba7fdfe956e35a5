"""The recipe of a `train` that was given none: a blend, on the channels that work."""

import logging
from dataclasses import replace
from itertools import pairwise

import numpy as np

from onprobe.data.spectra import Spectra
from onprobe.errors import InputError
from onprobe.fitting.training.rows import unusable_flags
from onprobe.models.blend import Blend
from onprobe.models.ridge import RidgePath
from onprobe.models.self_tuned import rmse
from onprobe.recipes.recipe import Input, Recipe
from onprobe.steps import Step
from onprobe.steps.absorbance import LEAST_LIGHT, Absorbance
from onprobe.steps.filters import Binning
from onprobe.steps.range import Range
from onprobe_shared.layout import MAX_LENGTH

log = logging.getLogger("onprobe")

FRACTIONS = ("reflectance", "percent_reflectance", "transmittance", "percent_transmittance")
OFTEN = 0.1  # of the rows: a channel that fails in more is the instrument's fault, not the samples'
END = 0.1  # of the channels, at either side
MOST_CHANNELS = 1100  # more are binned
MOST_ROWS, MOST_VALUES, MOST_ROWS_BY_FOLDS = 50_000, 50_000_000, 500_000
FEWEST_ROWS = 12
FEWEST_FOLDS = 3  # one to hold out, and two to cross-validate on
OTHER_SCALE = (
    0.9  # of a ridge's RMSE on the usual scale. The folds do not repeat this choice, so it must be clear
)


def check_request(rows: int, channels: int, folds: int) -> None:
    if channels > MAX_LENGTH:
        raise InputError(
            f"a probe takes at most {MAX_LENGTH:,} channels, not {channels:,}, so no recipe would compile; "
            "bin the spectra first with `onprobe preprocess`, or give a recipe to work on the host alone"
        )
    if rows > MOST_ROWS or rows * channels > MOST_VALUES:
        raise InputError(
            f"without a recipe, train takes at most {MOST_ROWS:,} spectra and {MOST_VALUES:,} values, not {rows:,} "
            f"spectra of {channels:,} channels; train on a part of them (see `onprobe select`), or give a recipe"
        )
    if rows * min(folds, rows) > MOST_ROWS_BY_FOLDS:
        raise InputError(
            f"with {rows:,} spectra and no recipe, train takes at most {MOST_ROWS_BY_FOLDS // rows} folds, "
            f"not {folds}; use fewer, or give a recipe"
        )


def plainest(spectra: Spectra, given: Input) -> Recipe:
    """PLS on all the channels that work, as absorbance if they are a fraction of the light."""
    given = replace(given, quantity=spectra.quantity or None, axis_unit=spectra.axis_unit or None)
    return Recipe([*_cut(spectra.axis, _working(spectra, given.full_scale)), *_scales(given)[0]], input=given)


def default_recipe(spectra: Spectra, y: np.ndarray, folds: np.ndarray, plain: Recipe) -> Recipe:
    """For rows that are all usable under `plain`. `y` is on the fitted scale."""
    if folds.max() + 1 < FEWEST_FOLDS:
        log.warning("A blend needs %d folds or more to be checked, so this is plain PLS.", FEWEST_FOLDS)
        return plain
    if np.isfinite(y).sum(axis=0).max() < FEWEST_ROWS:
        log.info("A blend needs %d rows or more, so this is plain PLS.", FEWEST_ROWS)
        return plain
    cut = [step for step in plain.steps if isinstance(step, Range)]
    size = -(-len(plain.trace(spectra.rows([0]))) // MOST_CHANNELS)
    binning = [Binning(size=size)] if size > 1 else []
    usual, *others = (
        Recipe([*cut, *scale, *binning], Blend(), plain.input) for scale in _scales(plain.input)
    )
    for other in others:
        if _ridge_error(other, spectra, y, folds) < OTHER_SCALE * _ridge_error(usual, spectra, y, folds):
            return other
    return usual


def _ridge_error(recipe: Recipe, spectra: Spectra, y: np.ndarray, folds: np.ndarray) -> float:
    """The geometric mean over the targets; infinite if the probe would refuse one of the spectra."""
    z = recipe.trace(spectra)
    if unusable_flags(z, recipe).any():
        return np.inf
    errors = [
        rmse(RidgePath(z.values[known], folds[known]).fit(column[known]).held_out - column[known])
        for column, known in zip(y.T, np.isfinite(y.T), strict=True)
        if np.ptp(folds[known])
    ]
    return float(np.prod(np.power(errors, 1 / y.shape[1])))


def _scales(given: Input) -> list[list[Step]]:
    """Counts may be emitted light, which is linear as it is. If it is absorbed, centring takes off the lamp."""
    if given.quantity in FRACTIONS:
        return [[Absorbance(source=given.quantity)], []]  # type: ignore[arg-type]
    if given.quantity == "counts":
        return [[], [Absorbance(source="counts", reference=given.full_scale)]]
    return [[]]


def _working(spectra: Spectra, full_scale: float | None) -> np.ndarray:
    """Not the channels that are often missing, saturated or dark, nor the ends up to one that ever is."""
    values = spectra.values
    failed = ~np.isfinite(values) | (values >= (np.inf if full_scale is None else full_scale))
    if spectra.quantity in FRACTIONS:
        failed |= values <= LEAST_LIGHT * (100 if spectra.quantity.startswith("percent") else 1)
    # A scan that fails nearly everywhere says nothing of the channels.
    failed = failed[failed.mean(axis=1) < (1 + np.median(failed.mean(axis=1))) / 2] if len(failed) else failed
    working = failed.sum(axis=0) <= max(1, OFTEN * len(failed))
    kept = np.flatnonzero(working)
    width = int(END * len(kept))
    ever = failed[~failed[:, kept[width : len(kept) - width]].any(axis=1)].any(axis=0)
    for end in (kept[:width], kept[::-1][:width]):
        working[end[: np.flatnonzero(ever[end]).max(initial=-1) + 1]] = False
    return working if working.any() else ~working  # with none, the check of the rows names the fault


def _cut(axis: np.ndarray, working: np.ndarray) -> list[Step]:
    """The step that keeps the working channels, if it is needed."""
    order = np.argsort(axis)
    axis, kept = axis[order], working[order]
    if kept.all():
        return []
    places = np.flatnonzero(kept)
    gaps = [[float(axis[a + 1]), float(axis[b - 1])] for a, b in pairwise(places) if b > a + 1]
    return [Range(float(axis[places[0]]), float(axis[places[-1]]), gaps or None)]
