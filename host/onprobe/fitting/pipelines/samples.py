"""The spectra, reference values and groups that come with a pipeline, in any of their usual forms."""

import os
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from onprobe.compiler.predictions import conformed
from onprobe.data.sources import as_spectra
from onprobe.data.spectra import AXIS_UNITS, QUANTITIES, Spectra
from onprobe.errors import InputError, unknown
from onprobe.fitting.training.rows import reference_values


def read_samples(pipeline: Any, spectra: Any, axis: Any, quantity: str, axis_unit: str) -> Spectra:
    for kind, name, known in (("quantity", quantity, QUANTITIES), ("axis unit", axis_unit, AXIS_UNITS)):
        if name not in known:
            raise unknown(kind, name, filter(None, known))
    if spectra is None:
        raise InputError("give the calibration's `spectra`: the limits come from them, and the proof")
    axis = None if axis is None else _numbers(axis, "axis").ravel()
    if isinstance(spectra, Spectra | str | os.PathLike):
        read = as_spectra(spectra)
        read = conformed(read, read.axis if axis is None else axis, quantity, axis_unit)
    else:
        read = _from_array(pipeline, spectra, axis)
    if not np.isfinite(read.axis).all() or len(np.unique(read.axis)) < len(read.axis):
        raise InputError("the axis must give each channel a finite position of its own")
    if (channels := getattr(pipeline, "n_features_in_", len(read.axis))) != len(read.axis):
        raise InputError(
            f"the pipeline was fitted on {channels} channels, and the spectra have {len(read.axis)}"
        )
    return replace(read, quantity=quantity or read.quantity, axis_unit=axis_unit or read.axis_unit)


def _from_array(pipeline: Any, spectra: Any, axis: np.ndarray | None) -> Spectra:
    columns, fitted = getattr(spectra, "columns", None), getattr(pipeline, "feature_names_in_", None)
    if columns is not None and fitted is not None and list(map(str, columns)) != list(fitted):
        raise InputError(
            "the spectra must have the columns that the pipeline was fitted on, in the same order"
        )
    if axis is None:
        try:
            axis = np.array([float(name) for name in columns])  # type: ignore[union-attr]
        except (TypeError, ValueError):
            raise InputError("give `axis`: the wavelength or wavenumber of each channel") from None
    return Spectra(
        _numbers(spectra, "spectra"), axis, None if columns is None else getattr(spectra, "index", None)
    )


def read_targets(
    spectra: Spectra, targets: Any, names: str | Sequence[str] | None, units: str | Sequence[str]
) -> tuple[np.ndarray, list[str], list[str]]:
    """Reference values, one column a target, with each target's name and unit."""
    if targets is None:
        raise InputError("give `targets`, the reference value of each spectrum: the interval comes from them")
    own = [targets] if isinstance(targets, str) else targets
    if isinstance(own, list | tuple) and own and all(isinstance(name, str) for name in own):
        values = reference_values(spectra, own)
    else:
        values = _numbers(targets, "targets")
        own = list(getattr(targets, "columns", [getattr(targets, "name", None)]))
        if values.ndim not in (1, 2) or len(values) != len(spectra):
            raise InputError(f"targets of shape {values.shape} do not fit {len(spectra)} spectra")
        values = values.reshape(len(values), -1)
    count = values.shape[1]
    if names is None and all(isinstance(name, str) and name for name in own):
        names = own
    elif names is None:
        names = ["value"] if count == 1 else [f"value_{number + 1}" for number in range(count)]
    names = [names] if isinstance(names, str) else list(map(str, names))
    units = [units] * count if isinstance(units, str) else list(map(str, units))
    if not (len(names) == len(set(names) - {""}) == len(units) == count):
        raise InputError(
            f"there are {count} targets: name each once, and give one unit for all or one for each"
        )
    return values, names, units


def with_groups(spectra: Spectra, groups: Any) -> tuple[Spectra, str | None]:
    """The spectra, and the name of their column of groups."""
    if groups is None or isinstance(groups, str):
        return spectra, groups
    return replace(spectra, properties={**spectra.properties, "group": tuple(np.ravel(groups))}), "group"


def _numbers(values: Any, name: str) -> np.ndarray:
    try:
        return np.array(values, dtype=float, order="C")
    except (TypeError, ValueError) as error:
        raise InputError(f"`{name}` must hold only numbers ({error})") from None
