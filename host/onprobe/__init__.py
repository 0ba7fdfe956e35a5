"""Train spectroscopic calibrations and compile them for a probe."""

from importlib import import_module
from typing import Any

# Each public name and its module. They load on first use, because scikit-learn takes a second to import.
_PUBLIC = {
    "Calibration": "calibration",
    "CheckFailed": "errors",
    "CompiledTable": "compiler.compiled_table",
    "InputError": "errors",
    "Predictions": "compiler.predictions",
    "Record": "field.record",
    "ServiceOptions": "probes.service_options",
    "Spectra": "data.spectra",
    "adjust": "field.adjusting",
    "calibrate_pipeline": "fitting.pipelines",
    "compile": "compiler.compiling",
    "compile_pipeline": "fitting.pipelines",
    "deploy": "probes.deploying",
    "export": "compiler.exporting.exports",
    "hil": "probes.replays.replay",
    "import_cal": "fitting.sensor_cal",
    "inspect": "compiler.inspection",
    "load": "compiler.loading",
    "pairs_to_measure": "fitting.transferring",
    "predict": "compiler.predicting",
    "preprocess": "recipes.preprocessing",
    "read_spectra": "data.files",
    "report": "reporting",
    "review": "field.reviewing",
    "select": "data.selection",
    "train": "fitting.train",
    "transfer": "fitting.transferring",
}
__all__ = list(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'onprobe' has no attribute {name!r}")
    return getattr(import_module(f"onprobe.{_PUBLIC[name]}"), name)


def __dir__() -> list[str]:
    return __all__
