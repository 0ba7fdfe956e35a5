"""What a table's checks see. No result shows it, so the error budget alone would not protect a guard."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from onprobe_edge.engine.batch import Batch, BatchEngine
from onprobe_edge.image import Operation
from onprobe_shared import opcodes

TOLERANCE = 0.05  # of what a guard sees, or of its limit where that is larger


class Check(NamedTuple):
    """`seen` has a number for each spectrum, and `limit` is the bound that lies nearer to zero."""

    limit: float
    seen: np.ndarray

    def agrees_with(self, other: "Check") -> bool:
        allowed = TOLERANCE * np.maximum(np.abs(other.seen), abs(self.limit))
        return not (np.abs(self.seen - other.seen) > allowed).any()

    @property
    def at_limit(self) -> np.ndarray:
        near: np.ndarray = np.abs(np.abs(self.seen) - abs(self.limit)) <= TOLERANCE * abs(self.limit)
        return near


def run_watched(engine: BatchEngine, inputs: np.ndarray, flags: int) -> tuple[Batch, list[Check]]:
    """The readings, and each check of a single number that raises one of `flags`. It uses the engine up."""
    seen: dict[Operation, list[np.ndarray]] = {}

    def watched(step: Callable[[], Any], check: Operation) -> Callable[[], Any]:
        def both() -> Any:
            seen.setdefault(check, []).append(np.ravel(engine.values[check.a]).astype(float))
            return step()

        return both

    for at, operation in enumerate(engine.image.operations()):
        if (
            operation.code == opcodes.CHECK
            and flags >> operation.mode & 1
            and engine.image.length(operation.a) == 1
        ):
            engine.steps[at] = watched(engine.steps[at], operation)
    batch = engine.run_batch(inputs)
    return batch, [Check(min(op.p, op.q, key=abs), np.concatenate(x)) for op, x in seen.items()]
