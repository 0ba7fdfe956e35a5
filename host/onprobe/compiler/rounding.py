"""Round weights to integers so that the errors cancel on spectra."""

from dataclasses import dataclass

import numpy as np

from onprobe.compiler.program import Weights
from onprobe_shared.layout import INT8, INT16, INT32, ITEM_CODE

WIDTHS = (INT8, INT16, INT32)
LARGEST = {INT8: 127, INT16: 32767, INT32: 2**30}
HEADROOM = 4  # steps left free, for an error that is carried onto the largest weight
MOST_DIRECTIONS = 24
MOST_EMPHASIS = 1e3


@dataclass(frozen=True)
class Rounded:
    """weights ≈ integers * 2**exponent * row_scales[:, None]"""

    integers: np.ndarray
    exponent: int
    row_scales: np.ndarray | None


def round_weights(weights: Weights, kind: int) -> Rounded:
    matrix, top = weights.matrix, LARGEST[kind] - HEADROOM
    exponent = int(np.ceil(np.log2(np.abs(matrix).max() / top)))
    steps, row_scales = np.full(len(matrix), 2.0**exponent), None
    if weights.inputs is not None:
        peaks = np.abs(matrix).max(axis=1) / top / steps
        row_scales = np.where(peaks > 1e-30, peaks, 1).astype(np.float32)
        steps = steps * row_scales
    integers = shaped(matrix / steps[:, None], _directions(weights), LARGEST[kind])
    return Rounded(integers.astype("<" + ITEM_CODE[kind]), exponent, row_scales)


def _directions(weights: Weights) -> np.ndarray:
    """Columns along which the inputs are large, each as long as its size against the rest.

    Only a few leading directions are used, far fewer than there are spectra, so that the errors also cancel
    on spectra that the calibration has not seen. Offset and tilt always count: they drift in the field.
    """
    width = weights.matrix.shape[1]
    baseline = np.vander(np.linspace(-1, 1, width), min(2, width), increasing=True) / np.sqrt(width)
    if weights.inputs is None:
        return baseline * [MOST_EMPHASIS, 10][: baseline.shape[1]]
    _, sizes, axes = np.linalg.svd(weights.inputs, full_matrices=False)
    count = min(MOST_DIRECTIONS, len(weights.inputs) // 3, width // 4)
    floor = max(np.sqrt(np.sum(sizes[count:] ** 2) / width), sizes[0] / MOST_EMPHASIS / 100, 1e-300)
    emphasis = np.minimum(sizes[:count] / floor, MOST_EMPHASIS * 100)
    return np.column_stack([axes[:count].T * emphasis, baseline * min(MOST_EMPHASIS, width)])


def shaped(exact: np.ndarray, directions: np.ndarray, largest: int) -> np.ndarray:
    """Round column by column, each time aiming off by what best undoes the error made so far.

    For errors e, this greedily minimises |e|² + |e @ directions|², supposing later columns free to help.
    """
    outer = directions[:, :, None] * directions[:, None, :]
    remaining = np.cumsum(outer[::-1], axis=0)[::-1] + np.eye(directions.shape[1])
    gains = np.linalg.solve(remaining, directions[:, :, None])[:, :, 0]
    integers, drift = np.empty_like(exact), np.zeros((len(exact), directions.shape[1]))
    for column, (direction, gain) in enumerate(zip(directions, gains, strict=True)):
        integers[:, column] = np.clip(np.rint(exact[:, column] - drift @ gain), -largest, largest)
        drift += np.outer(integers[:, column] - exact[:, column], direction)
    return integers
