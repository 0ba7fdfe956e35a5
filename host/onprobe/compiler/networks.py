"""Choose how a calibration's networks are stored: the narrowest form that keeps their budget."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from onprobe.calibration import Calibration
from onprobe.compiler.budget import AIM, NETWORK_SHARE, Budget
from onprobe.compiler.layers import in_floats, in_integers
from onprobe.graph.nodes import Graph, Node, linear
from onprobe_edge.ops.layer import MOST_SUM, WIDEST

log = logging.getLogger("onprobe")

LIMITS = {8: 127, 16: WIDEST}
FORMS = {
    8: "int8 weights and 8-bit activations",
    16: "int8 weights and 16-bit activations, because 8-bit ones would break the error budget",
    32: "wider weights and float32 activations, because int8 weights would break the error budget",
}


@dataclass(frozen=True)
class Stored:
    """A graph with no `network` node left, the budget that holds for it, and what a table says of that."""

    graph: Graph
    allowed: Budget
    description: dict[str, Any]


def describe(network: Mapping[str, Any]) -> str:
    """The `network` of a table's description, in words."""
    growth = f"; rounding adds about {network['growth']:.1%} to the RMSE" if "growth" in network else ""
    return FORMS.get(network.get("bits", 0), "a form that this onprobe does not know") + growth


def announce(description: Mapping[str, Any]) -> None:
    if network := description.get("network"):
        log.log(logging.INFO if network["bits"] == 8 else logging.WARNING, "Network: %s.", describe(network))


def store_networks(calibration: Calibration, strict: Budget) -> Stored:
    """`strict` is the budget of a table without networks, on the calibration's own inputs."""
    graph, inputs = calibration.guarded, calibration.inputs
    networks = [node for node in graph.nodes if node.op == "network"]
    if not networks:
        return Stored(graph, strict, {})
    allowed = strict.for_networks(calibration, inputs)
    fed = Graph(graph.input, (), {str(at): node.inputs[0] for at, node in enumerate(networks)})
    samples = [x[np.isfinite(x).all(axis=1)] for x in fed.run(inputs)[0].values()]
    for bits, most in LIMITS.items():
        made = {node: in_integers(node, x, most) for node, x in zip(networks, samples, strict=True)}
        guards = graph.guards + tuple(guard for _, own in made.values() for guard in own)
        integer = replace(graph, guards=guards).rewritten({node: new for node, (new, _) in made.items()})
        used = allowed.used(replace(calibration, graph=integer).evaluate(inputs))
        # Nothing wider would make the weights narrow, so 16 bits may take more of the budget.
        if used.max() <= (AIM if bits == 8 else (1 + AIM) / 2) and all(map(_sums_fit, integer.nodes)):
            factors = np.hypot(1, NETWORK_SHARE * used[: len(calibration.targets)])
            outputs = dict(integer.outputs)
            for name, factor, rounded in zip(
                calibration.result_names, factors, allowed.averaged, strict=False
            ):
                outputs[name] = _widened(outputs[name], factor) if rounded else outputs[name]
            about = {"bits": bits, "growth": round(float(factors.max() - 1), 4)}
            return Stored(replace(integer, outputs=outputs), allowed, {"network": about})
    return Stored(floating(graph), strict, {"network": {"bits": 32}})


def floating(graph: Graph) -> Graph:
    """The same graph, with its networks written in the core operations."""
    return graph.rewritten({node: in_floats(node) for node in graph.nodes if node.op == "network"})


def _sums_fit(node: Node) -> bool:
    if node.op != "layer":
        return True
    weights, terms = (np.abs(node.settings[name].astype(np.int64)) for name in ("weights", "terms"))
    return bool((weights.sum(axis=1) * node.settings["most_in"] + terms.sum(axis=1) <= MOST_SUM).all())


def _widened(result: Node, factor: float) -> Node:
    """(value, low, high) with an interval that also holds the rounding, on the scale that was fitted."""
    if result.op == "function":
        return replace(result, inputs=(_widened(result.inputs[0], factor),))
    factor = np.ceil(factor * 1024) / 1024  # exact in binary, so that folding leaves only a new bias
    return linear([(result, [[1, 0, 0], [1 - factor, factor, 0], [1 - factor, 0, factor]])])
