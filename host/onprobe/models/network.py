"""PLS or PCA scores into a small network."""

from dataclasses import dataclass
from numbers import Integral
from typing import Literal

import numpy as np
from scipy.linalg import solve_triangular

from onprobe.calibration.diagnostics import Subspace
from onprobe.errors import InputError
from onprobe.graph import Signal
from onprobe.models.factors import PCR, PLS, FactorFit
from onprobe.models.model import Model
from onprobe.models.perceptron import Perceptron

LADDER = (1, 2, 3, 4, 6, 8, 12, 16, 20, 25, 30)  # the numbers of scores that cross-validation tries
MOST_HIDDEN = 256
RANGES = {"hidden": (1, MOST_HIDDEN), "members": (1, 16), "seed": (0, 2**32 - 1)}


@dataclass
class Network(Model):
    """`components` scores into `hidden` units, fitted from `members` starts and averaged.

    Targets fitted jointly share the scores, not the units.
    """

    kind = "network"

    scores: Literal["pls", "pca"] = "pls"
    hidden: int = 16
    members: int = 3
    activation: Literal["tanh", "sigmoid", "relu"] = "tanh"
    seed: int = 0

    def __post_init__(self) -> None:
        for name, (least, most) in RANGES.items():
            if isinstance(value := getattr(self, name), Integral) and not least <= int(value) <= most:
                raise InputError(f"{name} must be from {least} to {most}, not {value}")

    def fit(self, z: np.ndarray, y: np.ndarray, most: int) -> "NetworkFit":
        return NetworkFit(self, (PLS if self.scores == "pls" else PCR)().fit(z, y, most), z, y)


class NetworkFit:
    """Each number of scores needs networks of its own, so they are fitted when they are first asked for."""

    def __init__(self, model: Network, factors: FactorFit, z: np.ndarray, y: np.ndarray) -> None:
        self.model, self.factors, self.y, self.most = model, factors, y, factors.most
        # Rows that give uncorrelated scores of variance 1.
        self.rotation = solve_triangular(factors.triangle, factors.directions, trans="T") * np.sqrt(len(z))
        self.scores = (z - factors.centre) @ self.rotation.T
        self._fitted: dict[int, list[Perceptron]] = {}

    def networks(self, count: int) -> list[Perceptron]:
        if count not in self._fitted:
            # Each score keeps its own spread, so the weak and noisy ones feel the decay most.
            model, emphasis = self.model, np.abs(np.diag(self.factors.triangle)[:count])
            settings = (model.hidden, model.activation, model.seed, emphasis, model.members)
            self._fitted[count] = [Perceptron.fit(self.scores[:, :count], y, *settings) for y in self.y.T]
        return self._fitted[count]

    def predict(self, z: np.ndarray, complexity: int) -> np.ndarray:
        """Between two rungs of the ladder, the lower one answers; so cross-validation chooses a rung."""
        if not self.most:
            return np.tile(self.factors.y_centre, (len(z), 1))
        count = self.most if complexity >= self.most else max(k for k in LADDER if k <= complexity)
        scores = (z - self.factors.centre) @ self.rotation[:count].T
        return np.column_stack([network.predict(scores) for network in self.networks(count)])

    def lower(self, z: Signal, complexity: int) -> list[Signal]:
        count = min(complexity, self.most)
        scores = (z - self.factors.centre).map(self.rotation[:count])
        return [network.lower(scores) for network in self.networks(count)]

    def subspace(self, complexity: int) -> Subspace:
        return self.factors.subspace(complexity)
