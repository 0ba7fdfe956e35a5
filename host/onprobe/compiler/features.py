"""Keep the preprocessed spectrum as an output, for a network of the user's own to read on a Pi."""

from dataclasses import replace
from typing import Any

from onprobe.calibration import Calibration
from onprobe.errors import InputError
from onprobe.graph import Graph, Node


def with_features(calibration: Calibration) -> Calibration:
    graph = calibration.graph
    if calibration.parent or "q" not in graph.outputs:
        raise InputError(
            "--features needs T² and Q and a calibration that was not transferred or adjusted: "
            "it takes the preprocessed spectrum from where the model and the distances part"
        )
    features = next(node for node in reversed(graph.nodes) if _feeds_all(graph, node))
    return replace(calibration, graph=replace(graph, outputs={**graph.outputs, "features": features}))


def calibrated_ranges(calibration: Calibration) -> list[list[Any]]:
    """For each target, the values beyond which a reading is flagged `range`, in the user's unit."""
    return [
        [10**end if t.log10 else end for end in (t.lowest - t.half_width, t.highest + t.half_width)]
        for t in calibration.targets
    ]


def _feeds_all(graph: Graph, gate: Node) -> bool:
    """Whether every path from the input to an output passes through `gate`."""
    bypassing = {graph.input} - {gate}
    for node in graph.nodes:
        if node is not gate and bypassing.intersection(node.inputs):
            bypassing.add(node)
    return bypassing.isdisjoint(graph.outputs.values())
