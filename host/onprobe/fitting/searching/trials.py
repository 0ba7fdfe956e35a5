"""Try one candidate, in a way that lets the choice among candidates be cross-validated too.

The folds are gathered into a few blocks. Each block has a judge, who cross-validates on the other blocks and so
never sees it. One more judge, the last, uses all the rows and the user's own folds, and makes the final choice.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import combinations

import numpy as np
from threadpoolctl import ThreadpoolController

from onprobe.data.spectra import Spectra
from onprobe.errors import InputError
from onprobe.fitting.searching.many_pls import pls_predictions
from onprobe.fitting.training.rows import usable_mask
from onprobe.fitting.training.validation import AS_GOOD, MOST_SEARCHED
from onprobe.models import Model
from onprobe.recipes.recipe import Recipe

MANY_ROWS = 200  # from here on, five blocks leave a judge enough to learn from
BATCH = 100_000  # models × rows fitted at once, which bounds the memory
ROUNDING = 1e-9  # of a target's spread


@dataclass(frozen=True)
class Trial:
    """One row a judge and one column a target, but for `held_out`, which has one row a sample.

    There, each sample is predicted without its fold, with the number of factors that its block's judge chose.
    """

    mae: np.ndarray
    rmse: np.ndarray
    components: np.ndarray
    held_out: np.ndarray


def blocks_of(folds: np.ndarray) -> np.ndarray:
    """Runs of whole folds, so that they keep groups and time order."""
    count = folds.max() + 1
    return folds * min(count, 5 if len(folds) >= MANY_ROWS else 10) // count


@cache
def thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def try_candidate(recipe: Recipe, spectra: Spectra, y: np.ndarray, folds: np.ndarray) -> Trial | None:
    """None if the probe would refuse one of the spectra under this recipe."""
    with thread_pools().limit(limits=1):  # sums are then made in the same order in every worker
        try:
            usable_mask(spectra, recipe, None, skip=False)
        except InputError:
            return None
        z = recipe.trace(spectra).values
        # A recipe holds one number of factors. With several targets, `fit` chooses each by its RMSE.
        parts = [_try_target(recipe.model, z, column, folds, by_rmse=y.shape[1] > 1) for column in y.T]
    return Trial(*(np.column_stack(arrays) for arrays in zip(*parts, strict=True)))


def _try_target(
    model: Model, z: np.ndarray, y: np.ndarray, folds: np.ndarray, by_rmse: bool
) -> tuple[np.ndarray, ...]:
    known, blocks = np.isfinite(y), blocks_of(folds)
    final = int(blocks.max()) + 1
    z, y, folds, blocks = z[known], y[known], folds[known], blocks[known]
    # Each model: the rows that it is fitted on, and for each judge that uses it, the rows that it is scored on.
    plan = [(folds != fold, {final: folds == fold}) for fold in np.unique(folds)]
    plan += [
        ((blocks != a) & (blocks != b), {a: blocks == b, b: blocks == a})
        for a, b in combinations(range(final), 2)
    ]
    plan = [(fitted, scored) for fitted, scored in plan if fitted.any()]
    most = 1 if model.components else max(1, min(MOST_SEARCHED, len(y) - 2, z.shape[1]))
    predictions = np.full((final + 1, most, len(y)), np.nan)
    paths = _paths(model, z, y, np.array([fitted for fitted, _ in plan]), most)
    for (_, scored), path in zip(plan, paths, strict=True):
        for judge, rows in scored.items():
            predictions[judge][:, rows] = path[:, rows]

    errors = np.abs(predictions - y)
    counts = np.maximum(np.isfinite(errors).sum(axis=2), 1)
    mae, rmse = np.nansum(errors, axis=2) / counts, np.sqrt(np.nansum(errors**2, axis=2) / counts)
    curves = rmse if by_rmse else mae
    chosen = np.argmax(curves <= AS_GOOD * curves.min(axis=1, keepdims=True) + ROUNDING * y.std(), axis=1)
    held_out = np.full(len(known), np.nan)
    held_out[known] = predictions[final, chosen[blocks], np.arange(len(y))]
    judges = np.arange(final + 1)
    return mae[judges, chosen], rmse[judges, chosen], chosen + (model.components or 1), held_out


def _paths(model: Model, z: np.ndarray, y: np.ndarray, fitted: np.ndarray, most: int) -> Iterator[np.ndarray]:
    """For each mask of rows to fit on, the predictions of all the rows at each complexity."""
    if model.components:
        for rows in fitted:
            yield model.fit(z[rows], y[rows, None], model.components).predict(z, model.components).T
    elif len(fitted):
        for batch in np.array_split(fitted, -(-fitted.size // BATCH)):
            yield from np.stack(list(pls_predictions(z, y, batch, most)), axis=1)
