"""Take the wrappers off a fitted estimator, and leave its steps in the order in which they run."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from sklearn.compose import TransformedTargetRegressor
from sklearn.frozen import FrozenEstimator
from sklearn.pipeline import Pipeline


@dataclass(frozen=True)
class Part:
    """`path` is the estimator's name as `set_params` spells it."""

    path: str
    estimator: Any

    @property
    def kind(self) -> str:
        return type(self.estimator).__name__

    @property
    def label(self) -> str:
        return f"step {self.path!r} ({self.kind})" if self.path else self.kind

    def child(self, name: str, estimator: Any) -> "Part":
        return Part(f"{self.path}__{name}" if self.path else name, estimator)


@dataclass(frozen=True)
class Chain:
    """`steps` transform, `model` predicts, and the `inverses` take the prediction back to the user's scale."""

    steps: list[Part]
    model: Part
    inverses: list[Part]

    @classmethod
    def of(cls, whole: Part) -> "Chain":
        *steps, last = list(flattened(whole)) or [whole]
        if not isinstance(last.estimator, TransformedTargetRegressor):
            return cls(steps, last, [])
        inner = cls.of(last.child("regressor", last.estimator.regressor_))
        forwards = list(flattened(last.child("transformer", last.estimator.transformer_)))
        return cls(steps + inner.steps, inner.model, inner.inverses + forwards[::-1])


def unwrapped(estimator: Any) -> Any:
    """What a search chose, or what a FrozenEstimator holds."""
    if isinstance(estimator, FrozenEstimator):
        return unwrapped(estimator.estimator)
    return unwrapped(estimator.best_estimator_) if hasattr(estimator, "best_estimator_") else estimator


def flattened(part: Part) -> Iterator[Part]:
    estimator = unwrapped(part.estimator)
    if isinstance(estimator, Pipeline):
        for name, step in estimator.steps:
            yield from flattened(part.child(name, step))
    elif not (estimator is None or (isinstance(estimator, str) and estimator == "passthrough")):
        yield Part(part.path, estimator)
