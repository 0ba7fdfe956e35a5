"""Spectra that a recipe gives to a step which stands after other steps."""

import numpy as np

from onprobe.errors import InputError
from onprobe.graph import Signal
from onprobe.steps.axes import SpectraSetting, on_axis
from onprobe_shared.flags import UNUSABLE


def measured(x: Signal, setting: SpectraSetting, name: str) -> np.ndarray:
    """Spectra of samples. A file holds them as the instrument gave them, so they pass the earlier steps too."""
    if not isinstance(setting, dict):
        return on_axis(x, setting, name)
    tracer, used = x.tracer, x.tracer.used_channels({"x": x})
    raw = on_axis(tracer.spectrum[used], setting, name)
    inputs = np.full((len(raw), len(used) + len(tracer.extras)), np.nan)
    inputs[:, np.flatnonzero(used)] = raw
    outputs, flags = tracer.graph({"x": x}).run(inputs)
    if (lost := (flags & UNUSABLE != 0) | ~np.isfinite(outputs["x"]).all(axis=1)).any():
        raise InputError(f"spectrum {lost.argmax() + 1} of {name} is unusable after the earlier steps")
    return outputs["x"]


def pure(x: Signal, setting: SpectraSetting, name: str) -> np.ndarray:
    """What substances add to a spectrum at this step. That cannot pass through a logarithm or a ratio."""
    rows = on_axis(x, setting, name)
    if isinstance(setting, dict):
        used, own = x.tracer.spectrum.axis[x.tracer.used_channels({"x": x})], np.asarray(setting["axis"])
        if len(used) > len(x) and np.isin(used, own).all():
            raise InputError(
                f"{name} is on the instrument's channels, and an earlier step has changed those; "
                "filter it in the same way with `onprobe preprocess`, or put this step first"
            )
    return rows
