"""Project the spectrum once, and get the model's scores, T² and Q from that one projection.

A calibration writes Q as the sum of squares of v - U u + c: a wide vector v, less a few loadings U times their
scores u, plus a constant. With orthonormal rows W that span U and c, and g = W v, that is

    |v - Wᵀ g|² + |W (v - U u + c)|²

The second part has as few numbers as g, and so has whatever else reads v along those rows.
"""

from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from onprobe.graph.nodes import Graph, Node, linear
from onprobe.graph.prune import prune
from onprobe_edge.engine import LARGEST

MOST_SCORES = 128
FEWEST_WEIGHTS = 1000  # fewer would not repay the extra operations
NEGLIGIBLE = 1e-9  # of a row's size: rounding noise
MINOR = 1.5  # times the mean Q: the scores that together stay under this can do with 8-bit weights


@dataclass
class _Sum:
    """The sum of `matrix @ node` over `terms`, and `bias`."""

    bias: np.ndarray
    terms: dict[Node, np.ndarray] = field(default_factory=dict)

    def include(self, other: "_Sum", times: np.ndarray | float) -> None:
        self.bias = self.bias + np.dot(times, other.bias)
        for node, matrix in other.terms.items():
            self.terms[node] = self.terms.get(node, 0) + np.dot(times, matrix)

    def node(self) -> Node:
        return linear(self.terms.items(), self.bias)


@dataclass
class _Split:
    """A wide node as `gain * base + rest`, where `rest` has only narrow terms."""

    base: Node | None
    gain: float
    rest: _Sum


def projected_once(graph: Graph, samples: np.ndarray) -> list[Graph]:
    """Graphs with the same results, one for each way to get Q; none if its Q has another shape.

    `samples` are calibration inputs. They only turn the rows of W within their span.
    """
    graph = prune(graph)
    q = graph.outputs.get("q")
    if q is None or q.op != "reduce" or q.settings["name"] != "sumsq":
        return []
    # A guard watches only what is used, so no node that has one may be bypassed.
    guarded = {guard.inputs[0] for guard in graph.guards}
    splits = _splits(graph, q.inputs[0].size, guarded)
    base, gain, rest = (residual := splits[q.inputs[0]]).base, residual.gain, residual.rest
    if base is None or not gain or sum(matrix.size for matrix in rest.terms.values()) < FEWEST_WEIGHTS:
        return []
    values = graph.trace(samples)
    usable = np.isfinite(values[base]).all(axis=1) & np.isfinite(values[q][:, 0])
    seen, loadings = values[base][usable], list(rest.terms.values())

    # A division by one number waits until after the projection, and so must the constant.
    divided = base.op == "divide" and base.inputs[1].size == 1 and base not in guarded
    span = _orthonormal(np.hstack([*loadings, rest.bias[:, None]] if divided else loadings).T)
    centre = np.zeros(base.size)
    if not divided:
        centre = (seen.mean(axis=0) + rest.bias / gain) @ span.T @ span - rest.bias / gain
    chain = {node: split for node, split in splits.items() if split.base is base}
    readers = _readers(graph, chain, span)
    blocks = _blocks(span, readers, seen - centre, MINOR * values[q][usable].mean() / gain**2)

    vector = base.inputs[0] if divided else linear([(base, _identity(base))], -centre)
    parts = [linear([(vector, block)]) for block in blocks]
    scores = _joined([_divided(part, base.inputs[1]) for part in parts] if divided else parts)
    rows = np.vstack(blocks)
    moved: dict[Node, _Sum] = {}

    def through(split: _Split, matrix: np.ndarray) -> _Sum:
        """`matrix` times a wide node, from the scores."""
        along = matrix @ rows.T
        along[np.abs(along) < NEGLIGIBLE * np.abs(along).max(axis=1, keepdims=True)] = 0
        total = _Sum(matrix @ (split.gain * centre + split.rest.bias), {scores: split.gain * along})
        for source, outer in split.rest.terms.items():
            total.include(moved.get(source) or _itself(source), matrix @ outer)
        return total

    for reader, sources in readers.items():
        moved[reader] = total = _Sum(reader.settings["bias"])
        for source, matrix in reader.terms:
            if source in sources:
                total.include(through(chain[source], matrix.toarray()), 1.0)
            else:
                total.terms[source] = total.terms.get(source, 0) + matrix
    inside = _fewest_rows(through(residual, rows), scores, abs(gain), float(np.linalg.norm(rest.bias)))
    within = [(_squares(inside.node()), [[1.0]])] if len(inside.bias) else []

    loadings_off = [(part, -block.T) for part, block in zip(parts, blocks, strict=True)]
    outside = _squares(linear([(vector, _identity(base)), *loadings_off]))
    if divided:
        outside = _divided(_divided(outside, base.inputs[1]), base.inputs[1])
    ways = [linear([(outside, [[gain**2]]), *within]) if within or abs(gain) != 1 else outside]
    if divided and (length := _squared_length(base)):
        # Pythagoras saves the rebuilding, and loses digits in proportion to |v|². Only where that is the same
        # for every spectrum does an error that is small on the calibration stay small in the field.
        difference = linear([(_squares(scores), [[-(gain**2)]]), *within], gain**2 * length)
        ways.append(Node("clip", 1, (difference,), {"low": 0.0, "high": LARGEST}))
    replacements = {reader: total.node() for reader, total in moved.items()}
    return [graph.rewritten({**replacements, q: way}) for way in ways]


def _splits(graph: Graph, size: int, ends: set[Node]) -> dict[Node, _Split]:
    """Each node of this size, followed back as long as it only adds narrow terms to one wide vector."""
    splits: dict[Node, _Split] = {}
    for node in graph.nodes:
        if node.size == size:
            found = None if node in ends else _split(node, splits)
            splits[node] = found or _Split(node, 1.0, _Sum(np.zeros(size)))
    return splits


def _split(node: Node, splits: dict[Node, _Split]) -> _Split | None:
    if node.op != "linear":
        return None
    found = _Split(None, 0.0, _Sum(node.settings["bias"]))
    for source, matrix in node.terms:
        if source.size <= min(MOST_SCORES, node.size // 2):
            found.rest.include(_Sum(np.zeros(node.size), {source: matrix.toarray()}), 1.0)
            continue
        gain, earlier = float(matrix.data[0]), splits.get(source)
        if earlier is None or (matrix != gain * _identity(node)).nnz:
            return None
        if found.base and earlier.base and found.base is not earlier.base:
            return None
        found.base, found.gain = found.base or earlier.base, found.gain + gain * earlier.gain
        found.rest.include(earlier.rest, gain)
    return found


def _readers(graph: Graph, chain: dict[Node, _Split], span: np.ndarray) -> dict[Node, dict[Node, np.ndarray]]:
    """The narrow linear nodes that read a node of the chain along rows in `span`, with those rows."""
    readers: dict[Node, dict[Node, np.ndarray]] = {}
    for node in graph.nodes:
        if node.op == "linear" and node.size <= MOST_SCORES and node not in chain:
            for source, matrix in node.terms:
                if source in chain:
                    rows = matrix.toarray()
                    beside = np.linalg.norm(rows - rows @ span.T @ span, axis=1)
                    if (beside <= NEGLIGIBLE * np.linalg.norm(rows, axis=1)).all():
                        readers.setdefault(node, {})[source] = rows
    return readers


def _blocks(
    span: np.ndarray, readers: dict[Node, dict[Node, np.ndarray]], seen: np.ndarray, minor: float
) -> list[np.ndarray]:
    """Rows with this span: first each regression vector, which needs the most digits, then by their scores' size.

    Those with minor scores stand apart, so that they can have a narrower type.
    """
    vectors = [rows @ span.T for read in readers.values() for rows in read.values() if len(rows) == 1]
    first = _orthonormal(np.vstack(vectors)) if vectors else np.empty((0, len(span)))
    others = np.linalg.qr(first.T, mode="complete")[0].T[len(first) :]
    scores = seen @ span.T @ others.T
    energies, turn = np.linalg.eigh(scores.T @ scores / len(seen))
    rows = np.vstack([first, turn.T[::-1] @ others]) @ span
    major = len(rows) - int(np.sum(np.cumsum(energies) <= minor))
    apart = major > 1 and len(rows) - major > 1 and rows[major:].size >= 2 * FEWEST_WEIGHTS
    return [rows[:major], rows[major:]] if apart else [rows]


def _orthonormal(rows: np.ndarray) -> np.ndarray:
    lengths = np.linalg.norm(rows, axis=1)
    _, sizes, axes = np.linalg.svd(rows[lengths > 0] / lengths[lengths > 0, None], full_matrices=False)
    return axes[sizes > NEGLIGIBLE / 100]


def _fewest_rows(total: _Sum, scores: Node, gain: float, constant: float) -> _Sum:
    """A sum with the same length for any input, without the rows that are always zero."""
    columns = [total.bias[:, None] / (constant or 1)]
    for source, matrix in total.terms.items():
        columns.append(matrix / (gain if source is scores else np.abs(matrix).max() or 1))
    axes, sizes, _ = np.linalg.svd(np.hstack(columns), full_matrices=False)
    kept = axes[:, sizes > 100 * NEGLIGIBLE].T
    fewer = _Sum(np.zeros(len(kept)))
    fewer.include(total, kept)
    return fewer


def _squared_length(quotient: Node) -> float | None:
    """|v / s|², if s is the root of a constant times |v|², as in SNV."""
    vector, root = quotient.inputs
    if root.op != "function" or root.settings["name"] != "sqrt":
        return None
    node, factor = root.inputs[0], 1.0
    while node.op == "linear" and [x.size for x in node.inputs] == [1] and not node.settings["bias"].any():
        node, factor = node.inputs[0], factor * node.settings["matrices"][0].data[0]
    squares = node.op == "reduce" and node.settings["name"] == "sumsq" and node.inputs[0] is vector
    return 1 / factor if squares else None


def _identity(node: Node) -> sparse.csr_array:
    return sparse.eye_array(node.size, format="csr")


def _itself(node: Node) -> _Sum:
    return _Sum(np.zeros(node.size), {node: np.eye(node.size)})


def _squares(node: Node) -> Node:
    return Node("reduce", 1, (node,), {"name": "sumsq"})


def _divided(node: Node, divisor: Node) -> Node:
    return Node("divide", node.size, (node, divisor))


def _joined(parts: list[Node]) -> Node:
    if len(parts) == 1:
        return parts[0]
    places = np.eye(sum(part.size for part in parts))
    return linear(zip(parts, np.hsplit(places, [parts[0].size]), strict=True))
