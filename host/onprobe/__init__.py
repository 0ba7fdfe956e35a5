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
    "Spectra": "spectra",
    "compile": "compiler.build",
    "deploy": "deploying",
    "hil": "replay",
    "inspect": "inspection",
    "load": "sources",
    "predict": "predictions",
    "read_spectra": "files",
    "select": "selection",
    "train": "training",
}
__all__ = list(_PUBLIC)


def __getattr__(name: str) -> Any:
    if name not in _PUBLIC:
        raise AttributeError(f"module 'onprobe' has no attribute {name!r}")
    return getattr(import_module(f"onprobe.{_PUBLIC[name]}"), name)


def __dir__() -> list[str]:
    return __all__
