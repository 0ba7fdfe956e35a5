"""Point at reference values that look wrong. They stay in the calibration: only the laboratory can tell."""

from dataclasses import replace
from typing import Any

import numpy as np

from onprobe.calibration import Calibration, Target

FEWEST_ROWS, MOST_SHOWN = 12, 10
SUSPECT = 4.5  # standard deviations of the ordinary errors
LEAST_ERROR = 0.05  # of the target's spread; a smaller one does no harm, however unusual
WILD = 30  # times the T² or Q that nine in ten stay under


def tame(distances: np.ndarray) -> np.ndarray:
    """The rows of T² and Q that may set limits. One fouled scan would else raise them until nothing is flagged."""
    if len(distances) < FEWEST_ROWS:
        return distances
    return distances[(distances <= WILD * np.quantile(distances, 0.9, axis=0)).all(axis=1)]


def with_suspects(calibration: Calibration) -> Calibration:
    """`details["suspects"]` gets the `samples` with a large held-out error on an ordinary spectrum, worst first."""
    details, limits = calibration.details, calibration.limits
    ordinary = (details["held_out_distances"] <= [limits["t2"], limits["q"]]).all(axis=1)
    samples: list[dict[str, Any]] = []
    lines = []
    for at, target in enumerate(calibration.targets):
        if target.side:
            continue
        measured, held_out = details["references"][:, at], details["held_out"][:, at]
        errors = np.abs(held_out - (np.log10(measured) if target.log10 else measured))
        if len(known := errors[np.isfinite(errors)]) < FEWEST_ROWS:
            continue
        wild = _wild(calibration, "log10 " * target.log10 + target.name, errors, ordinary)
        if target.log10 and not wild:
            wild = _overshoot(calibration, target, 10**held_out, measured)
        lines += wild
        if target.lacks_skill:
            continue
        # Each is σ for normal errors. The second is larger where errors grow with the value.
        sigma = max(np.median(known) / 0.674, np.quantile(known, 0.9, method="lower") / 1.645)
        rows = np.flatnonzero(ordinary & (errors > max(SUSPECT * sigma, LEAST_ERROR * target.spread)))
        found = [
            {
                "target": target.name,
                "id": calibration.spectra.ids[row],
                "row": row,
                "measured": float(measured[row]),
                "predicted": float(10 ** held_out[row] if target.log10 else held_out[row]),
            }
            for row in rows[np.argsort(-errors[rows])].tolist()
        ]
        samples += found
        lines += _lines(target.name, found)
    return replace(calibration, details={**details, "suspects": {"samples": samples, "lines": lines}})


def _wild(calibration: Calibration, name: str, errors: np.ndarray, ordinary: np.ndarray) -> list[str]:
    """One odd spectrum, held out, can err so far that the RMSE says nothing about the others."""
    worst = int(np.nanargmax(errors))
    others = np.delete(errors, worst)
    if ordinary[worst] or errors[worst] ** 2 <= np.nansum(others**2):
        return []
    return [
        f"Sample {calibration.spectra.ids[worst]} alone makes {errors[worst] ** 2 / np.nansum(errors**2):.0%} of "
        f"the squared error of {name}; the others have an RMSE of "
        f"{np.sqrt(np.nanmean(others**2)):.3g}. Its spectrum is unlike theirs: check it, or leave it out."
    ]


def _overshoot(
    calibration: Calibration, target: Target, held_out: np.ndarray, measured: np.ndarray
) -> list[str]:
    """A modest error in the logarithm of one high value can make a sound model look useless in the user's unit."""
    squares = (held_out - measured) ** 2
    worst = int(np.nanargmax(squares))
    others = np.delete(squares, worst)
    if squares[worst] <= np.nansum(others) or np.nanmean(squares) < np.nanvar(measured) / 2:
        return []
    return [
        f"Sample {calibration.spectra.ids[worst]} ({measured[worst]:.4g}, predicted {held_out[worst]:.4g}) makes "
        f"{squares[worst] / np.nansum(squares):.0%} of the squared error of {target.name} in its own unit; the others "
        f"have an RMSE of {np.sqrt(np.nanmean(others)):.3g}. Judge the model by the log10 rows."
    ]


def _lines(name: str, found: list[dict[str, Any]]) -> list[str]:
    if not found:
        return []
    lines = [
        f"Suspect values of {name}, far from what an ordinary spectrum predicts. They were kept; check them."
    ]
    lines += ["  {id}: {measured:.4g}, predicted {predicted:.4g}".format(**one) for one in found[:MOST_SHOWN]]
    return lines + [f"  and {len(found) - MOST_SHOWN} more"] * (len(found) > MOST_SHOWN)
