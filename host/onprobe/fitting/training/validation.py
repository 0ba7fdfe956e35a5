"""Cross-validation. Every fitted step is fitted again inside each fold, so nothing leaks from the rows held out."""

from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np
from joblib import Parallel, delayed
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController
from tqdm import tqdm

from onprobe.calibration.instrument_drift import Drift
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError
from onprobe.graph import Signal
from onprobe.graph.signal import input_matrix
from onprobe.models import Model
from onprobe.models.factors import AS_GOOD, MOST_SEARCHED
from onprobe.models.model import Space
from onprobe.recipes.recipe import Recipe


class Fitted:
    """The models of all the targets: one for each, or one for all."""

    def __init__(self, model: Model, z: np.ndarray, y: np.ndarray, folds: np.ndarray | None = None) -> None:
        self.model, self.most = model, model.components or MOST_SEARCHED
        columns = list(range(y.shape[1]))
        self.groups = [columns] if model.joint else [[column] for column in columns]
        known = [np.isfinite(y[:, group]).all(axis=1) for group in self.groups]
        if min(map(np.sum, known)) < 2:
            raise InputError(
                "a fold is left with under 2 reference values for a target; use more folds or more samples"
            )
        self.fits = [
            (model if folds is None else model.knowing(folds[rows])).fit(
                z[rows], y[rows][:, group], self.most
            )
            for group, rows in zip(self.groups, known, strict=True)
        ]
        self._shared = model.shared_space(z, self.most) if len(self.fits) > 1 else None

    def predict(self, z: np.ndarray, complexity: int) -> np.ndarray:
        return np.hstack([fit.predict(z, complexity) for fit in self.fits])

    def lower(self, z: Signal, complexities: list[int]) -> list[Signal]:
        pairs = zip(self.fits, self.groups, strict=True)
        return [value for fit, group in pairs for value in fit.lower(z, complexities[group[0]])]

    def subspace(self, complexities: list[int]) -> Space:
        if self._shared:
            return self._shared.first(max(complexities) if self.model.has_factors else self.most)
        return self.fits[0].subspace(complexities[0])


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def fit_recipe(recipe: Recipe, spectra: Spectra, y: np.ndarray, folds: np.ndarray) -> tuple[Fitted, Signal]:
    """The model, and its input. The steps learn from the spectra alone, and the model from drifted copies too."""
    with _thread_pools().limit(limits=1):  # sums are then made in the same order on every machine and worker
        model, z = recipe.model.taking(recipe.trace(spectra, y, folds))
        values, rows = z.values, np.arange(len(y))
        if copies := Drift.read(recipe.input.drift, spectra.axis).copies(spectra):
            values = np.vstack([values, *_inputs_of(z, recipe, copies)])
            usable = np.isfinite(values).all(axis=1)
            values, rows = values[usable], np.tile(rows, 1 + len(copies))[usable]
        return Fitted(model, values, y[rows], folds[rows]), z


def _inputs_of(z: Signal, recipe: Recipe, copies: list[Spectra]) -> list[np.ndarray]:
    graph = z.tracer.graph({"z": z}) if copies else None
    return [graph.run(input_matrix(copy, recipe.extras))[0]["z"] for copy in copies] if graph else []


@dataclass(frozen=True)
class Validation:
    """`curves` is the RMSE of each target (a column) at complexity 1, 2, ... The rest is at the chosen ones.

    `beside` has the held-out values of what the steps give beside the spectrum, named as in `Tracer.outputs`.
    `drifted` and `drifted_distances` repeat `predictions` and `distances` for each corner of the recipe's drift.
    """

    complexities: list[int]
    curves: np.ndarray
    predictions: np.ndarray
    distances: np.ndarray
    beside: dict[str, np.ndarray]
    flags: np.ndarray  # that the steps raise on each held-out row
    drifted: np.ndarray
    drifted_distances: np.ndarray


class _Fold(NamedTuple):
    """`z` is (1 + corners, rows, channels), and `paths` (complexities, 1 + corners, rows, targets)."""

    held: np.ndarray
    fitted: Fitted
    z: np.ndarray
    paths: np.ndarray
    beside: dict[str, np.ndarray]
    flags: np.ndarray


def _without(
    held: np.ndarray, recipe: Recipe, spectra: Spectra, y: np.ndarray, folds: np.ndarray, most: int
) -> _Fold:
    fitted, z = fit_recipe(recipe, spectra.rows(~held), y[~held], folds[~held])
    unseen = spectra.rows(held)
    with _thread_pools().limit(limits=1):
        outputs, flags = z.tracer.graph(z.tracer.outputs(z)).run(input_matrix(unseen, recipe.extras))
        corners = Drift.read(recipe.input.drift, spectra.axis).corners(unseen)
        inputs = np.array([outputs.pop("z"), *_inputs_of(z, recipe, corners)])
        paths = np.array([[fitted.predict(one, k) for one in inputs] for k in range(1, most + 1)])
    return _Fold(held, fitted, inputs, paths, outputs, flags)


def cross_validate(
    recipe: Recipe, spectra: Spectra, y: np.ndarray, folds: np.ndarray, whole: Fitted, jobs: int | None = None
) -> Validation:
    """`whole` is the fit to all the rows; it bounds the complexity. `jobs` joblib workers share the folds."""
    most, numbers = max(fit.most for fit in whole.fits), np.unique(folds)
    streams = get_active_backend()[0].supports_return_generator
    parallel = Parallel(jobs, prefer="threads", return_as="generator" if streams else "list")
    with _thread_pools().limit(limits=1):  # workers that are threads share this process's setting
        running = parallel(
            delayed(_without)(folds == fold, recipe, spectra, y, folds, most) for fold in numbers
        )
        parts = list(tqdm(running, "cross-validation", len(numbers), leave=False, delay=1, disable=None))
    order = np.argsort(np.concatenate([np.flatnonzero(part.held) for part in parts]))
    paths = np.concatenate([part.paths for part in parts], axis=2)[:, :, order]

    # A model that is to tolerate drift is chosen by its errors with and without it.
    curves = np.sqrt(np.nanmean((paths - y) ** 2, axis=(1, 2)))
    complexities = []
    for fit, group in zip(whole.fits, whole.groups, strict=True):
        errors = np.sqrt(np.mean((curves[: fit.most, group] / np.nanstd(y[:, group], axis=0)) ** 2, axis=1))
        simplest = int(np.argmax(errors <= AS_GOOD * errors.min() + 1e-9)) + 1
        complexities += [min(recipe.model.components or simplest, fit.most)] * len(group)

    spaces = [(part.fitted.subspace(complexities), part.z) for part in parts]
    distances = np.concatenate([[space.distances(one) for one in z] for space, z in spaces], axis=1)[:, order]
    values = np.stack([paths[k - 1, :, :, column] for column, k in enumerate(complexities)], axis=2)
    beside = {
        name: np.concatenate([part.beside[name][:, 0] for part in parts])[order] for name in parts[0].beside
    }
    flags = np.concatenate([part.flags for part in parts])[order]
    return Validation(complexities, curves, values[0], distances[0], beside, flags, values[1:], distances[1:])
