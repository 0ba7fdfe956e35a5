"""For n scores: 1 at the highest and 0 elsewhere; then its place, the score, and its lead over the next."""

from typing import Any

import numpy as np

from onprobe_edge.image import Image, Operation


def meaning(x: np.ndarray) -> np.ndarray:
    place = x.argmax(axis=1)
    second, best = np.sort(x, axis=1)[:, -2:].T
    result = np.column_stack([np.eye(x.shape[1])[place], place, best, best - second])
    result[~np.isfinite(x).all(axis=1)] = np.nan
    return result


def operands() -> dict[str, Any]:
    return {}


def multiplications(image: Image, operation: Operation) -> int:
    """Comparisons, which cost as much."""
    return 2 * image.length(operation.a)
