"""The vector work of the robust fit, in Python loops."""

from onprobe_edge.engine.buffers import zeros

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.engine.plain import PlainEngine
    from onprobe_edge.image import Operation


class Terms:
    """Each engine of a board has a class like this one."""

    def __init__(self, engine: "PlainEngine", operation: "Operation") -> None:
        self.x, self.count = engine.values[operation.a], engine.image.length(operation.dst)
        self.read_row, self.scale = engine.rows(operation.b, len(self.x))
        self.residual, self.weights, self.weighted = (zeros(len(self.x)) for _ in range(3))
        self.width, self.least = operation.p, operation.q

    def term(self, index: int) -> "tuple[Any, float]":
        return (self.x, 1.0) if index == self.count else (self.read_row(index), self.scale)

    def mix(self, x: "Any", factors: "list[float]") -> None:
        """Make the residual: the sum of the terms, each times its factor."""
        residual = self.residual
        for index, factor in enumerate(factors):
            term, scale = self.term(index)
            factor *= scale
            for at, value in enumerate(term):
                residual[at] = residual[at] + factor * value if index else factor * value

    def weigh(self, robustly: bool) -> None:
        """Give each channel the bisquare weight of its residual, or else 1."""
        inverse = 0.0
        if robustly:
            inverse = 1 / max(self.width * sorted(map(abs, self.residual))[len(self.x) // 2], self.least)
        for at, value in enumerate(self.residual):
            share = min(abs(value) * inverse, 1.0)
            self.weights[at] = (1 - share * share) ** 2

    def moments(self, index: "int | None") -> "list[float]":
        """The weighted dot product of one term, or of the residual, with every term."""
        vector, own_scale = (self.residual, 1.0) if index is None else self.term(index)
        weighted, sums = self.weighted, []
        for at, weight in enumerate(self.weights):
            weighted[at] = weight * vector[at] * own_scale
        for other in range(self.count + 1):
            term, scale = self.term(other)
            sums.append(scale * sum(left * right for left, right in zip(weighted, term)))
        return sums
