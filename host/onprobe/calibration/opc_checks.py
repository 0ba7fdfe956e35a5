"""Check that the parts of a stored calibration fit together, before anything takes memory or time on their word."""

import types
import typing
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

import numpy as np
from scipy import sparse

from onprobe.data.spectra import Spectra
from onprobe.graph import Graph, Node

MOST_NUMBERS = 20_000_000  # in all nodes together, for one spectrum
MOST_ITERATIONS = 127  # what a table can hold


def require(condition: object, fault: str) -> None:
    if not condition:
        raise ValueError(fault)


def check_fields(record: Any) -> None:
    """Each field of a dataclass holds what its annotation says."""
    hints = typing.get_type_hints(type(record))
    for field in fields(record):
        require(
            _fits(getattr(record, field.name), hints[field.name]), f"its {field.name} is of the wrong kind"
        )


def check_spectra(spectra: Spectra) -> None:
    require(
        len(spectra) and len(spectra.axis) and np.isfinite(spectra.axis).all(), "it has no spectra on an axis"
    )
    texts = [spectra.quantity, spectra.axis_unit, *spectra.properties]
    require(all(isinstance(text, str) for text in texts), "a name in it is not text")


def check_graph(graph: Graph, inputs: np.ndarray, results: list[str], limits: Mapping[str, float]) -> None:
    """Every node gives as many numbers as it says, for these rows of input."""
    nodes = graph.nodes
    require(all(type(node.size) is int and node.size >= 0 for node in nodes), "a size in it is not a count")
    require(sum(node.size for node in nodes) <= MOST_NUMBERS, "its steps are too large")
    require(graph.input.size == inputs.shape[1], "its steps do not fit its spectra")
    for node in nodes[1:]:
        _check_settings(node)
    for node, value in graph.trace(inputs).items():
        expected = (len(inputs),) if node in graph.guards else (len(inputs), node.size)
        require(value.shape == expected, f"its step {node.op!r} gives another size than it states")
    require(results and all(graph.outputs[name].size == 3 for name in results), "its results are not whole")
    require(graph.outputs.keys() & {"t2", "q"} <= limits.keys(), "a distance in it has no limit")


def _check_settings(node: Node) -> None:
    settings = node.settings
    require(node.inputs or node.op == "linear", f"its step {node.op!r} has no input")
    if node.op == "linear":
        shapes = [matrix.shape if sparse.issparse(matrix) else None for matrix in settings["matrices"]]
        is_fit = shapes == [(node.size, source.size) for source in node.inputs]
        require(is_fit and settings["bias"].shape == (node.size,), "a matrix in it has the wrong shape")
    require(0 <= settings.get("iterations", 0) <= MOST_ITERATIONS, "it asks for too many iterations")


def _fits(value: Any, hint: Any) -> bool:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return any(_fits(value, option) for option in arguments)
    if origin is list:
        return isinstance(value, list) and all(_fits(item, arguments[0]) for item in value)
    if origin is Mapping:
        return isinstance(value, dict) and all(_fits(item, arguments[1]) for item in value.values())
    if hint in (float, bool):
        return isinstance(value, float) or (isinstance(value, int) and abs(value) < 2**63)
    return hint is Any or isinstance(value, origin or hint)
