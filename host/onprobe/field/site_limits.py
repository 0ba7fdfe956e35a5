"""A site's own thresholds for one result, and those that stand in for them."""

import os
import tomllib
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np

from onprobe.data.files import read_text
from onprobe.data.pairing import HOUR, interval
from onprobe.data.sources import PathLike
from onprobe.errors import InputError, unknown
from onprobe.field import qartod
from onprobe.field.series import Result, Series

LimitsLike = Mapping[str, Mapping[str, Any]] | PathLike

_PAIRS = ("fail_range", "suspect_range", "spike", "flat_hours")


@dataclass(frozen=True)
class Limits:
    """In the result's unit. `spike` and `flat_hours` have the threshold for suspect, and then that for fail.

    An error of `accuracy`, or of `accuracy_percent` where that is more, is accepted.
    """

    fail_range: qartod.Span
    suspect_range: qartod.Span
    spike: qartod.Span
    rate_per_hour: float
    flat_hours: qartod.Span
    flat_tolerance: float
    accuracy: float
    accuracy_percent: float = 0.0

    def accepted(self, values: np.ndarray) -> np.ndarray:
        return np.maximum(self.accuracy, np.abs(values) * self.accuracy_percent / 100)


def read_limits(given: LimitsLike | None, results: list[Result]) -> dict[str, dict[str, Any]]:
    """The settings under each result's name, checked."""
    source = "the limits"
    if isinstance(given, str | os.PathLike):
        source = str(given)
        try:
            given = tomllib.loads(read_text(Path(given), ""))
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            raise InputError(f"{source} is not TOML: {error}") from None
    names, keys = [result.name for result in results], [field.name for field in fields(Limits)]
    checked: dict[str, dict[str, Any]] = {}
    for name, table in (given or {}).items():
        if not isinstance(table, Mapping):
            raise InputError(f"{source}: {name} must stand under a target's name, such as [{names[0]}]")
        if name not in names:
            raise InputError(f"{source}: {unknown('target', name, names)}")
        for key in table.keys() - keys:
            raise InputError(f"{source}: {unknown('setting', key, keys)}")
        checked[name] = {
            key: _checked(f"{source}: {key} of {name}", key, value) for key, value in table.items()
        }
    return checked


def limits_of(series: Series, result: Result, values: np.ndarray, given: Mapping[str, Any]) -> Limits:
    """The defaults are lenient: far beyond both the interval and the record's own ordinary changes."""
    widths = np.diff(series.readings.results[:, result.at, 1:])[:, 0] / 2
    half_width, step = _quantile(widths, 0.5), interval(series.seconds)
    span = max(result.highest - result.lowest, 10 * series.half_width(result))
    low, high = result.shown(np.array([result.lowest - span, result.highest + span])).tolist()
    spike = max(2 * half_width, 5 * _quantile(qartod.spike_sizes(values), 0.9))
    rate = max(2 * spike / (step or np.inf), 10 * _quantile(qartod.rates(values, series.seconds), 0.9))
    usual = Limits(
        fail_range=(low, high),
        suspect_range=(-np.inf, np.inf),  # the flag `range` does this
        spike=(spike, 3 * spike),
        rate_per_hour=rate * HOUR,
        flat_hours=(3.5 * step / HOUR, 6.5 * step / HOUR),
        flat_tolerance=1e-5 * half_width,
        accuracy=half_width,
    )
    return replace(usual, **given)


def _quantile(numbers: np.ndarray, share: float) -> float:
    return float(np.nanquantile(numbers, share)) if np.isfinite(numbers).any() else 0.0


def _checked(where: str, key: str, value: Any) -> Any:
    numbers = list(value) if isinstance(value, list | tuple) else [value]
    are_numbers = all(isinstance(x, int | float) and not isinstance(x, bool) and x == x for x in numbers)
    if key in _PAIRS and not (are_numbers and len(numbers) == 2 and numbers[0] <= numbers[1]):
        raise InputError(f"{where} must be two numbers, the smaller first, such as [1, 3]; not {value!r}")
    if key not in _PAIRS and not (are_numbers and len(numbers) == 1):
        raise InputError(f"{where} must be a number, not {value!r}")
    if not key.endswith("range") and numbers[0] < 0:
        raise InputError(f"{where} cannot be negative")
    bounded = [float(max(-1e300, min(1e300, x))) for x in numbers]
    return tuple(bounded) if key in _PAIRS else bounded[0]
