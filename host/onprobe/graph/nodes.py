"""The graph and what each of its nodes means. This is the reference that every engine is held to."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import filterfalse
from typing import Any

import numpy as np
from scipy import sparse

from onprobe.graph import dense, ops
from onprobe_edge.engine.batch import check_flags, merge_flags, screen_flags

GUARDS = ("check", "screen")
ELEMENTWISE = ("multiply", "divide", "function", "clip")
CHUNK_FLOATS = 1 << 21


@dataclass(frozen=True, eq=False)
class Node:
    """A vector of `size` numbers made from `inputs`. A guard has size 0: it only raises flags.

    Everything affine is one kind of node, `linear`: the sum of `matrices[i] @ inputs[i]`, plus `bias`.
    """

    op: str
    size: int
    inputs: tuple["Node", ...] = field(default=(), repr=False)
    settings: Mapping[str, Any] = field(default_factory=dict, repr=False)

    @property
    def terms(self) -> list[tuple["Node", sparse.csr_array]]:
        return list(zip(self.inputs, self.settings["matrices"], strict=True))


def linear(terms: Iterable[tuple[Node, Any]], bias: Any = 0.0) -> Node:
    """A linear node. Terms on the same input are added up, and those that vanish are left out."""
    merged: dict[Node, sparse.csr_array] = {}
    for source, matrix in terms:
        if not _is_tidy(matrix):
            matrix = sparse.csr_array(matrix, dtype=float, copy=True)
        size = matrix.shape[0]
        merged[source] = merged[source] + matrix if source in merged else matrix
    for matrix in filterfalse(_is_tidy, merged.values()):
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
    kept = {source: matrix for source, matrix in merged.items() if matrix.nnz}
    return Node("linear", size, tuple(kept), {"matrices": list(kept.values()), "bias": np.zeros(size) + bias})


def _is_tidy(matrix: Any) -> bool:
    """Such a matrix is shared and not copied, so no node's matrix may be changed in place."""
    is_csr = isinstance(matrix, sparse.csr_array) and matrix.dtype == float
    return bool(is_csr and matrix.has_canonical_format and matrix.data.all())


def selection(source: Node, indices: np.ndarray) -> Node:
    return linear([(source, picking(indices, source.size))])


def picking(indices: np.ndarray, size: int) -> sparse.csr_array:
    """These rows of an identity matrix."""
    count = len(indices)
    parts = np.ones(count), np.asarray(indices, np.int32), np.arange(count + 1, dtype=np.int32)
    return sparse.csr_array(parts, shape=(count, size))


def _product(matrix: sparse.csr_array, x: np.ndarray) -> np.ndarray:
    # A sparse product skips zeros, so NaN in a channel that is not used does not spread.
    full = matrix.nnz == matrix.shape[0] * matrix.shape[1]
    return x @ matrix.toarray().T if full else (matrix @ x.T).T


def _linear(*inputs: np.ndarray, matrices: list[sparse.csr_array], bias: np.ndarray) -> np.ndarray:
    return sum((_product(matrix, x) for matrix, x in zip(matrices, inputs, strict=True)), bias[None, :])


FUNCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "log": np.log,
    "exp": np.exp,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "tanh": np.tanh,
}
REDUCTIONS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "sumsq": lambda x: np.einsum("ij,ij->i", x, x),
    "min": lambda x: x.min(axis=1),
    "max": lambda x: x.max(axis=1),
}
# Inputs have one row a spectrum.
MEANING: dict[str, Callable[..., np.ndarray]] = {
    "linear": _linear,
    "multiply": np.multiply,
    "divide": np.divide,
    "function": lambda x, name: FUNCTIONS[name](x),
    "clip": lambda x, low, high: np.clip(x, low, high) + x * 0,
    "reduce": lambda x, name: REDUCTIONS[name](x)[:, None],
    "network": dense.forward,
    "check": lambda x, low, high, flag: check_flags(x.T, low, high, flag),
    "screen": lambda x, low, high: screen_flags(x.T, low, high),
}


def evaluate(node: Node, inputs: list[np.ndarray]) -> np.ndarray:
    with np.errstate(all="ignore"):
        meaning = MEANING.get(node.op) or ops.module(node.op).meaning
        result: np.ndarray = meaning(*inputs, **node.settings)
        return result


@dataclass(frozen=True, eq=False)
class Graph:
    """Named outputs computed from one input, and guards, which run in the order given."""

    input: Node
    guards: tuple[Node, ...]
    outputs: Mapping[str, Node]

    @cached_property
    def nodes(self) -> list[Node]:
        """Every node after its inputs, and every guard before what is not needed for it."""
        ordered = {self.input: None}
        pending = [*self.guards, *self.outputs.values()][::-1]
        while pending:
            if missing := [source for source in pending[-1].inputs if source not in ordered]:
                pending.extend(missing[::-1])
            else:
                ordered[pending.pop()] = None
        return list(ordered)

    def consumers(self, node: Node) -> list[Node]:
        return [candidate for candidate in self.nodes if node in candidate.inputs]

    def rewritten(self, replacements: Mapping[Node, Node]) -> "Graph":
        """The graph with these nodes replaced. A replacement may use nodes that are themselves replaced."""
        new: dict[Node, Node] = {}

        def rebuilt(node: Node) -> Node:
            if node not in new:
                chosen = replacements.get(node, node)
                inputs = tuple(map(rebuilt, chosen.inputs))
                new[node] = chosen if inputs == chosen.inputs else replace(chosen, inputs=inputs)
            return new[node]

        for node in self.nodes:  # in order, so that the recursion stays shallow
            rebuilt(node)
        outputs = {name: new[node] for name, node in self.outputs.items()}
        return Graph(new[self.input], tuple(new[guard] for guard in self.guards), outputs)

    def trace(self, inputs: np.ndarray) -> dict[Node, np.ndarray]:
        """The value of every node for these inputs, one a row."""
        values = {self.input: inputs}
        for node in self.nodes[1:]:
            value = evaluate(node, [values[source] for source in node.inputs])
            values[node] = value if node.inputs else np.repeat(value, len(inputs), axis=0)
        return values

    def run(self, inputs: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
        """The outputs, and the flag bits of each row."""
        outputs = {name: np.empty((len(inputs), node.size)) for name, node in self.outputs.items()}
        flags = np.zeros(len(inputs), int)
        rows = max(1, CHUNK_FLOATS // self.input.size)
        for start in range(0, len(inputs), rows):
            chunk = slice(start, start + rows)
            values = self.trace(inputs[chunk])
            for name, node in self.outputs.items():
                outputs[name][chunk] = values[node]
            for guard in self.guards:
                flags[chunk] = merge_flags(flags[chunk], values[guard])
        return outputs, flags
