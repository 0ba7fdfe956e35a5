"""Recognise the cheapest form in which the edge can apply a matrix."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from onprobe.graph import Graph, Node

OPERATION_COST = 40  # dispatching one operation, in multiplications
FLOAT_COST = 8


@dataclass(frozen=True)
class Form:
    """A matrix as: take `columns` of the input, then apply `weights` in the way that `kind` names.

    scale: one weight for all, or one an output.  total: one weight times the sum.  kernel: taps.
    band: a row of weights an output, each from its place in `starts`.  dense: the matrix.
    """

    kind: str
    columns: np.ndarray
    weights: np.ndarray
    starts: np.ndarray | None = None

    @property
    def is_sign(self) -> bool:
        return self.kind == "scale" and self.weights.size == 1 and abs(self.weights[0]) == 1


def recognise(matrix: sparse.csr_array) -> Form:
    rows = matrix.shape[0]
    counts = np.diff(matrix.indptr)
    columns = np.arange(matrix.indices.min(), matrix.indices.max() + 1)
    if len(columns) == 1:
        return Form("scale", columns, _collapsed(matrix[:, columns].toarray()[:, 0]))
    if (counts == 1).all():
        return Form("scale", matrix.indices, _collapsed(matrix.data))
    if rows == 1 and matrix.nnz == len(columns) and len(weight := _collapsed(matrix.data)) == 1:
        return Form("total", columns, weight)

    offsets = matrix.indices - columns[0]
    row_of = np.repeat(np.arange(rows), counts)
    taps = len(columns) - rows + 1
    if rows > 1 and taps > 1 and (counts == counts[0]).all():
        lags, values = (offsets - row_of).reshape(rows, -1), matrix.data.reshape(rows, -1)
        if (lags == lags[0]).all() and np.abs(values - values[0]).max() <= 1e-13 * np.abs(values).max():
            return Form("kernel", columns, np.bincount(lags[0], values[0], taps))

    starts = np.zeros(rows, int)
    starts[counts > 0] = offsets[matrix.indptr[:-1][counts > 0]]
    width = int((offsets - starts[row_of]).max()) + 1
    if 2 * width > len(columns):
        return Form("dense", columns, matrix[:, columns].toarray())
    starts = np.minimum(starts, len(columns) - width)
    weights = np.zeros((rows, width))
    weights[row_of, offsets - starts[row_of]] = matrix.data
    return Form("band", columns, weights, starts)


def _collapsed(weights: np.ndarray) -> np.ndarray:
    return weights[:1] if (weights == weights[0]).all() else weights


def stacked(node: Node) -> list[tuple[Node, sparse.csr_array]] | None:
    """The terms of a linear node that only sets them end to end, each cut to its own rows."""
    filled = [np.flatnonzero(np.diff(matrix.indptr)) for _, matrix in node.terms]
    order = np.argsort([rows[0] for rows in filled])
    if len(filled) < 2 or not np.array_equal(
        np.concatenate([filled[i] for i in order]), np.arange(node.size)
    ):
        return None
    return [(node.terms[i][0], node.terms[i][1][filled[i]]) for i in order]


def cost(node: Node) -> int:
    """What a linear node costs: its arithmetic, the numbers that it stores and the operations that it needs."""
    one_pass = node.size + OPERATION_COST
    total = one_pass * (len(node.inputs) - 1)
    if node.settings["bias"].any():
        total += 2 * node.size + (OPERATION_COST if node.size > 1 else 0)
    for source, matrix in stacked(node) or node.terms:
        form, rows = recognise(matrix), matrix.shape[0]
        if len(form.columns) != source.size:
            total += OPERATION_COST
        if not form.is_sign:
            work = {"scale": rows, "total": len(form.columns), "kernel": rows * form.weights.size}
            total += work.get(form.kind, form.weights.size) + form.weights.size + OPERATION_COST
    return total


def work(graph: Graph) -> int:
    """The cost of a whole graph. Arithmetic on one float takes a board as long as several multiplications."""
    return sum(
        cost(node) if node.op == "linear" else OPERATION_COST + node.inputs[0].size + FLOAT_COST * node.size
        for node in graph.nodes[1:]
    )
