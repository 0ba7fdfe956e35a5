"""Write a method as its formula. Arithmetic on a Signal adds nodes to the graph and runs them on the training rows."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import sparse

from onprobe.data.spectra import Spectra
from onprobe.errors import InputError
from onprobe.graph.nodes import Graph, Node, evaluate, linear, picking
from onprobe.graph.prune import demand, prune
from onprobe_edge.engine import LARGEST


def input_matrix(spectra: Spectra, extras: Sequence[str]) -> np.ndarray:
    """What a graph takes: each spectrum, followed by the other measurements that it names."""
    return np.column_stack([spectra.values, *map(spectra.numbers, extras)]) if extras else spectra.values


@dataclass(frozen=True)
class SideResult:
    """A number that a step gives beside the model's targets. `column` holds its measured values, if any."""

    value: "Signal"
    unit: str
    column: str
    library: Mapping[str, Any] | None  # of a label: see `calibration.labels`


class Tracer:
    """Builds one graph from training rows. `references` has a column for each target, for supervised steps.

    `folds` has each row's fold in the cross-validation, if there is one.
    """

    def __init__(
        self,
        spectra: Spectra,
        extras: Sequence[str] = (),
        references: np.ndarray | None = None,
        folds: np.ndarray | None = None,
    ) -> None:
        self.spectra, self.references, self._folds = spectra, references, folds
        self.guards: list[Node] = []
        self.results: dict[str, SideResult] = {}
        self.notes: list[dict[str, Any]] = []
        self.signals: dict[str, Signal] = {}  # what a step hands to later ones, by name
        values, channels = input_matrix(spectra, extras), len(spectra.axis)
        self._input = Node("input", values.shape[1])
        everything = Signal(self, self._input, values, np.append(spectra.axis, np.full(len(extras), np.nan)))
        self.spectrum = everything[:channels]
        self.extras = {name: everything[[channels + index]] for index, name in enumerate(extras)}

    def publish(
        self,
        name: str,
        value: "Signal",
        unit: str = "",
        column: str | None = None,
        library: Mapping[str, Any] | None = None,
    ) -> None:
        """Give one number as a further result. Without a `column` of measured values, it has no interval.

        With one, it is cross-validated like a target, and has a say in `range` and `no_skill`.
        """
        if len(value) != 1:
            raise ValueError(f"a result is one number, and {name} has {len(value)}")
        if name in self.results:
            raise InputError(f"an earlier step already gives a result named {name!r}")
        self.results[name] = SideResult(value, unit, column or "", library)

    def note(self, op: str, *lines: str, **found: Any) -> None:
        """Keep `lines` for the summary, and plain data or arrays for a report."""
        self.notes.append({"op": op, "lines": list(lines), **found})

    def inner_folds(self, rows: np.ndarray, count: int = 5) -> np.ndarray:
        """At most `count` folds for a search inside a step, over the rows where the mask `rows` is true.

        They are runs of whole outer folds, and so keep groups and time order. Failing those, runs of rows.
        """
        units = np.arange(np.sum(rows))
        if self._folds is not None and len(np.unique(self._folds[rows])) > 1:
            units = np.unique(self._folds[rows], return_inverse=True)[1]
        total = units.max(initial=0) + 1
        return units * min(count, total) // total

    def outputs(self, z: "Signal") -> dict[str, "Signal"]:
        """All that the steps give: `z`, and each side result as `side NAME`."""
        return {"z": z} | {f"side {name}": result.value for name, result in self.results.items()}

    @contextmanager
    def first(self) -> Iterator[None]:
        """Guards added inside run before all the earlier ones."""
        earlier, self.guards = self.guards, []
        yield
        self.guards += earlier

    def graph(self, outputs: Mapping[str, "Signal"]) -> Graph:
        return prune(self._whole(outputs))

    def used_channels(self, outputs: Mapping[str, "Signal"]) -> np.ndarray:
        return demand(self._whole(outputs))[self._input][: len(self.spectrum)]

    def _whole(self, outputs: Mapping[str, "Signal"]) -> Graph:
        return Graph(self._input, tuple(self.guards), {name: x.node for name, x in outputs.items()})


@dataclass(frozen=True, eq=False)
class Signal:
    """A vector on the probe. `values` has what it holds for each training row.

    `axis` is NaN for what is not a channel. Operands are signals of the same size or of size 1, or constants.
    """

    tracer: Tracer
    node: Node
    values: np.ndarray
    axis: np.ndarray

    __array_ufunc__ = None  # so that `ndarray - signal` comes here

    def __len__(self) -> int:
        return self.node.size

    @property
    def training(self) -> np.ndarray:
        """The rows of `values` to fit on: those that are finite."""
        finite = np.isfinite(self.values).all(axis=1)
        if not finite.any():
            raise InputError(
                f"{self.tracer.spectra.source}: no spectrum is usable; if some channels are always missing, "
                "leave them out with a `range` step first"
            )
        return self.values if finite.all() else self.values[finite]

    def derive(self, op: str, size: int, *others: "Signal", **settings: Any) -> "Signal":
        """Any operation in `nodes.MEANING` or `graph.ops`, on this signal and `others`."""
        sources = (self, *others)
        node = Node(op, size, tuple(x.node for x in sources), settings)
        axis = self.axis if size == len(self) else np.full(size, np.nan)
        return Signal(self.tracer, node, evaluate(node, [x.values for x in sources]), axis)

    def on(self, axis: np.ndarray) -> "Signal":
        return replace(self, axis=np.asarray(axis, dtype=float))

    def map(self, matrix: Any, bias: Any = 0.0, axis: np.ndarray | None = None) -> "Signal":
        """matrix @ self + bias, for a dense or sparse matrix."""
        mapped = _affine([(self, matrix)], bias)
        return mapped if axis is None else mapped.on(axis)

    def dot(self, vector: np.ndarray) -> "Signal":
        return self.map(np.reshape(vector, (1, -1)))

    def __getitem__(self, which: Any) -> "Signal":
        indices = np.arange(len(self))[which]
        return self.map(picking(indices, len(self)), axis=self.axis[indices])

    def join(self, *others: "Signal") -> "Signal":
        parts = (self, *others)
        ends = np.cumsum([len(part) for part in parts])
        places = _identity(ends[-1])
        terms = [(part, places[:, end - len(part) : end]) for part, end in zip(parts, ends, strict=True)]
        return _affine(terms).on(np.concatenate([part.axis for part in parts]))

    def __add__(self, other: Any) -> "Signal":
        if not isinstance(other, Signal):
            return self.map(_spread(self, max(len(self), np.size(other))), other)
        size = max(len(self), len(other))
        return _affine([(x, _spread(x, size)) for x in (self, other)])

    def __mul__(self, other: Any) -> "Signal":
        if not isinstance(other, Signal):
            size = max(len(self), np.size(other))
            return self.map(sparse.diags_array(np.zeros(size) + other) @ _spread(self, size))
        longer, shorter = (self, other) if len(self) >= len(other) else (other, self)
        return longer.derive("multiply", len(longer), shorter)

    def __truediv__(self, other: Any) -> "Signal":
        if not isinstance(other, Signal):
            return self * (1 / np.asarray(other, dtype=float))
        numerator = self if len(self) >= len(other) else (self * np.ones(len(other))).on(other.axis)
        return numerator.derive("divide", len(numerator), other)

    def __neg__(self) -> "Signal":
        return self * -1.0

    def __sub__(self, other: Any) -> "Signal":
        if not isinstance(other, Signal):
            return self + np.negative(other)
        size = max(len(self), len(other))
        return _affine([(self, _spread(self, size)), (other, -_spread(other, size))])

    def __rsub__(self, other: Any) -> "Signal":
        return self.map(-_spread(self, max(len(self), np.size(other))), other)

    def __rtruediv__(self, other: Any) -> "Signal":
        return (self * 0.0 + other) / self

    __radd__, __rmul__ = __add__, __mul__

    def mean(self) -> "Signal":
        return self.dot(np.full(len(self), 1 / len(self)))

    def reduce(self, name: str) -> "Signal":
        return self.derive("reduce", 1, name=name)

    def apply(self, name: str) -> "Signal":
        return self.derive("function", len(self), name=name)

    def clip(self, low: float = -LARGEST, high: float = LARGEST) -> "Signal":
        return self.derive("clip", len(self), low=low, high=high)

    def require(self, flag: int, low: float = -LARGEST, high: float = LARGEST) -> None:
        """Raise `flag` on a reading unless all of this signal lies between the limits."""
        self._guard("check", low, high, flag=flag)

    def screen(self, low: float, high: float) -> None:
        """Refuse a spectrum that is flat or not finite, and doubt one whose level is outside the limits."""
        self._guard("screen", low, high)

    def _guard(self, op: str, low: float, high: float, **settings: int) -> None:
        # The host uses the limits as a table holds them.
        low, high = np.clip([low, high], -LARGEST, LARGEST).astype(np.float32).tolist()
        self.tracer.guards.append(Node(op, 0, (self.node,), {"low": low, "high": high, **settings}))


@lru_cache(64)
def _identity(size: int) -> sparse.csr_array:
    return sparse.eye_array(size, format="csr")


def _spread(x: Signal, size: int) -> sparse.csr_array:
    return _identity(size) if len(x) == size else sparse.csr_array(np.ones((size, 1)))


def _affine(terms: list[tuple[Signal, Any]], bias: Any = 0.0) -> Signal:
    node = linear([(x.node, matrix) for x, matrix in terms], bias)
    values = {x.node: x.values for x, _ in terms}
    first = terms[0][0]
    result = evaluate(node, [values[source] for source in node.inputs])
    axis = next((x.axis for x, _ in terms if len(x) == node.size), np.full(node.size, np.nan))
    return Signal(first.tracer, node, np.broadcast_to(result, (len(first.values), node.size)), axis)
