"""Correct a calibration from grab samples, for the readings yet to come."""

from dataclasses import replace
from typing import Any

import numpy as np

from onprobe.calibration import Calibration
from onprobe.compiler.loading import as_calibration
from onprobe.data.files.read_options import Options
from onprobe.data.sources import PathLike
from onprobe.errors import InputError
from onprobe.field.evidence import collect
from onprobe.field.laboratory import ColumnsLike
from onprobe.field.scans import ScansLike, read_series
from onprobe.field.summaries import adjustment_lines
from onprobe.graph import Node
from onprobe.graph.nodes import linear
from onprobe_edge.engine import LARGEST

VERSION = 1  # of details["adjustment"]


def adjust(
    calibration: Calibration | PathLike,
    scans: ScansLike,
    references: PathLike,
    *,
    column: ColumnsLike = (),
    **options: Any,
) -> Calibration:
    """The calibration with an offset from the grab samples in `references`, and a wider interval if they ask for it.

    `scans` are a probe's log, or spectra with times. The options are those of `read_spectra`, such as `visits` and
    `time_zone`. `column` names the sheet's header for a target, if that is not the target's name.
    The result remembers its samples. Adjusting it again starts from the unadjusted calibration, with each once.
    """
    parent = as_calibration(calibration)
    origin, earlier = unadjusted(parent)
    series = read_series(origin, scans, Options(references=references, **options), logged_values=False)
    found = [each for each in collect(series, earlier, column, forward=True) if len(each.grabs)]
    outputs, results = dict(origin.graph.outputs), []
    for each in found:
        name, (offset, least) = origin.result_names[each.result.at], each.going_forward()
        outputs[name] = _adjusted(outputs[name], each.result.log10, offset, least)
        results.append({"at": each.result.at, "offset": offset, "least": least, **each.grabs.stored()})
    about = {
        "version": VERSION,
        "origin": origin.id,
        "origin_parent": origin.parent,
        "results": results,
        "lines": [
            f"Adjusted from grab samples, starting from calibration {origin.id}.",
            *(line for each in found for line in adjustment_lines(each, series.clock)),
        ],
    }
    graph = replace(origin.graph, outputs=outputs)
    return replace(origin, graph=graph, details={**origin.details, "adjustment": about}, parent=parent.id)


def unadjusted(calibration: Calibration) -> tuple[Calibration, dict[int, dict[str, Any]]]:
    """The calibration as it was before any adjustment, and the samples that it has for each result."""
    details = dict(calibration.details)
    if (about := details.pop("adjustment", None)) is None:
        return calibration, {}
    if about["version"] != VERSION:
        raise InputError(f"this calibration's adjustment has version {about['version']}; update onprobe")
    outputs, earlier = dict(calibration.graph.outputs), {result["at"]: result for result in about["results"]}
    for at in earlier:
        name = calibration.result_names[at]
        for op in ("function", "linear", "function") if calibration.targets[at].log10 else ("linear",):
            if outputs[name].op != op or [node.size for node in outputs[name].inputs[:1]] != [3]:
                raise InputError(
                    f"this calibration's adjustment is damaged; start from calibration {about['origin']}"
                )
            outputs[name] = outputs[name].inputs[0]
    graph = replace(calibration.graph, outputs=outputs)
    return replace(calibration, graph=graph, details=details, parent=about["origin_parent"]), earlier


def _adjusted(result: Node, log10: bool, offset: float, least: float) -> Node:
    """Value, low and high, moved and spread. Whatever made them stays as it is, so this suits any calibration."""
    if log10:
        logarithm = Node("function", 3, (result,), {"name": "log"})
        moved = _adjusted(logarithm, False, offset * np.log(10), least * np.log(10))
        return Node("function", 3, (moved,), {"name": "exp"})
    terms: list[tuple[Node, Any]] = [(result, np.eye(3))]
    if least:
        shortfall = linear([(result, [[0, 0.5, -0.5]])], least)
        terms.append((Node("clip", 1, (shortfall,), {"low": 0.0, "high": LARGEST}), [[0], [-1], [1]]))
    return linear(terms, offset)
