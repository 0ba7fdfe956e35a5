"""The vector work of the robust fit, in ulab. robust_plain.py says what each method does."""

from ulab import numpy as np

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.engine.ulab import UlabEngine
    from onprobe_edge.image import Operation


class Terms:
    def __init__(self, engine: "UlabEngine", operation: "Operation") -> None:
        self.count = engine.image.length(operation.dst)
        self.basis, self.scale = engine.weights(operation, self.count)
        self.width, self.least = operation.p, operation.q

    def mix(self, x: "Any", factors: "list[float]") -> None:
        self.x = x
        self.residual = np.dot(np.array(factors[:-1]) * self.scale, self.basis) + x * factors[-1]

    def weigh(self, robustly: bool) -> None:
        self.weights: "Any" = 1.0
        if robustly:
            sizes = abs(self.residual)
            shares = np.minimum(sizes / max(self.width * np.sort(sizes)[len(sizes) // 2], self.least), 1.0)
            root = shares * shares - 1.0
            self.weights = root * root

    def moments(self, index: "int | None") -> "list[float]":
        vector = self.residual if index is None else self.x
        if index is not None and index < self.count:
            vector = self.basis[index] * self.scale
        weighted = vector * self.weights
        return list(np.dot(self.basis, weighted) * self.scale) + [np.dot(self.x, weighted)]
