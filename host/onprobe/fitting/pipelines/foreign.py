"""Call other people's estimators: on a copy of the data, in the form that they were fitted on."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import numpy as np
from scipy import sparse

from onprobe.errors import InputError


class NotCompilable(Exception):
    """Why a step has no exact form on the probe. Whoever knows the step's name turns it into an InputError."""


@contextmanager
def blamed(label: str) -> Iterator[None]:
    try:
        yield
    except NotCompilable as reason:
        raise InputError(f"{label} cannot be compiled: {reason}") from reason.__cause__


@contextmanager
def quietly() -> Iterator[None]:
    """Warnings about our trial inputs, or about each fold, would only mislead."""
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        yield


def as_fitted(estimator: Any, values: np.ndarray) -> Any:
    """A copy, because some steps work in place; with its column names, if `estimator` had them."""
    names = getattr(estimator, "feature_names_in_", None)
    if names is not None and find_spec("pandas"):
        return import_module("pandas").DataFrame(values, columns=names, copy=True)
    if names is not None and find_spec("polars"):
        return import_module("polars").DataFrame(np.array(values), schema=list(names), orient="row")
    return np.array(values)


def call(estimator: Any, method: str, values: np.ndarray) -> np.ndarray:
    """The method's result, one row an input. It stays float32 if that is what the estimator works in."""
    try:
        with quietly():
            result = getattr(estimator, method)(as_fitted(estimator, values))
            result = np.asarray(result.toarray() if sparse.issparse(result) else result)
            result = result if result.dtype == np.float32 else result.astype(float)
    except Exception as error:
        raise NotCompilable(f"its {method} raised {summary(error)}") from error
    if result.shape[:1] != (len(values),) or not result.size:
        raise NotCompilable(f"its {method} gives shape {result.shape} for {len(values)} spectra")
    return result.reshape(len(values), -1)


def summary(error: Exception) -> str:
    first_line = str(error).strip().partition("\n")[0]
    return f"{type(error).__name__}: {first_line[:300]}"
