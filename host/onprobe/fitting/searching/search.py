"""Run the trials, choose a recipe, and say how well choosing in this way predicts."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from joblib import Parallel, delayed, effective_n_jobs
from joblib.parallel import get_active_backend
from tqdm import tqdm

from onprobe.calibration.fitted import method_of
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError
from onprobe.fitting.searching.candidates import candidates
from onprobe.fitting.searching.trials import ROUNDING, Trial, blocks_of, thread_pools, try_candidate
from onprobe.fitting.training.folds import is_series
from onprobe.fitting.training.validation import AS_GOOD
from onprobe.recipes.recipe import Recipe
from onprobe_shared.layout import MAX_LENGTH

log = logging.getLogger("onprobe")

MOST_ROWS, MOST_VALUES, MOST_ROWS_BY_FOLDS = 50_000, 50_000_000, 500_000
FEWEST_FOLDS = 3  # one to hold out, and two to cross-validate on
# A series drifts out of its calibration, where a network levels off and a line carries on. So it must gain more.
NETWORK_IN_A_SERIES = 1.2
WORTH_WORKERS = 200_000  # values × targets; less is searched sooner than the workers would start


@dataclass(frozen=True)
class Search:
    """`held_out` has nested predictions: each row's comes from a recipe that was chosen without it."""

    recipe: Recipe
    held_out: np.ndarray | None = None
    details: dict[str, Any] = field(default_factory=dict)


def check_request(rows: int, channels: int, folds: int, jobs: int | None) -> None:
    if jobs == 0:
        raise InputError("jobs must be 1 or more, or -1 for every core")
    if channels > MAX_LENGTH:
        raise InputError(
            f"a probe takes at most {MAX_LENGTH:,} channels, not {channels:,}, so no recipe would compile; "
            "bin the spectra first with `onprobe preprocess`, or give a recipe to work on the host alone"
        )
    remedy = "search a part of them (see `onprobe select`), and train on all with the recipe that it writes"
    if rows > MOST_ROWS or rows * channels > MOST_VALUES:
        raise InputError(
            f"the search takes at most {MOST_ROWS:,} spectra and {MOST_VALUES:,} values, "
            f"not {rows:,} spectra of {channels:,} channels; {remedy}"
        )
    if rows * min(folds, rows) > MOST_ROWS_BY_FOLDS:
        raise InputError(
            f"with {rows:,} spectra the search takes at most {MOST_ROWS_BY_FOLDS // rows} folds, not {folds}; "
            "use fewer, or give a recipe"
        )


def search(
    spectra: Spectra, names: Sequence[str], y: np.ndarray, folds: np.ndarray, plain: Recipe, jobs: int | None
) -> Search:
    """`y` is on the fitted scale, and `plain` is a recipe under which every row is usable."""
    if folds.max() + 1 < FEWEST_FOLDS:
        log.warning("A search needs %d folds or more to be checked, so this is plain PLS.", FEWEST_FOLDS)
        return Search(plain)
    bare = replace(spectra, properties={})  # less to send to the workers
    recipes = candidates(bare, plain, int(np.isfinite(y).sum(axis=0).min()))
    if len(recipes) > 1:
        log.info("No recipe was given, so %d are being tried.", len(recipes))
    tried = _run(recipes, bare, y, folds, jobs)
    recipes = [recipe for recipe, trial in zip(recipes, tried, strict=True) if trial]
    trials = [trial for trial in tried if trial]

    blocks = blocks_of(folds)
    handicap, spreads = NETWORK_IN_A_SERIES if is_series(spectra, folds) else 1.0, np.nanstd(y, axis=0)
    *inner, final = (_choose(recipes, trials, judge, spreads, handicap) for judge in range(blocks.max() + 2))
    held_out = np.empty_like(y)
    for block, choice in enumerate(inner):
        held_out[blocks == block] = trials[choice].held_out[blocks == block]
    table = [
        {
            "method": method_of(recipe.as_dict()),
            "recipe": recipe.as_dict(),
            "components": trial.components[-1].tolist(),
            "mae": trial.mae[-1].tolist(),
            "rmse": trial.rmse[-1].tolist(),
        }
        for recipe, trial in zip(recipes, trials, strict=True)
    ]
    line = f"Chosen from {len(table)} recipes. The cross-validation is nested: it repeats that choice."
    if len(table) == 1:
        line = "With so few rows or channels, only plain PLS was tried. The cross-validation is nested."
    details = {"targets": list(names), "candidates": table, "chosen": final, "inner": inner, "lines": [line]}
    return Search(_settled(recipes[final], trials[final], bare, y), held_out, {"search": details})


def _run(
    recipes: list[Recipe], spectra: Spectra, y: np.ndarray, folds: np.ndarray, jobs: int | None
) -> list[Trial | None]:
    if jobs is None and effective_n_jobs(None) == 1 and spectra.values.size * y.shape[1] >= WORTH_WORKERS:
        jobs = -1
    streams = get_active_backend()[0].supports_return_generator
    parallel = Parallel(jobs, return_as="generator" if streams else "list")
    with thread_pools().limit(limits=1):  # workers that are threads share this process's setting
        # Networks are last in the list and take longest, so they start first.
        results = parallel(delayed(try_candidate)(recipe, spectra, y, folds) for recipe in recipes[::-1])
        return list(tqdm(results, "search", len(recipes), leave=False, delay=1, disable=None))[::-1]


def _choose(
    recipes: list[Recipe], trials: list[Trial], judge: int, spreads: np.ndarray, handicap: float
) -> int:
    """The simplest of the best. Absolute errors decide, because a few wrong references would rule squared ones."""
    errors = np.exp([np.log(trial.mae[judge] / spreads + ROUNDING).mean() for trial in trials])
    networks = [recipe.model.kind == "network" for recipe in recipes]
    errors[networks] *= handicap

    def intricacy(at: int) -> tuple[bool, int, int]:
        treatments = sum(step.op in ("savgol", "snv") for step in recipes[at].steps)
        return networks[at], treatments, trials[at].components[judge].sum()

    return min(np.flatnonzero(errors <= AS_GOOD * errors.min()).tolist(), key=intricacy)


def _settled(recipe: Recipe, trial: Trial, spectra: Spectra, y: np.ndarray) -> Recipe:
    """The recipe with its number of factors, where one number serves."""
    if y.shape[1] > 1 and not recipe.model.components:
        return recipe
    count, z = int(trial.components[-1, 0]), recipe.trace(spectra).values
    for column in y.T:
        known = np.isfinite(column)
        count = min(count, recipe.model.fit(z[known], column[known, None], count).most)
    return replace(recipe, model=replace(recipe.model, components=max(1, count)))
