"""Cross-validation. Every fitted step is fitted again inside each fold, so nothing leaks from the rows held out."""

from dataclasses import dataclass

import numpy as np
from tqdm import tqdm

from onprobe.calibration.diagnostics import Subspace
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError
from onprobe.graph import Signal
from onprobe.graph.signal import input_matrix
from onprobe.models import Model
from onprobe.recipes.recipe import Recipe

MOST_SEARCHED = 30
AS_GOOD = 1.02  # an error within this factor of the least counts as equal, and the simpler model wins


class Fitted:
    """The models of all the targets: one for each, or one for all.

    Separate models share no space of their own, so their T² and Q come from principal components.
    """

    def __init__(self, model: Model, z: np.ndarray, y: np.ndarray) -> None:
        self.most = model.components or MOST_SEARCHED
        columns = list(range(y.shape[1]))
        self.groups = [columns] if model.joint else [[column] for column in columns]
        known = [np.isfinite(y[:, group]).all(axis=1) for group in self.groups]
        if min(map(np.sum, known)) < 2:
            raise InputError(
                "a fold is left with under 2 reference values for a target; use more folds or more samples"
            )
        self.fits = [
            model.fit(z[rows], y[rows][:, group], self.most)
            for group, rows in zip(self.groups, known, strict=True)
        ]
        self._principal = Subspace.principal(z, self.most) if len(self.fits) > 1 else None

    def predict(self, z: np.ndarray, complexity: int) -> np.ndarray:
        return np.hstack([fit.predict(z, complexity) for fit in self.fits])

    def lower(self, z: Signal, complexities: list[int]) -> list[Signal]:
        pairs = zip(self.fits, self.groups, strict=True)
        return [value for fit, group in pairs for value in fit.lower(z, complexities[group[0]])]

    def subspace(self, complexities: list[int]) -> Subspace:
        return (
            self._principal.first(max(complexities))
            if self._principal
            else self.fits[0].subspace(complexities[0])
        )


@dataclass(frozen=True)
class Validation:
    """`curves` is the RMSE of each target (a column) at complexity 1, 2, ... The rest is at the chosen ones.

    `beside` has the held-out values of what the steps give beside the spectrum, named as in `Tracer.outputs`.
    """

    complexities: list[int]
    curves: np.ndarray
    predictions: np.ndarray
    distances: np.ndarray
    beside: dict[str, np.ndarray]
    flags: np.ndarray  # that the steps raise on each held-out row


def cross_validate(
    recipe: Recipe, spectra: Spectra, y: np.ndarray, folds: np.ndarray, whole: Fitted, curve: bool = True
) -> Validation:
    """`whole` is the fit to all the rows; it bounds the complexity. Without `curve`, only that one is tried."""
    most = max(fit.most for fit in whole.fits)
    tried = range(1 if curve else most, most + 1)
    paths, parts = np.empty((most, *y.shape)), []
    beside: dict[str, np.ndarray] = {}
    flags = np.zeros(len(y), int)
    for fold in tqdm(np.unique(folds), "cross-validation", leave=False, delay=1, disable=None):
        held = folds == fold
        model, z = recipe.model.taking(recipe.trace(spectra.rows(~held), y[~held], folds[~held]))
        graph = z.tracer.graph(z.tracer.outputs(z))
        outputs, flags[held] = graph.run(input_matrix(spectra.rows(held), recipe.extras))
        z_held = outputs.pop("z")
        for name, values in outputs.items():
            beside.setdefault(name, np.full(len(y), np.nan))[held] = values[:, 0]
        fitted = Fitted(model, z.values, y[~held])
        paths[:, held] = [fitted.predict(z_held, complexity) for complexity in tried]
        parts.append((held, fitted, z_held))

    curves = np.sqrt(np.nanmean((paths - y) ** 2, axis=1))
    complexities = []
    for fit, group in zip(whole.fits, whole.groups, strict=True):
        errors = np.sqrt(np.mean((curves[: fit.most, group] / np.nanstd(y[:, group], axis=0)) ** 2, axis=1))
        simplest = int(np.argmax(errors <= AS_GOOD * errors.min() + 1e-9)) + 1
        complexities += [recipe.model.components or simplest] * len(group)

    distances = np.empty((len(y), 2))
    for held, fitted, z_held in parts:
        distances[held] = fitted.subspace(complexities).distances(z_held)
    predictions = np.column_stack([paths[k - 1, :, column] for column, k in enumerate(complexities)])
    return Validation(
        complexities, curves if curve else np.empty((0, 0)), predictions, distances, beside, flags
    )
