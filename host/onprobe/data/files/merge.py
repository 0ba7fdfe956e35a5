"""Check what a reader found, and put the spectra of several files on one axis."""

import logging
from dataclasses import replace

import numpy as np

from onprobe.data.files.read_options import Options, check_size
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError

log = logging.getLogger("onprobe")

_MARKS_OF_MISSING = (-999, -9999, -99999, -1.23e34)
_FRACTIONS = ("reflectance", "transmittance")
_PERCENTAGES = ("percent_reflectance", "percent_transmittance")


def settle(spectra: Spectra, options: Options) -> Spectra:
    """Check the axis, and reconcile what the file says it holds with what the user says."""
    source = spectra.source
    check_size(source, len(spectra), len(spectra.axis))
    _check_axis(source, spectra.axis)
    if options.axis_unit and spectra.axis_unit not in ("", options.axis_unit):
        raise InputError(
            f"{source} has its axis in {spectra.axis_unit}, not {options.axis_unit}; "
            "--axis-unit does not convert"
        )
    values = spectra.values
    if np.isinf(values).any():
        values = np.where(np.isinf(values), np.nan, values)
    if values.size and np.fmin.reduce(values, axis=None) <= -999:
        for mark in (mark for mark in _MARKS_OF_MISSING if (values == mark).any()):
            log.warning(
                f"{source}: {mark:g} was read as a value; if it means a missing one, empty those cells"
            )
    return replace(
        spectra,
        values=values,
        quantity=_quantity(spectra, options.quantity),
        axis_unit=options.axis_unit or spectra.axis_unit,
    )


def merge(source: str, parts: list[Spectra], align: bool) -> Spectra:
    first = parts[0]
    if len(parts) == 1:
        return first
    check_size(source, sum(map(len, parts)), len(first.axis))
    for attribute, option in [("quantity", "--quantity"), ("axis_unit", "--axis-unit")]:
        for part in parts:
            ours, theirs = getattr(first, attribute), getattr(part, attribute)
            if ours != theirs:
                remedy = "read them apart" if ours and theirs else f"if they are alike, say so with {option}"
                raise InputError(
                    f"{first.source} is in {ours or 'unstated units'}, but {part.source} is in "
                    f"{theirs or 'unstated units'}; {remedy}"
                )
    axis = first.axis
    if align:
        low, high = max(part.axis.min() for part in parts), min(part.axis.max() for part in parts)
        axis = axis[(axis >= low) & (axis <= high)]
        if len(axis) < 2:
            raise InputError(f"{source}: the spectra have no range in common")
    values = np.concatenate([_on_axis(part, axis, first, align) for part in parts])
    names = dict.fromkeys(name for part in parts for name in part.properties)
    properties = {
        name: [cell for part in parts for cell in part.properties.get(name, ("",) * len(part))]
        for name in names
    }
    ids = [name for part in parts for name in part.ids]
    return Spectra(values, axis, ids, properties, source, first.quantity, first.axis_unit)


def _on_axis(part: Spectra, axis: np.ndarray, first: Spectra, align: bool) -> np.ndarray:
    own, values = part.axis, part.values
    if (own[0] < own[-1]) != (axis[0] < axis[-1]):
        own, values = own[::-1], values[:, ::-1]
    tolerance = 0.01 * abs(np.gradient(axis)) if len(axis) > 1 else 0  # exports round their axes
    if own.shape == axis.shape and np.all(abs(own - axis) <= tolerance):
        return values
    if not align:
        raise InputError(
            f"{first.source} has {_describe(axis)}, but {part.source} has {_describe(own)}, "
            "at other positions; "
            "--align interpolates all onto the first axis, and --sheet N picks one block of a file"
        )
    rising = np.argsort(own)
    return np.array([np.interp(axis, own[rising], row[rising]) for row in values])


def _describe(axis: np.ndarray) -> str:
    return f"{len(axis)} channels from {axis[0]:.8g} to {axis[-1]:.8g}"


def _check_axis(source: str, axis: np.ndarray) -> None:
    if not len(axis):
        raise InputError(f"{source} has no channels")
    if not np.isfinite(axis).all():
        raise InputError(f"{source}: channel number {np.isfinite(axis).argmin() + 1} has no position")
    positions, counts = np.unique(axis, return_counts=True)
    if counts.max() > 1:
        is_stacked = len(positions) > 1 and int(counts.min()) > 1
        raise InputError(
            f"{source}: channel {positions[(counts > 1).argmax()]:.10g} appears more than once"
            + "; so does every other, so give each spectrum a row or a column of its own" * is_stacked
        )
    rises = np.diff(axis) > 0
    if rises.any() and not rises.all():
        turn = int((rises != (rises.mean() >= 0.5)).argmax())
        raise InputError(
            f"{source}: the channels are out of order: {axis[turn + 1]:.10g} follows {axis[turn]:.10g}; "
            "they must rise or fall throughout"
        )


def _quantity(spectra: Spectra, chosen: str) -> str:
    stated = spectra.quantity
    if not chosen:
        # Formats use one word for fractions and percentages. Values can refute a name, but not supply one.
        if stated in _FRACTIONS and np.mean(spectra.values > 2) > 0.25:
            log.warning(
                f"{spectra.source} says {stated}, but its values are too large for fractions, so the "
                f"quantity is left unstated; for percentages, give --quantity percent_{stated}"
            )
            return ""
        return stated
    # Software also says "transmittance" for any ratio to a reference, a reflection probe's included.
    allowed = {
        **dict.fromkeys(_FRACTIONS, _FRACTIONS + _PERCENTAGES),
        **dict.fromkeys(_PERCENTAGES, _PERCENTAGES),
        "": (chosen,),
    }
    if chosen not in allowed.get(stated, (stated,)):
        raise InputError(f"{spectra.source} holds {stated}, not {chosen}; --quantity does not convert")
    if stated not in ("", chosen, chosen.removeprefix("percent_")):
        log.warning(f"{spectra.source} says {stated}, and was read as {chosen}")
    return chosen
