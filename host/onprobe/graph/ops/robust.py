"""The bisquare fit of a unit vector on orthonormal rows. With `inverse`, it changes places with the last row."""

from typing import Any

import numpy as np

from onprobe_edge.image import Image, Operation
from onprobe_edge.ops.robust import INVERSE
from onprobe_edge.ops.robust_numpy import fit

WIDTH = 4.685 / 0.6745  # Tukey's cutoff, in medians of the residuals' sizes
LEAST_CUTOFF = 1e-4  # of a typical channel, so that rounding is never taken for an outlier


def meaning(x: np.ndarray, basis: np.ndarray, iterations: int, inverse: bool) -> np.ndarray:
    fields = operands(basis, iterations, inverse)
    return fit(x, basis, fields["mode"], fields["p"], fields["q"])


def operands(basis: np.ndarray, iterations: int, inverse: bool) -> dict[str, Any]:
    least = LEAST_CUTOFF / basis.shape[1] ** 0.5
    return {"b": basis, "mode": iterations + INVERSE * inverse, "p": WIDTH, "q": least}


def multiplications(image: Image, operation: Operation) -> int:
    terms = image.length(operation.dst) + 1
    return (operation.mode % INVERSE + 1) * image.length(operation.a) * (terms * (terms + 2) + 3)
