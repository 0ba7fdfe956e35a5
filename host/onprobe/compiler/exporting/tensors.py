"""The few tensor operations that both formats have. A vector has the shape [1, n]."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import numpy as np

FLOAT, INT, BOOL = np.dtype("<f4"), np.dtype("<i4"), np.dtype(bool)
_serials = count()


@dataclass(frozen=True, eq=False)
class Tensor:
    op: str
    shape: tuple[int, ...]
    dtype: np.dtype = FLOAT
    inputs: tuple["Tensor", ...] = field(default=(), repr=False)
    settings: Mapping[str, Any] = field(default_factory=dict, repr=False)
    serial: int = field(default_factory=_serials.__next__)

    @property
    def size(self) -> int:
        return self.shape[-1]


@dataclass(frozen=True)
class Model:
    inputs: Mapping[str, Tensor]
    outputs: Mapping[str, Tensor]

    @property
    def steps(self) -> list[Tensor]:
        """What the outputs need, each after its own inputs."""
        needed, pending = set[Tensor](), list(self.outputs.values())
        while pending:
            if (tensor := pending.pop()) not in needed:
                needed.add(tensor)
                pending += tensor.inputs
        return sorted(needed - set(self.inputs.values()), key=lambda tensor: tensor.serial)


def constant(numbers: Any, dtype: np.dtype = FLOAT) -> Tensor:
    with np.errstate(over="ignore"):
        array = np.atleast_2d(numbers).astype(dtype)
    return Tensor("constant", array.shape, dtype, settings={"array": array})


def each(op: str, *operands: Tensor | float) -> Tensor:
    """An operation on each number, with NumPy's broadcasting."""
    inputs = tuple(x if isinstance(x, Tensor) else constant(x) for x in operands)
    dtype = BOOL if op in ("at_least", "at_most") else INT if op == "to_int" else inputs[-1].dtype
    return Tensor(op, np.broadcast_shapes(*(x.shape for x in inputs)), dtype, inputs)


def reduced(name: str, x: Tensor) -> Tensor:
    """The sum, max or min along the last axis."""
    if name == "min":
        return each("multiply", reduced("max", each("multiply", x, -1)), -1)
    return Tensor(name, (*x.shape[:-1], 1), FLOAT, (x,)) if x.size > 1 else x


def joined(parts: list[Tensor]) -> Tensor:
    whole = parts[0]
    for part in parts[1:]:  # two at a time, because TFLite Micro joins at most ten
        whole = Tensor("join", (1, whole.size + part.size), FLOAT, (whole, part))
    return whole


def taken(x: Tensor, columns: np.ndarray | list[int]) -> Tensor:
    if (np.diff(columns) != 1).any():
        return reshaped(gathered(x, constant(columns, INT)), 1, len(columns))
    return Tensor("slice", (1, len(columns)), FLOAT, (x,), {"start": int(columns[0])})


def gathered(x: Tensor, indices: Tensor) -> Tensor:
    """The numbers of `x` at `indices`, in the shape of those."""
    return Tensor("gather", indices.shape, FLOAT, (reshaped(x, x.size), indices))


def reshaped(x: Tensor, *shape: int) -> Tensor:
    return x if x.shape == shape else Tensor("reshape", shape, x.dtype, (x,))
