"""Drop the members of a blend, and the inducing rows of a Gaussian process, that the others can stand in for.

Both end in one product with a vector. Its weights are fitted again to the product's own values, on fewer entries.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np
from scipy import sparse

from onprobe.calibration import Calibration
from onprobe.compiler.budget import AIM, Budget
from onprobe.compiler.rounding import HEADROOM, LARGEST
from onprobe.graph import Graph, Node
from onprobe.graph.nodes import linear
from onprobe.graph.prune import prune
from onprobe_shared.layout import INT16

KINDS = ("blend", "gaussian_process")
SHARE = 0.6 * AIM  # of the budget; the rest of the aim is left for rounding
MOST_ROWS, INVENTED, STRAY = 1000, 1000, 0.4
NOISE = 1e-6  # of an entry, on a probe. Weights that would make much of it are not worth having


def thinned(graph: Graph, calibration: Calibration, allowed: Budget) -> tuple[Graph, int]:
    """The graph, within a share of the budget on the calibration's inputs, and how many entries it has lost."""
    if calibration.recipe["model"]["kind"] not in KINDS:
        return graph, 0
    inputs, dropped = calibration.inputs, 0
    probes = _probes(inputs)
    for at, (name, target) in enumerate(zip(calibration.result_names, calibration.targets, strict=True)):
        expected, tolerances = allowed.expected[:, at], allowed.tolerances[:, at]
        least = np.nanmin(tolerances / (np.log(10) * expected) if target.log10 else tolerances)
        for recognised in (_is_kernel, _is_members):
            if not (product := _last_product(graph, name, recognised)):
                continue
            for lighter, fewer in _lighter(graph, product, probes, SHARE * least):
                trial = graph.rewritten({product: lighter})
                values = Graph(trial.input, (), {name: trial.outputs[name]}).run(inputs)[0][name][:, 0]
                if not (np.abs(values - expected) > SHARE * tolerances).any():
                    graph, dropped = trial, dropped + fewer
                    break
    return prune(graph), dropped


def _probes(inputs: np.ndarray) -> np.ndarray:
    """The calibration's rows, and invented ones round them: a fit to a few rows says nothing of the next."""
    random = np.random.RandomState(0)  # a frozen stream
    near, towards, away = inputs[random.randint(len(inputs), size=(3, INVENTED))]
    return np.vstack(
        [inputs[:: -(-len(inputs) // MOST_ROWS)], near + STRAY * random.rand(INVENTED, 1) * (towards - away)]
    )


def _last_product(graph: Graph, output: str, recognised: Callable[[Node], bool]) -> Node | None:
    nodes = reversed(Graph(graph.input, (), {output: graph.outputs[output]}).nodes)
    products = (node for node in nodes if node.op == "linear" and node.size == len(node.inputs) == 1)
    return next((node for node in products if recognised(node.inputs[0])), None)


def _is_kernel(vector: Node) -> bool:
    return vector.op == "divide" and vector.size > 1 and _is_constant(vector.inputs[0])


def _is_constant(node: Node) -> bool:
    return node.op == "linear" and all(map(_is_constant, node.inputs))


def _is_members(vector: Node) -> bool:
    return (
        vector.op == "linear"
        and 1 < vector.size == len(vector.inputs)
        and all(x.size == 1 for x in vector.inputs)
    )


def _lighter(graph: Graph, product: Node, probes: np.ndarray, tolerance: float) -> Iterator[tuple[Node, int]]:
    """Products to try in this one's place, the lightest first, each with the number of entries that it lacks."""
    vector = _in_16_bits(product.inputs[0]) if _is_kernel(product.inputs[0]) else product.inputs[0]
    found = Graph(graph.input, (), {"x": vector, "y": product}).run(probes)[0]
    usable = np.isfinite(found["x"]).all(axis=1)
    x, y = found["x"][usable], found["y"][usable, 0]
    # Ridge regression, as least squares on added rows.
    design = np.vstack([x - x.mean(axis=0), np.diag(NOISE * np.linalg.norm(x, axis=0))])
    wanted = np.append(y - y.mean(), np.zeros(vector.size))
    order, errors = _forward(design, wanted, len(y))
    for margin in (1, 1.5, 2.5, 5):
        if (enough := errors <= tolerance / margin).any():
            kept, weights = order[: enough.argmax() + 1], np.zeros(vector.size)
            weights[kept] = np.linalg.lstsq(design[:, kept], wanted)[0]
            yield (
                linear([(vector, weights[None])], y.mean() - x.mean(axis=0) @ weights),
                vector.size - len(kept),
            )


def _forward(design: np.ndarray, wanted: np.ndarray, rows: int) -> tuple[list[int], np.ndarray]:
    """Columns in the order of what they add, and nearly the largest error on the first `rows` after each."""
    basis, columns = np.linalg.qr(design)
    explained = wanted @ basis
    beyond, left = wanted - basis @ explained, []
    order: list[int] = []
    for _ in range(len(columns)):
        gains = np.abs(explained @ columns) / (np.linalg.norm(columns, axis=0) + 1e-300)
        gains[order] = -1
        order.append(best := int(gains.argmax()))
        direction = columns[:, best] / (np.linalg.norm(columns[:, best]) + 1e-300)
        columns -= np.outer(direction, direction @ columns)
        explained = explained - direction * (direction @ explained)
        left.append(explained)
    return order, np.quantile(np.abs(left @ basis[:rows].T + beyond[:rows]), 0.995, axis=1)


def _in_16_bits(kernel: Node) -> Node:
    """The kernel with its inducing rows moved to where 16 bits hold them exactly; the new weights make up for it.

    Those weights are large and nearly cancel, so rows that were rounded afterwards would need 32 bits.
    """
    products = (x for x in kernel.inputs[1].inputs if x.op == "linear" and x.size == kernel.size)
    if not (node := next(products, None)) or len(node.inputs) != 1:
        return kernel
    rows = node.settings["matrices"][0].toarray()
    steps = np.abs(rows).max(axis=1, keepdims=True) / (LARGEST[INT16] - HEADROOM) + 1e-300
    exact = linear([(node.inputs[0], sparse.csr_array(np.rint(rows / steps) * steps))], node.settings["bias"])
    apart = replace(
        kernel.inputs[1], inputs=tuple(exact if x is node else x for x in kernel.inputs[1].inputs)
    )
    return replace(kernel, inputs=(kernel.inputs[0], apart))
