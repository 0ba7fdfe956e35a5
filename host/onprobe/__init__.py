"""Train spectroscopic calibrations and compile them for a probe."""

from importlib import import_module
from typing import Any

# Each public name and its module. They load on first use, because scikit-learn takes a second to import.
_PUBLIC = {
    "Calibration": "calibration",
    "CheckFailed": "errors",
    "CompiledTable": "table",
    "InputError": "errors",
    "Predictions": "predictions",
    "ServiceOptions": "probes.options",
    "Spectra": "spectra",
    "calibrate_pipeline": "pipelines",
    "compile": "compiler.build",
    "compile_pipeline": "pipelines",
    "deploy": "probes.deploying",
    "export": "exporting.build",
    "hil": "replays.replay",
    "import_cal": "sensor_cal",
    "inspect": "inspection",
    "load": "sources",
    "pairs_to_measure": "transferring",
    "predict": "predictions",
    "preprocess": "preprocessing",
    "read_spectra": "files",
    "report": "reporting",
    "select": "selection",
    "train": "training",
    "transfer": "transferring",
}
__all__ = list(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'onprobe' has no attribute {name!r}")
    return getattr(import_module(f"onprobe.{_PUBLIC[name]}"), name)


def __dir__() -> list[str]:
    return __all__
