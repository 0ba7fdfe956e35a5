"""Give each result of a fit its interval."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from onprobe.calibration.diagnostics import half_width
from onprobe.calibration.intervals import DISTANCES, Width, usual_share
from onprobe.calibration.outputs import LEAST_HALF_WIDTH, Results
from onprobe.fitting.training.validation import Validation
from onprobe.graph import Signal


def with_widths(
    results: Results, validation: Validation, distances: tuple[Signal, Signal], limits: Mapping[str, float]
) -> tuple[Results, dict[str, Any]]:
    """Also gives `details["intervals"]`. With drift, each row counts with its error where that is worst."""
    targets, lowered, held_out_widths, found, lines, share = [], [], [], {}, [], 0.0
    ceilings = np.array([limits[name] for name in DISTANCES])
    for at, target in enumerate(results.targets):
        width, values = Width(target.half_width), results.held_out[:, at]
        if not target.plain:
            measured = np.log10(results.references[:, at]) if target.log10 else results.references[:, at]
            errors = np.abs(values - measured)
            if not target.side:
                errors = np.fmax.reduce([errors, *np.abs(validation.drifted[:, :, at] - measured)])
            known = np.isfinite(errors)
            target = replace(target, half_width=max(target.half_width, half_width(errors[known])))
            width = Width(target.half_width)
            if target.half_width > 10 * LEAST_HALF_WIDTH * target.spread:  # less is the probe's own rounding
                width = Width.fit(errors[known], values[known], validation.distances[known], limits)
            share = max(share, usual_share(width, errors[known], values[known], ceilings))
        targets.append(target)
        lowered.append(width.lower(results.values[at], distances))
        held_out_widths.append(width.at(values, validation.distances))
        if width.follows:
            found[target.name] = asdict(width)
            lines.append(_described("log10 " * target.log10 + target.name, width, held_out_widths[-1]))
    details = {
        "widths": found,
        "held_out": np.column_stack(held_out_widths),
        "usual": dict(zip(DISTANCES, (share * ceilings).tolist(), strict=True)),
        "lines": lines,
    }
    return results._replace(targets=targets, half_widths=lowered, held_out_widths=held_out_widths), details


def _described(name: str, width: Width, held_out: np.ndarray) -> str:
    *others, last = width.follows
    narrow, wide = np.nanquantile(held_out, [0.1, 0.9])
    followed = f"{', '.join(others)} and {last}" if others else last
    return f"The interval of {name} follows {followed}: mostly from ±{narrow:.3g} to ±{wide:.3g}."
