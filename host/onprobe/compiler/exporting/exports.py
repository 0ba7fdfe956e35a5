"""Fold, translate, write and verify."""

import base64
import json
import logging
from dataclasses import replace
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from onprobe.calibration import Calibration
from onprobe.compiler.budget import AIM, BUDGET, Budget
from onprobe.compiler.compiling import described, without_diagnostics
from onprobe.compiler.exporting.translate import require_expressible, translate
from onprobe.compiler.fold import foldings
from onprobe.compiler.known_answers import ranked_rows
from onprobe.compiler.loading import as_calibration
from onprobe.compiler.networks import Stored, announce, store_networks
from onprobe.compiler.program import Program
from onprobe.compiler.quantize import guiding_rows
from onprobe.data.sources import PathLike
from onprobe.data.writing import write_file
from onprobe.errors import CheckFailed, InputError
from onprobe_edge.pi.exported import VERSION, Export

log = logging.getLogger("onprobe")


class Format(NamedTuple):
    name: str
    writer: str
    needs: tuple[str, ...]


FORMATS = {
    ".onnx": Format("ONNX", "onnx_file", ("onnx", "onnxruntime")),
    ".tflite": Format("TFLite", "tflite_file", ("ai_edge_litert", "flatbuffers")),
}


class Attempt(NamedTuple):
    data: bytes
    engine: str
    used: np.ndarray


def export(calibration: Calibration | PathLike, path: PathLike, *, value_only: bool = False) -> None:
    """Write the whole chain to `path`, which ends in .onnx or .tflite, once a run has shown it to be right.

    The first input is a float32 spectrum of shape [1, channels]. The outputs are the value, low, high, T², Q
    and the flag bits; an unusable spectrum gives NaN. `value_only` saves the work of T² and Q, which are NaN.
    """
    form = _format_of(path)
    calibration = as_calibration(calibration)
    calibration = without_diagnostics(calibration) if value_only else calibration
    require_expressible(calibration.graph, form.name)
    inputs = calibration.inputs
    stored = store_networks(calibration, Budget.of(calibration, inputs, BUDGET))
    guides, description = guiding_rows(inputs), _description(calibration, stored)
    write = import_module(f"onprobe.compiler.exporting.{form.writer}").write

    def attempt(program: Program) -> Attempt:
        model = translate(program, calibration.extras, calibration.result_names, calibration.flags)
        running = Export(data := write(model, description))
        return Attempt(data, running.engine, stored.allowed.used(running.run_batch(inputs)))

    graphs, tried = foldings(stored.graph, guides), []
    for graph, conditioned in [*((graph, False) for graph in graphs), (graphs[-1], True)]:
        tried.append(attempt(Program(graph, guides, conditioned)))
        if tried[-1].used.max() <= AIM:
            break
    best = min(tried, key=lambda attempt: attempt.used.max())
    if best.used.max() > 1:
        raise CheckFailed(
            f"over the error budget: on {best.engine}, {stored.allowed.names[best.used.argmax()]} moves by "
            f"{best.used.max():.3g} times what is allowed. Float32 holds about 7 digits of each channel, and "
            "this calibration needs more. Use fewer factors, or take the constant level off the spectra"
        )
    _require_guards(Export(best.data), calibration)
    announce(stored.description)
    share = 100 * best.used[: len(calibration.targets)].max()
    log.info(
        "Verified on %s: %d spectra use at most %.0f%% of the error budget.", best.engine, len(inputs), share
    )
    write_file(path, best.data)


def _format_of(path: PathLike) -> Format:
    if (form := FORMATS.get(Path(path).suffix.lower())) is None:
        raise InputError(f"cannot tell the format of {path}: end its name in {' or '.join(FORMATS)}")
    if missing := [module for module in form.needs if find_spec(module) is None]:
        raise InputError(
            f"writing {form.name} needs {' and '.join(missing)}; run: pip install 'onprobe[export]'"
        )
    return form


def _description(calibration: Calibration, stored: Stored) -> str:
    """A table's description, and what a table keeps elsewhere: its axis and its known-answer test."""
    ranked, axis = ranked_rows(stored.allowed), calibration.axis
    row = ranked[len(ranked) * 4 // 5]
    known = np.nan_to_num(calibration.inputs[row], posinf=0, neginf=0).astype("<f4")
    answers = Budget.of(replace(calibration, graph=stored.graph), known[None].astype(float), BUDGET).expected[
        0
    ]
    description: dict[str, Any] = {
        "onprobe_export": VERSION,
        **described(calibration, BUDGET),
        **stored.description,
    }
    description["axis"] = base64.b64encode(axis.astype("<f4").tobytes()).decode()
    description["known_input"] = base64.b64encode(known.tobytes()).decode()
    description["known_answers"] = np.column_stack([answers, stored.allowed.tolerances[row]]).tolist()
    return json.dumps(description, separators=(",", ":"))


def _require_guards(running: Export, calibration: Calibration) -> None:
    """The runtimes treat NaN and infinity each in their own way, so these are tried, not assumed."""
    try:
        running.self_test()
    except ValueError as error:
        raise CheckFailed(f"the export did not pass on {running.engine}: {error}") from None
    bad = np.repeat([[np.nan], [np.inf], [0.0]], calibration.graph.input.size, axis=1)
    lost = np.isnan(calibration.evaluate(bad).results[:, 0, 0])
    if not np.isnan(running.run_batch(bad).results[lost]).all():
        raise CheckFailed(f"on {running.engine}, the export gives a value for a spectrum that is unusable")
