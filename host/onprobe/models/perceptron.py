"""A network of one hidden layer, on any features: `Perceptron.fit(x.values, y).lower(x)` for a Signal x.

The weights decay in proportion to the noise that the fit leaves, so noisy targets get a smooth function and
exact ones a close fit. Counting the parameters that the data determine follows MacKay's evidence framework.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize

from onprobe.graph import Signal
from onprobe.graph.dense import ACTIVATIONS, SLOPES, forward

# Chosen by cross-validation on the NIRsoil training rows.
DECAY = 25.0  # times the variance of the noise, for a target of variance 1
FIRST_DECAY = 10.0  # times the variance that a straight line leaves
ROUNDS, ITERATIONS = 3, 80
# For each row. More would flatten a curve that no straight line follows, before it was found.
MOST_FIRST_DECAY, MOST_DECAY = 0.005, 0.05
MOST_COUNTED_ROWS = 250


@dataclass(frozen=True)
class Perceptron:
    """Two layers, which take the features and give the target in their own units."""

    matrices: list[np.ndarray]
    biases: list[np.ndarray]
    activation: str

    @classmethod
    def fit(
        cls,
        features: np.ndarray,
        target: np.ndarray,
        hidden: int = 16,
        activation: str = "tanh",
        seed: int = 0,
        emphasis: np.ndarray | None = None,
        members: int = 1,
    ) -> "Perceptron":
        """`features` are finite, one row a sample. The same arguments give the same network.

        Each feature is scaled to the spread in `emphasis`, by default equal; decay bears less on a wider one.
        The mean of `members` fits from different starts is one network, with that many times the units.
        """
        centre, spreads = features.mean(axis=0), features.std(axis=0)
        varies = spreads > 1e-12 * np.abs(centre)
        wanted = np.ones(len(centre)) if emphasis is None else emphasis / np.sqrt(np.mean(emphasis**2))
        gains = np.where(varies, wanted / np.where(varies, spreads, 1), 0)
        x = np.column_stack([(features - centre) * gains, np.ones(len(features))])
        level, spread = target.mean(), target.std()

        # A sigmoid is a tanh on other scales, and one decay suits both.
        fitted_as = "relu" if activation == "relu" else "tanh"
        problem = _Problem(x, (target - level) / (spread or 1), hidden, fitted_as)
        inners, outers, offsets = zip(*problem.solutions(seed, members), strict=True)
        inner, outer, offset = np.hstack(inners), np.concatenate(outers) / members, np.mean(offsets)
        if activation == "sigmoid":
            inner, outer, offset = 2 * inner, 2 * outer, offset - outer.sum()
        first = inner[:-1].T * gains
        return cls(
            [first, spread * outer[None]],
            [inner[-1] - first @ centre, np.array([spread * offset + level])],
            activation,
        )

    def predict(self, features: np.ndarray) -> np.ndarray:
        return forward(features, self.matrices, self.biases, self.activation)[:, 0]

    def lower(self, features: Signal) -> Signal:
        """One number. The graph keeps the float network, and the compiler makes integers of it."""
        return features.derive("network", 1, **vars(self))


@dataclass(frozen=True)
class _Problem:
    """Least squares with decay. The last column of `x` is ones."""

    x: np.ndarray
    y: np.ndarray
    hidden: int
    activation: str

    def solutions(self, seed: int, count: int) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
        """The first fit sets the decay of each round, and the others follow it."""
        (rows, width), random = self.x.shape, np.random.RandomState(seed)  # a frozen stream
        left = self.y - self.x @ np.linalg.lstsq(self.x, self.y)[0]
        decays = [min(FIRST_DECAY * (left @ left) / max(1, rows - width), MOST_FIRST_DECAY * rows)]
        options = {"maxiter": ITERATIONS, "ftol": 1e-12}
        for _ in range(count):
            inner = random.normal(0, 0.5 / np.sqrt(width), width * self.hidden)
            weights = np.concatenate([inner, random.normal(0, 0.5 / np.sqrt(self.hidden), self.hidden), [0]])
            for turn in range(ROUNDS):
                if turn == len(decays):
                    decays.append(min(DECAY * self._noise(weights, decays[-1]), MOST_DECAY * rows))
                weights = minimize(self._loss, weights, (decays[turn],), "L-BFGS-B", True, options=options).x
            yield self._parts(weights)

    def _parts(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        return (
            weights[: -self.hidden - 1].reshape(-1, self.hidden),
            weights[-self.hidden - 1 : -1],
            weights[-1],
        )

    def _run(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The errors, the hidden units, and the slope of the result against each unit's input."""
        inner, outer, offset = self._parts(weights)
        units = ACTIVATIONS[self.activation](self.x @ inner)
        return units @ outer + offset - self.y, units, outer * SLOPES[self.activation](units)

    def _loss(self, weights: np.ndarray, decay: float) -> tuple[float, np.ndarray]:
        errors, units, slopes = self._run(weights)
        decaying = np.append(weights[:-1], 0.0)
        pull = np.concatenate(
            [(self.x.T @ (errors[:, None] * slopes)).ravel(), errors @ units, [errors.sum()]]
        )
        return (errors @ errors + decay * decaying @ decaying) / 2, pull + decay * decaying

    def _noise(self, weights: np.ndarray, decay: float) -> float:
        """The variance of the errors, allowing for the degrees of freedom that the fit has used."""
        errors, units, slopes = self._run(weights)
        some = np.linspace(0, len(errors) - 1, min(len(errors), MOST_COUNTED_ROWS)).astype(int)
        x, units, slopes = self.x[some], units[some], slopes[some]
        gram = (x @ x.T) * (slopes @ slopes.T) + units @ units.T
        strengths = np.maximum(np.linalg.eigvalsh(gram), 0) * len(errors) / len(some)
        used = np.sum(strengths / (strengths + decay + 1e-9))
        return float(errors @ errors / max(1, len(errors) - 1 - used))
