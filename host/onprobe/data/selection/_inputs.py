"""Turn what a caller gives into what the methods take, or say what is wrong with it."""

from collections import defaultdict
from collections.abc import Iterable
from numbers import Integral, Real
from typing import TypeGuard

import numpy as np
from numpy.typing import ArrayLike

from onprobe.data.spectra import Spectra
from onprobe.errors import InputError, unknown

LARGEST_VALUE = 1e100  # its square must not overflow


def as_spectra(spectra: Spectra | ArrayLike) -> Spectra:
    """A bare array gets its row and column indices as ids and axis."""
    if not isinstance(spectra, Spectra):
        try:
            values = np.asarray(spectra, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"the spectra are not a table of numbers: {error}") from error
        if values.ndim != 2:
            raise InputError(f"the spectra must have one row a sample, but their shape is {values.shape}")
        spectra = Spectra(values, np.arange(values.shape[1]), [str(row) for row in range(len(values))])
    if len(spectra) < 2:
        raise InputError(f"{spectra.source}: a selection needs at least 2 spectra, not {len(spectra)}")
    return spectra


def check_values(spectra: Spectra, positive: bool) -> None:
    values = spectra.values
    if not values.size:
        raise InputError(f"{spectra.source}: there are no channels")
    floor = 0 if positive else -LARGEST_VALUE
    usable = (values.min(axis=1) > floor) & (values.max(axis=1) < LARGEST_VALUE)
    if not usable.all():
        row = usable.argmin()
        channel = ((values[row] > floor) & (values[row] < LARGEST_VALUE)).argmin()
        value = values[row, channel]
        fault = "no value" if np.isnan(value) else f"the value {value:g}"
        reason = ", and a reflectance must be above 0" if positive and value <= 0 else ""
        raise InputError(
            f"{spectra.source}: sample {spectra.ids[row]} has {fault} at channel {spectra.axis[channel]:g}"
            f"{reason}; leave out the channel or the unusable spectra ({(~usable).sum()} of {len(values)})"
        )
    if np.array_equal(values.min(axis=0), values.max(axis=0)):
        raise InputError(
            f"{spectra.source}: all {len(values)} spectra are identical, so there is nothing to choose by"
        )


def whole_number(name: str, value: object, least: int, most: int) -> int:
    if not _is_number(value) or not least <= value <= most or value % 1:
        raise InputError(f"{name} must be a whole number from {least} to {most}, not {value}")
    return int(value)


def positive_number(name: str, value: object) -> float:
    if not _is_number(value) or not 0 < value < np.inf:
        raise InputError(f"{name} must be a number above 0, not {value}")
    return float(value)


def group_codes(spectra: Spectra, group: str | ArrayLike | None) -> np.ndarray:
    """Groups numbered from 0 in order of appearance. A sample without a label is a group by itself."""
    if group is None:
        return np.arange(len(spectra))
    codes: dict[str | int, int] = {}
    labels = _labels(spectra, "group", group)
    return np.array([codes.setdefault(label or row, len(codes)) for row, label in enumerate(labels)])


def target_levels(spectra: Spectra, target: str | ArrayLike) -> np.ndarray:
    """Numbers, or else the names of classes."""
    labels = _labels(spectra, "target", target)
    numbers = np.full(len(labels), np.nan)
    texts = []
    for row, label in enumerate(labels):
        try:
            numbers[row] = float(label or "nan")
        except ValueError:
            texts.append(row)
    if not texts:
        return numbers
    if len(np.unique(numbers[~np.isnan(numbers)])) <= len({labels[row] for row in texts}):
        return np.array(labels)
    # A stray "<LOD" must not turn every concentration into a class of its own.
    raise InputError(
        f"{spectra.source}: the target is mostly numbers, but sample {spectra.ids[texts[0]]} has "
        f"{labels[texts[0]]!r}; give it a number or leave the cell empty"
    )


def start_rows(spectra: Spectra, start: str | Iterable[str | int]) -> list[int]:
    """Text is an id, and stands for every row that has it; a whole number is a row index."""
    rows_of = defaultdict(list)
    for row, name in enumerate(spectra.ids):
        rows_of[name].append(row)
    rows = []
    for sample in [start] if isinstance(start, str | Integral) else start:
        if not isinstance(sample, str):
            rows.append(whole_number("a row index in start", sample, 0, len(spectra) - 1))
        elif sample in rows_of:
            rows += rows_of[sample]
        else:
            raise InputError(f"{spectra.source}: {unknown('sample', sample, rows_of)}")
    return list(dict.fromkeys(rows))


def _labels(spectra: Spectra, option: str, column: str | ArrayLike) -> list[str]:
    """A column, given by its name or by its cells, as text."""
    if isinstance(column, str):
        return spectra.labels(column)
    cells = np.asarray(column, dtype=object)
    if cells.shape != (len(spectra),):
        raise InputError(
            f"{option} needs one value for each of {len(spectra)} spectra, not shape {cells.shape}"
        )
    return Spectra(spectra.values, spectra.axis, spectra.ids, {option: cells}).labels(option)


def _is_number(value: object) -> TypeGuard[float]:
    return isinstance(value, Real) and not isinstance(value, bool)
