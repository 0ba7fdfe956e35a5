"""Drop the channels that no output uses, so that they cost nothing and can raise no flag."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from onprobe.graph.nodes import ELEMENTWISE, Graph, Node, linear, selection
from onprobe_shared.flags import SCALE


def demand(graph: Graph) -> dict[Node, np.ndarray]:
    """For each node, which of its numbers matter.

    A guard on a vector watches only what something else uses; a guard on one number keeps it alive.
    """
    needed = {node: np.zeros(node.size, bool) for node in graph.nodes}
    for node in (*graph.outputs.values(), *(g.inputs[0] for g in graph.guards if g.inputs[0].size == 1)):
        needed[node][:] = True
    for node in reversed(graph.nodes[1:]):
        mask = needed[node]
        if not mask.any():
            continue
        if node.op == "linear":
            for source, matrix in node.terms:
                needed[source][matrix.indices[mask.repeat(np.diff(matrix.indptr))]] = True
        else:
            if node.op not in ELEMENTWISE:
                mask[:] = True
            for source in node.inputs:
                needed[source] |= mask if node.op in ELEMENTWISE and source.size == node.size else True
    return needed


def prune(graph: Graph) -> Graph:
    needed = demand(graph)
    needed[graph.input][:] = True
    new = {graph.input: graph.input}

    def narrowed(source: Node, mask: np.ndarray) -> Node:
        if source.size == 1 or (needed[source] == mask).all():
            return new[source]
        return selection(new[source], np.flatnonzero(mask[needed[source]]))

    for node in graph.nodes[1:]:
        mask = needed[node]
        if not mask.any():
            continue
        if node.op == "linear":
            terms = [(new[x], _part(matrix, mask, needed[x])) for x, matrix in node.terms if x in new]
            terms = [_without_gaps(*term) if term[0] is graph.input else term for term in terms]
            nothing = (graph.input, np.zeros((mask.sum(), graph.input.size)))
            new[node] = linear(terms or [nothing], node.settings["bias"][mask])
        else:
            inputs = [narrowed(x, mask) if node.op in ELEMENTWISE else new[x] for x in node.inputs]
            new[node] = replace(node, size=int(mask.sum()), inputs=tuple(inputs))

    guards = [_guard(guard, new[guard.inputs[0]]) for guard in graph.guards if guard.inputs[0] in new]
    return Graph(graph.input, tuple(guards), {name: new[node] for name, node in graph.outputs.items()})


def _part(matrix: sparse.csr_array, rows: np.ndarray, columns: np.ndarray) -> sparse.csr_array:
    """Most matrices stay whole, and sparse indexing is slow."""
    matrix = matrix if rows.all() else matrix[rows]
    return matrix if columns.all() else matrix[:, columns]


def _without_gaps(source: Node, matrix: sparse.csr_array) -> tuple[Node, sparse.csr_array]:
    """An unused channel of the input may hold NaN, which even a weight of zero would spread on the edge."""
    used = np.flatnonzero(np.bincount(matrix.indices))
    if np.diff(matrix.indptr).max() <= 1 or used[-1] - used[0] < len(used):
        return source, matrix
    return selection(source, used), matrix[:, used]


def _guard(guard: Node, watched: Node) -> Node:
    if guard.op == "screen" and watched.size == 1:  # one channel cannot be flat
        return Node("check", 0, (watched,), {**guard.settings, "flag": SCALE})
    return replace(guard, inputs=(watched,))
