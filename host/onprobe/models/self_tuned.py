"""What ridge, the Gaussian process and the blend share: they tune themselves, on folds inside their own rows."""

from dataclasses import dataclass, field, replace
from typing import Any, Protocol

import numpy as np

from onprobe.calibration.diagnostics import Subspace
from onprobe.graph import Signal
from onprobe.models.model import Model, Space

MOST_WATCHED, ROWS_PER_WATCHED = 20, 4  # principal components for T² and Q
FEW_ROWS = 50  # with fewer, a fifth of them is too much to hold out


class Predictor(Protocol):
    """One target's fitted model."""

    def predict(self, z: np.ndarray) -> np.ndarray: ...

    def lower(self, z: Signal) -> Signal: ...


@dataclass(frozen=True)
class TunedFit:
    predictors: list[Predictor]
    space: Space
    most: int = 1

    def predict(self, z: np.ndarray, complexity: int) -> np.ndarray:
        return np.column_stack([predictor.predict(z) for predictor in self.predictors])

    def lower(self, z: Signal, complexity: int) -> list[Signal]:
        return [predictor.lower(z) for predictor in self.predictors]

    def subspace(self, complexity: int) -> Space:
        return self.space


@dataclass
class SelfTuned(Model):
    """T² and Q come from principal components. Targets fitted jointly share their rows and nothing else."""

    has_factors = False

    folds: Any = field(default=None, repr=False, compare=False, kw_only=True, metadata={"recipe": False})

    def knowing(self, folds: np.ndarray) -> Model:
        return replace(self, folds=folds)

    def shared_space(self, z: np.ndarray, most: int) -> Space:
        return Subspace.principal(z, self.components or watched_components(*z.shape))

    def fit(self, z: np.ndarray, y: np.ndarray, most: int) -> TunedFit:
        folds = _inner_folds(self.folds, len(z))
        return TunedFit([self.fit_target(z, column, folds) for column in y.T], self.shared_space(z, most))

    def fit_target(self, z: np.ndarray, y: np.ndarray, folds: np.ndarray) -> Predictor:
        raise NotImplementedError


def watched_components(rows: int, channels: int) -> int:
    """Few enough to be well known from the rows, and to leave Q something to measure."""
    return max(1, min(MOST_WATCHED, max(3, rows // ROWS_PER_WATCHED), rows - 2, (channels + 1) // 2))


def rmse(errors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.mean(errors**2, axis=-1))


def _inner_folds(outer: np.ndarray | None, rows: int) -> np.ndarray:
    """Runs of whole outer folds, so that they keep groups and time order. Failing those, runs of rows."""
    units = (
        np.arange(rows) if outer is None or not np.ptp(outer) else np.unique(outer, return_inverse=True)[1]
    )
    count = units.max() + 1
    return units * min(count, 10 if rows < FEW_ROWS else 5) // count
