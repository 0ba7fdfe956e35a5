"""The convex hull under each spectrum or, with `upper`, over it. `positions` rise."""

from typing import Any

import numpy as np
from scipy.optimize import isotonic_regression

from onprobe_edge.image import Image, Operation


def meaning(x: np.ndarray, positions: np.ndarray, upper: bool) -> np.ndarray:
    """The slopes of a hull are the monotone fit to those of the spectrum, and its corners end the blocks."""
    hulls, gaps = np.full(x.shape, np.nan), np.diff(positions)
    slopes = np.diff(x, axis=1) / gaps
    for row in np.flatnonzero(np.isfinite(slopes).all(axis=1)):
        corners = isotonic_regression(slopes[row], weights=gaps, increasing=not upper).blocks
        hulls[row] = np.interp(positions, positions[corners], x[row, corners])
    return hulls


def operands(positions: np.ndarray, upper: bool) -> dict[str, Any]:
    even = np.allclose(positions, np.linspace(0, positions[-1], len(positions)), 0, 1e-9 * positions[-1])
    return {"mode": int(upper), "d": None if even else positions.astype(np.float32)}


def multiplications(image: Image, operation: Operation) -> int:
    """At most: a channel is added once, dropped once and interpolated once."""
    return 7 * image.length(operation.a)
