"""Intervals whose width follows the value, T² and Q, as far as the cross-validation's errors do."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from onprobe.calibration.diagnostics import half_width
from onprobe.calibration.fitted import Calibration
from onprobe.graph import Graph, Node, Signal
from onprobe.graph.nodes import GUARDS, evaluate, linear
from onprobe.graph.prune import prune

DISTANCES = ("t2", "q")
FEWEST_ROWS, MOST_ROWS = 30, 2000
ENDS = (0.1, 0.9)  # the quantiles of the predictions between which a ratio of widths is fitted
RATIOS = 2.0 ** (np.arange(-5, 9) / 2)
GROWTHS = (0.0, 1.0, 3.0, 10.0, 30.0)  # of the squared width, from no distance to its limit
EVIDENCE = 3.0  # the log-likelihood that each term must gain; chance gives that once in seventy times
FREEDOM = 4  # of Student's t, so that a few wrong reference values do not shape the interval


@dataclass(frozen=True)
class Width:
    """Half of an interval: `size`, times a line in the value, times the root of 1 + `growths` · (T², Q).

    The line is 1 at `low` and `ratio` at `high`. Beyond them it may widen, and never narrows.
    """

    size: float
    low: float = 0.0
    high: float = 1.0
    ratio: float = 1.0
    growths: tuple[float, float] = (0.0, 0.0)

    @classmethod
    def fit(
        cls, errors: np.ndarray, values: np.ndarray, distances: np.ndarray, limits: Mapping[str, float]
    ) -> "Width":
        """From held-out rows. The likeliest shape is scaled until it holds 95% of their errors."""
        shapes = [cls(1.0)]
        low, high = np.quantile(values, ENDS).tolist()
        if len(errors) >= FEWEST_ROWS and low < high and np.median(np.abs(errors)) > 0:
            t2, q = (limits[name] for name in DISTANCES)
            shapes += [
                cls(1.0, low, high, ratio, (by_t2 / t2, by_q / q))
                for ratio, by_t2, by_q in product(RATIOS.tolist(), GROWTHS, GROWTHS)
            ]
            some = slice(None, None, -(-len(errors) // MOST_ROWS))
            widths = np.array([shape.at(values[some], distances[some]) for shape in shapes])
            terms = np.array([np.count_nonzero([shape.ratio - 1, *shape.growths]) for shape in shapes])
            shapes = [shapes[np.argmax(_log_likelihood(errors[some], widths) - EVIDENCE * terms)]]
        return replace(shapes[0], size=half_width(errors / shapes[0].at(values, distances)))

    @property
    def follows(self) -> list[str]:
        names = ("the value", "T²", "Q")
        return [name for name, term in zip(names, (self.ratio - 1, *self.growths), strict=True) if term]

    def at(self, values: np.ndarray, distances: np.ndarray) -> np.ndarray:
        line = 1 + self._slope * (np.clip(values, *self._bounds) - self.low)
        return self.size * line * np.sqrt(1 + distances @ self.growths)

    def lower(self, value: Signal, distances: tuple[Signal, Signal]) -> Signal | float:
        width: Signal | float = self.size
        if self.ratio != 1:
            width = (value.clip(*self._bounds) - self.low) * (self.size * self._slope) + self.size
        if terms := [x * growth for x, growth in zip(distances, self.growths, strict=True) if growth]:
            width = sum(terms[1:], terms[0] + 1).apply("sqrt") * width
        return width

    @property
    def _slope(self) -> float:
        return (self.ratio - 1) / (self.high - self.low)

    @property
    def _bounds(self) -> tuple[float, float]:
        return (self.low, 1e30) if self.ratio > 1 else (-1e30, self.high)


def _log_likelihood(errors: np.ndarray, widths: np.ndarray) -> np.ndarray:
    """Of each row of `widths` at its best scale."""
    squares = (errors / widths) ** 2
    variance = np.median(squares, axis=1, keepdims=True)
    for _ in range(8):
        variance = np.mean(squares * (FREEDOM + 1) / (FREEDOM + squares / variance), axis=1, keepdims=True)
    misfit = (FREEDOM + 1) / 2 * np.log1p(squares / (FREEDOM * variance))
    return -np.sum(misfit + np.log(widths * np.sqrt(variance)), axis=1)


def usual_share(width: Width, errors: np.ndarray, values: np.ndarray, limits: np.ndarray) -> float:
    """The share of their `limits` at which fixed distances give intervals that still hold 95% of the errors."""
    if not any(width.growths):
        return 0.0
    factor = half_width(errors / width.at(values, np.zeros((len(values), 2))))
    return float(max(0, factor**2 - 1) / (limits @ width.growths))


def with_usual_distances(calibration: Calibration) -> Graph:
    """The graph, with intervals that need no T² or Q: the constants in `details["intervals"]` stand for them."""
    graph, usual = calibration.graph, calibration.details.get("intervals", {}).get("usual", {})
    fixed = {graph.outputs[name]: np.array([[usual[name]]]) for name in usual if name in graph.outputs}
    replacements: dict[Node, Node] = {}
    for node in graph.nodes:
        if node.op in GUARDS or not any(source in fixed for source in node.inputs):
            continue
        if free := [source for source in node.inputs if source not in fixed]:
            if node.op == "multiply":
                factor = next(fixed[source] for source in node.inputs if source in fixed)
                replacements[node] = linear([(free[0], factor.item() * np.eye(node.size))])
            else:
                bias = sum(matrix @ fixed[x][0] for x, matrix in node.terms if x in fixed)
                terms = [term for term in node.terms if term[0] in free]
                replacements[node] = linear(terms, node.settings["bias"] + bias)
        else:
            fixed[node] = evaluate(node, [fixed[source] for source in node.inputs])
    return prune(graph.rewritten(replacements)) if replacements else graph
