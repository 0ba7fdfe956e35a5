"""Where two engines may rightly disagree about a soil: at a tie, and at the very edge of a limit."""

from collections.abc import Mapping
from typing import Any

import numpy as np


def tied(library: Mapping[str, Any], values: np.ndarray, tolerances: np.ndarray) -> np.ndarray:
    """The rows whose margin is within its own tolerance. That is under its limit, so they are flagged anyway.

    Both arrays have a row for each reading and a column for each target.
    """
    margin = library["target"] + 2
    ties: np.ndarray = values[:, margin] <= np.minimum(tolerances[:, margin], library["least_margin"] / 2)
    return ties


def following_the_soil(library: Mapping[str, Any], count: int) -> np.ndarray:
    """Of `count` columns that begin with the targets, those that change with the choice at a tie."""
    return ~np.isin(np.arange(count), [library["target"] + 1, library["target"] + 2])


def at_limits(
    library: Mapping[str, Any], values: np.ndarray, tolerances: np.ndarray
) -> dict[str, np.ndarray]:
    """For each of the two flags, the rows on which it may be raised by one engine and not by another."""
    at = library["target"]
    least = np.array(library["least_correlation"])[np.rint(np.nan_to_num(values[:, at])).astype(int)]
    return {
        "unknown_soil": np.abs(values[:, at + 1] - least) <= tolerances[:, at + 1],
        "ambiguous_soil": np.abs(values[:, at + 2] - library["least_margin"]) <= tolerances[:, at + 2],
    }
