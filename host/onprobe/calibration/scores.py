"""How well predictions match reference values."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

FEWEST_ROWS = 4
LEAST_SKILL = 0.25  # cross-validated R²; below it, the error is at most 13% under that of guessing the mean


@dataclass(frozen=True)
class Score:
    """`rows` says what was scored. Bias is predicted less measured; `inside` is the share within their interval."""

    target: str
    rows: str
    count: int
    rmse: float
    r2: float
    rpd: float
    bias: float
    inside: float


def score(target: str, rows: str, measured: np.ndarray, results: np.ndarray) -> Score:
    """Score `results` (value, low, high) where there is both a value and a measurement."""
    known = np.isfinite(measured) & np.isfinite(results[:, 0])
    if not known.any():
        return Score(target, rows, 0, *[np.nan] * 5)
    measured, (value, low, high) = measured[known], results[known].T
    error, variance = value - measured, measured.var() if np.ptp(measured) else np.nan
    rmse = np.sqrt(np.mean(error**2))
    with np.errstate(all="ignore"):
        rpd = np.sqrt(variance * len(error) / max(1, len(error) - 1)) / rmse
    inside = np.mean((low <= measured) & (measured <= high))
    return Score(
        target, rows, len(error), *map(float, (rmse, 1 - rmse**2 / variance, rpd, error.mean(), inside))
    )


def format_scores(scores: Iterable[Score]) -> str:
    def shown(number: float, style: str) -> str:
        return format(number, style) if np.isfinite(number) else "-"

    rows = [["target", "scored on", "n", "RMSE", "R²", "RPD", "bias", "in interval"]]
    for s in scores:
        numbers = zip(
            (s.rmse, s.r2, s.rpd, s.bias, s.inside), ("#.4g", ".3f", ".2f", "+.3g", ".0%"), strict=True
        )
        rows.append([s.target, s.rows, str(s.count), *(shown(*pair) for pair in numbers)])
    return format_columns(rows, text_columns=2)


def format_columns(rows: list[list[str]], text_columns: int = 1) -> str:
    """Align a table for the terminal: text to the left, and numbers to the right."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    aligned = (
        [
            cell.ljust(width) if at < text_columns else cell.rjust(width)
            for at, (cell, width) in enumerate(zip(row, widths, strict=True))
        ]
        for row in rows
    )
    return "\n".join("  ".join(row).rstrip() for row in aligned)
