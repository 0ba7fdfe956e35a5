"""A result that is a label: the name with the best score. That score and its margin are the next two results.

Two engines may rightly disagree about one at a tie, and at the very edge of a limit.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from onprobe.calibration.targets import Target
from onprobe.graph import Signal
from onprobe_shared import flags

UNKNOWN, AMBIGUOUS = flags.UNKNOWN_SOIL, flags.AMBIGUOUS_SOIL  # named after their first use


def choose_label(
    scores: Signal,
    results: Sequence[str],
    names: Sequence[str],
    least_scores: np.ndarray,
    least_margin: float,
) -> Signal:
    """Publish the three `results`, and give 1 for the chosen name and 0 for the others. Scores are under 1."""
    count = len(names)
    match = scores.derive("best", count + 3)
    chosen, (place, best, margin) = match[:count], (match[[count + at]] for at in range(3))
    (best - chosen.dot(least_scores)).require(UNKNOWN, low=0)
    margin.require(AMBIGUOUS, low=least_margin)
    library = {
        "names": list(names),
        "least_correlation": least_scores.round(6).tolist(),
        "least_margin": float(f"{least_margin:.6g}"),
    }
    for name, value in zip(results, (place, best, margin), strict=True):
        scores.tracer.publish(name, value, library=library if value is place else None)
    return chosen


def with_library(targets: Sequence[Target], at: int, library: Mapping[str, Any]) -> list[Target]:
    """The targets, with a label at `at`, and error budgets that keep every tie within the margin's limit."""
    finest = min(library["least_margin"], 1 - max(library["least_correlation"]))
    label = replace(targets[at], fitted_rmse=0.1, library=library)
    scores = (replace(score, fitted_rmse=finest / 4, spread=1.0) for score in targets[at + 1 : at + 3])
    return [*targets[:at], label, *scores, *targets[at + 3 :]]


def tied(library: Mapping[str, Any], values: np.ndarray, tolerances: np.ndarray) -> np.ndarray:
    """The rows whose margin is within its own tolerance. That is under its limit, so they are flagged anyway.

    Both arrays have a row for each reading and a column for each target.
    """
    margin = library["target"] + 2
    ties: np.ndarray = values[:, margin] <= np.minimum(tolerances[:, margin], library["least_margin"] / 2)
    return ties


def following_the_label(library: Mapping[str, Any], count: int) -> np.ndarray:
    """Of `count` columns that begin with the targets, those that change with the choice at a tie."""
    return ~np.isin(np.arange(count), [library["target"] + 1, library["target"] + 2])


def at_limits(
    library: Mapping[str, Any], values: np.ndarray, tolerances: np.ndarray
) -> dict[str, np.ndarray]:
    """For each of the two flags, the rows on which it may be raised by one engine and not by another."""
    at = library["target"]
    least = np.array(library["least_correlation"])[np.rint(np.nan_to_num(values[:, at])).astype(int)]
    return {
        flags.NAMES[UNKNOWN]: np.abs(values[:, at + 1] - least) <= tolerances[:, at + 1],
        flags.NAMES[AMBIGUOUS]: np.abs(values[:, at + 2] - library["least_margin"]) <= tolerances[:, at + 2],
    }
