"""Turn fitted values into readings: a value never travels without its interval, its distances and its flags."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from onprobe.calibration.diagnostics import half_width
from onprobe.calibration.fitted import result_name
from onprobe.calibration.scores import Score, score
from onprobe.calibration.targets import Target
from onprobe.graph import Graph, Signal, Tracer
from onprobe_shared import flags

LEAST_HALF_WIDTH = 1e-4  # of the target's spread: even a perfect fit is rounded on the probe
PLAIN_PRECISION = 0.1  # of a plain number's spread; the error budget takes it for an RMSE


class Results(NamedTuple):
    """What training has found. `references` and `held_out` have a column for each target.

    Where intervals vary, each target has its `half_widths` on the probe, and `held_out_widths` for those rows.
    """

    targets: list[Target]
    values: list[Signal]
    references: np.ndarray
    held_out: np.ndarray
    half_widths: Sequence[Signal | float] = ()
    held_out_widths: Sequence[np.ndarray] = ()


def assess(
    name: str,
    measured: np.ndarray,
    held_out: np.ndarray,
    *,
    unit: str = "",
    log10: bool = False,
    components: int | None = None,
) -> Target:
    """A target, from its reference values and their cross-validated predictions, both on the fitted scale."""
    known = np.isfinite(measured) & np.isfinite(held_out)
    measured, held_out = measured[known], held_out[known]
    error = 10**held_out - 10**measured if log10 else held_out - measured
    return Target(
        name,
        unit,
        log10,
        rmse=float(np.sqrt(np.mean(error**2))),
        fitted_rmse=float(np.sqrt(np.mean((held_out - measured) ** 2))),
        spread=float(measured.std()),
        half_width=max(half_width(held_out - measured), LEAST_HALF_WIDTH * float(measured.std())),
        lowest=float(measured.min()),
        highest=float(measured.max()),
        components=components,
        trimmed_r2=_trimmed_r2(measured, held_out),
    )


def plain_number(name: str, values: np.ndarray, unit: str = "") -> Target:
    """A side result that nobody measured, from its values on the training rows."""
    spread = max(float(values.std()), PLAIN_PRECISION * float(np.abs(values).max())) or 1.0
    lowest, highest = float(values.min()), float(values.max())
    return Target(name, unit, False, 0.0, PLAIN_PRECISION * spread, spread, 0.0, lowest, highest, side=True)


def _trimmed_r2(measured: np.ndarray, held_out: np.ndarray) -> float:
    """The model and the mean each lose their worst 1%, so that trimming gives neither an advantage."""
    kept = len(measured) - len(measured) // 100
    errors, deviations = (
        np.sort((guess - measured) ** 2)[:kept].sum() for guess in (held_out, measured.mean())
    )
    return float(1 - errors / deviations) if deviations > 0 else -np.inf


def target_scores(
    target: Target,
    rows: str,
    measured: np.ndarray,
    predicted: np.ndarray,
    half_widths: np.ndarray | None = None,
) -> list[Score]:
    """Scores in the user's unit and, after log10, on that scale too. `predicted` is on the fitted scale.

    So are `half_widths`, for intervals that vary from row to row.
    """
    if target.plain:
        return []
    results = predicted[:, None] + np.outer(
        target.half_width if half_widths is None else half_widths, [0, -1, 1]
    )
    if not target.log10:
        return [score(target.name, rows, measured, results)]
    with np.errstate(all="ignore"):
        return [
            score(target.name, rows, measured, 10**results),
            score(f"log10 {target.name}", rows, np.log10(measured), results),
        ]


def guard_saturation(tracer: Tracer, full_scale: float | None) -> None:
    """Judged on the raw channels, before any dark is taken off."""
    if full_scale is not None:
        with tracer.first():
            tracer.spectrum.require(
                flags.SATURATED, high=float(np.nextafter(np.float32(full_scale), -np.inf))
            )


def conclude(
    values: Sequence[Signal],
    targets: Sequence[Target],
    distances: tuple[Signal, Signal] | None,
    limits: Mapping[str, float],
    full_scale: float | None = None,
    half_widths: Sequence[Signal | float] = (),
) -> Graph:
    """The whole graph, from each target's value on the fitted scale, and T² and Q.

    `half_widths` are for intervals that vary from reading to reading.
    """
    tracer, outputs = values[0].tracer, {}
    for index, (value, target) in enumerate(zip(values, targets, strict=True)):
        if not target.plain:
            value.require(flags.RANGE, *target.limits)
        result = value + np.array([0, -1, 1]) * (half_widths[index] if half_widths else target.half_width)
        outputs[result_name(index)] = (result * np.log(10)).apply("exp") if target.log10 else result
    if distances:
        outputs["t2"], outputs["q"] = distances
        outputs["t2"].require(flags.T2, high=limits["t2"])
        outputs["q"].require(flags.Q, high=limits["q"])

    levels = tracer.spectrum.values[:, tracer.used_channels(outputs)]
    lowest, highest = np.nanmin(levels), np.nanmax(levels)
    with tracer.first():
        # Wide, because a drifting baseline is ordinary. It is there for another quantity or a failed lamp.
        tracer.spectrum.screen(2 * lowest - highest, 2 * highest - lowest)
        for extra in tracer.extras.values():
            lowest, highest = extra.training.min(), extra.training.max()
            extra.require(flags.SCALE, 2 * lowest - highest, 2 * highest - lowest)
    guard_saturation(tracer, full_scale)
    return tracer.graph(outputs)
