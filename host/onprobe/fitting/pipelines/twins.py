"""Cross-validate a pipeline by fitting its twins."""

from copy import copy
from inspect import signature
from typing import Any

import numpy as np
from chemotools.feature_selection import SRSelector, VIPSelector
from sklearn.base import BaseEstimator, TransformerMixin, clone
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import FeatureUnion, Pipeline
from tqdm import tqdm

from onprobe.errors import InputError
from onprobe.fitting.pipelines.chain import Chain, Part, unwrapped
from onprobe.fitting.pipelines.foreign import as_fitted, quietly, summary
from onprobe.fitting.pipelines.space import Space

OTHER_SPECTRA = {"X_source", "X_external"}  # without them, such a step would refit as the identity


def cross_validate(
    pipeline: Any, spectra: np.ndarray, y: np.ndarray, folds: np.ndarray, principal: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's predictions, and its T² and Q, from a twin that has not seen it."""
    predictions, distances = np.empty(y.shape), np.empty((len(y), 2))
    for fold in tqdm(np.unique(folds), "cross-validation", leave=False, delay=1, disable=None):
        held = folds == fold
        seen = y[~held, 0] if y.shape[1] == 1 and not _needs_columns(pipeline) else y[~held]
        try:
            with quietly():
                refitted = twin(pipeline, predicts=True)
                refitted.fit(as_fitted(pipeline, spectra[~held]), seen)
                predicted = refitted.predict(as_fitted(pipeline, spectra[held]))
                predictions[held] = np.reshape(predicted, (held.sum(), -1))
        except Exception as error:
            raise InputError(
                f"the interval comes from cross-validation, and a copy of the pipeline could not be fitted to "
                f"{np.sum(~held)} of the {len(y)} spectra ({summary(error)})"
            ) from error
        chain = Chain.of(Part("", refitted))
        distances[held] = Space.of(chain, spectra[~held], principal).distances(chain, spectra[held])
    return predictions, distances


def twin(fitted: Any, predicts: bool = False) -> Any:
    """A copy to fit again. A step that was fitted on other spectra than the calibration's stays as it is."""
    if fitted is None or isinstance(fitted, str) or (isinstance(fitted, FrozenEstimator) and not predicts):
        return fitted
    fitted = unwrapped(fitted)
    if isinstance(fitted, Pipeline):
        last = fitted.steps[-1][0]
        steps = [(name, twin(step, predicts and name == last)) for name, step in fitted.steps]
        return copy(fitted).set_params(steps=steps, memory=None, verbose=False)
    if isinstance(fitted, FeatureUnion):
        return copy(fitted).set_params(**{name: twin(step) for name, step in fitted.transformer_list})
    if isinstance(fitted, ColumnTransformer):
        return copy(fitted).set_params(**{name: twin(step) for name, step, _ in fitted.transformers_})
    if isinstance(fitted, TransformedTargetRegressor):
        return copy(fitted).set_params(regressor=twin(fitted.regressor_, predicts=True))
    if isinstance(fitted, VIPSelector | SRSelector):
        return Reselector(FrozenEstimator(fitted))
    if getattr(fitted, "prefit", False) or OTHER_SPECTRA & set(signature(fitted.fit).parameters):
        return FrozenEstimator(fitted)
    return clone(fitted, safe=False)


class Reselector(TransformerMixin, BaseEstimator):
    """A selector that reads a fitted PLS model. That model has seen every reference value, so it is refitted too."""

    def __init__(self, frozen: FrozenEstimator) -> None:
        self.frozen = frozen

    def fit(self, X: Any, y: Any) -> "Reselector":
        selector = self.frozen.estimator
        model = twin(selector.model, predicts=True).fit(np.array(X), y)
        self.selector_ = type(selector)(**selector.get_params(deep=False) | {"model": model}).fit(np.array(X))
        return self

    def transform(self, X: Any) -> Any:
        return self.selector_.transform(np.array(X))


def _needs_columns(pipeline: Any) -> bool:
    """A multi-task model refuses a flat y, even for one target."""
    return "Multi" in Chain.of(Part("", pipeline)).model.kind
