"""Merge neighbouring affine maps wherever the merged map is cheaper. The result is the same, to rounding."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from onprobe.compiler.forms import cost, work
from onprobe.compiler.projection import MOST_SCORES, projected_once
from onprobe.graph.nodes import Graph, Node, linear
from onprobe.graph.prune import prune


def foldings(graph: Graph, samples: np.ndarray) -> list[Graph]:
    """Folded graphs with the same results, the least work first. The last is the surest to keep its digits."""
    plain = fold(graph)
    quicker = [folded for folded in map(fold, projected_once(graph, samples)) if work(folded) < work(plain)]
    return [*sorted(quicker, key=work), plain]


def fold(graph: Graph) -> Graph:
    """Work backwards, so that a narrow output swallows the wide steps before it one by one."""
    graph = prune(graph)
    while True:
        for node in reversed(graph.nodes):
            if together := _squared_together(graph, node):
                graph = graph.rewritten(together)
                break
            consumers = graph.consumers(node)
            if node in graph.outputs.values() or any(consumer.op != "linear" for consumer in consumers):
                continue
            if replacements := consumers and (_merged(node, consumers) or _scaled_last(node, consumers)):
                graph = graph.rewritten(replacements)
                break
        else:
            return prune(graph)


def _merged(node: Node, consumers: list[Node]) -> dict[Node, Node] | None:
    """The consumers with a linear `node` multiplied into them, unless that costs more."""
    if node.op != "linear":
        return None
    before = cost(node) + sum(map(cost, consumers))
    merged = {}
    for consumer in consumers:
        terms, bias = [], consumer.settings["bias"]
        for source, outer in consumer.terms:
            if source is not node:
                terms.append((source, outer))
                continue
            if any(_fewest_entries(outer, inner) > before for _, inner in node.terms):
                return None
            terms += [(origin, outer @ inner) for origin, inner in node.terms]
            bias = bias + outer @ node.settings["bias"]
        if not terms:
            return None
        merged[consumer] = linear(terms, bias)
    # A tie merges too: only as one node does `x - U (V x)` repay folding into the model after it.
    return merged if sum(map(cost, merged.values())) <= before else None


def _fewest_entries(outer: sparse.csr_array, inner: sparse.csr_array) -> int:
    """A bound from below on the entries of outer @ inner, so that a hopeless product is never formed."""
    starts = outer.indptr[:-1][np.diff(outer.indptr) > 0]
    return int(np.maximum.reduceat(np.diff(inner.indptr)[outer.indices], starts).sum())


def _scaled_last(node: Node, consumers: list[Node]) -> dict[Node, Node] | None:
    """W (v / s) as (W v) / s, for a scalar s. It makes scatter correction a ratio of two dot products."""
    if node.op not in ("multiply", "divide") or node.inputs[1].size != 1:
        return None
    if sum(consumer.size for consumer in consumers) >= node.size:
        return None
    vector, scalar = node.inputs
    moved = {}
    for consumer in consumers:
        terms = [
            (
                replace(node, size=consumer.size, inputs=(linear([(vector, matrix)]), scalar)),
                sparse.eye_array(consumer.size),
            )
            if source is node
            else (source, matrix)
            for source, matrix in consumer.terms
        ]
        moved[consumer] = linear(terms, consumer.settings["bias"])
    return moved


def _squared_together(graph: Graph, node: Node) -> dict[Node, Node] | None:
    """|A v|² + |B v|² as one sum of squares, of A and B stacked."""
    if node.op != "linear" or len(node.inputs) != 2 or node.size != 1 or node.settings["bias"].any():
        return None
    parts = []
    for squares, matrix in node.terms:
        if squares.op != "reduce" or squares.settings["name"] != "sumsq" or matrix.data[0] != 1:
            return None
        parts.append(part := squares.inputs[0])
        if (
            part.op != "linear"
            or len(part.inputs) != 1
            or len(graph.consumers(part) + graph.consumers(squares)) > 2
        ):
            return None
    if parts[0].inputs != parts[1].inputs or parts[0].inputs[0].size > MOST_SCORES:
        return None
    rows = sparse.vstack([part.settings["matrices"][0] for part in parts])
    both = linear([(parts[0].inputs[0], rows)], np.concatenate([part.settings["bias"] for part in parts]))
    return {node: replace(node.inputs[0], inputs=(both,))}
