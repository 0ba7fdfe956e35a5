"""Put a correction into the middle of a graph: on numbers, to validate it, and on signals, to compile it."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from onprobe.fitting.transferring.corrections import Correction
from onprobe.graph import Graph, Node, Signal
from onprobe.graph.nodes import GUARDS, evaluate, linear

Values = dict[Node, np.ndarray]


@dataclass(frozen=True)
class Place:
    """The channels of a node that a correction may change: not those unused, nor other measurements."""

    node: Node
    columns: np.ndarray
    axis: np.ndarray

    def of(self, values: Values) -> np.ndarray:
        return values[self.node][:, self.columns]


def downstream(graph: Graph, start: Node) -> list[Node]:
    """The nodes that depend on `start`, in order."""
    reached = {start: None}
    for node in graph.nodes:
        if any(source in reached for source in node.inputs):
            reached[node] = None
    return list(reached)[1:]


def is_linear_after(start: Node, outputs: list[Node]) -> bool:
    graph = Graph(start, (), {str(at): node for at, node in enumerate(outputs)})
    return all(node.op == "linear" for node in downstream(graph, start))


def corrected(graph: Graph, values: Values, place: Place, correction: Correction) -> Values:
    """`values`, from `graph.trace`, as they would be with the correction at `place`."""
    changed = {**values, place.node: values[place.node].copy()}
    changed[place.node][:, place.columns] = correction.apply(place.of(values))
    for node in downstream(graph, place.node):
        if node.op not in GUARDS:
            changed[node] = evaluate(node, [changed[source] for source in node.inputs])
    return changed


class Replay:
    """Runs a graph, guards included, on the signal `x`. What comes before a correction is built only once."""

    def __init__(self, graph: Graph, x: Signal) -> None:
        self.graph, self._tracer, self._shared = graph, x.tracer, {graph.input: x}

    def __call__(self, place: Place, correction: Correction | None) -> dict[Node, Signal]:
        later = downstream(self.graph, place.node) if correction else []
        for node in self.graph.nodes:
            if node not in self._shared and node not in later:
                self._shared[node] = self._repeat(node, self._shared)
        signals = dict(self._shared)
        if correction:
            signals[place.node] = _replaced(signals[place.node], place.columns, correction)
        for node in later:
            signals[node] = self._repeat(node, signals)
        return signals

    def _repeat(self, node: Node, signals: dict[Node, Signal]) -> Signal:
        inputs = [signals[source] for source in node.inputs]
        copy = replace(node, inputs=tuple(x.node for x in inputs))
        if node.op in GUARDS:
            self._tracer.guards.append(copy)
        values = evaluate(copy, [x.values for x in inputs])
        values = values if inputs else np.repeat(values, len(self._tracer.spectra), axis=0)
        return Signal(self._tracer, copy, values, np.full(node.size, np.nan))


def _replaced(x: Signal, columns: np.ndarray, correction: Correction) -> Signal:
    if len(columns) == len(x):
        return correction.lower(x)
    others = np.setdiff1d(np.arange(len(x)), columns)
    return correction.lower(x[columns]).join(x[others])[np.argsort(np.concatenate([columns, others]))]


def weighted_sum(values: list[Signal], weights: list[float]) -> Signal:
    """The sum of single numbers, with all the affine maps that lead to them multiplied out.

    So a blend of a hundred linear models is one vector before the compiler ever sees it.
    """
    if len(values) == 1:
        return values[0] * weights[0]
    first = values[0]
    total = linear([(x.node, [[weight]]) for x, weight in zip(values, weights, strict=True)])
    rows, bias, terms = {total: np.ones(1)}, 0.0, []
    spectrum = first.tracer.spectrum.node
    for node in reversed(Graph(spectrum.inputs[0], (), {"total": total}).nodes):
        if node not in rows:
            continue
        # Excluded channels are pruned from the spectrum. On the bare input, a zero would meet their NaN.
        if node.op != "linear" or node is spectrum:
            terms.append((node, sparse.csr_array(rows[node][None])))
            continue
        bias += rows[node] @ node.settings["bias"]
        for source, matrix in node.terms:
            rows[source] = rows.get(source, 0.0) + rows[node] @ matrix
    numbers = np.tensordot(weights, [x.values for x in values], axes=1)
    return Signal(first.tracer, linear(terms, bias), numbers, first.axis)
