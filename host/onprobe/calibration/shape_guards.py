"""Cheap guards on the shape of a spectrum, which read a few dozen of its channels.

`flat` and `q` are made from the calibration's spectra when they are needed, so a stored calibration has them too.
"""

from dataclasses import replace

import numpy as np

from onprobe.calibration.diagnostics import held_out_limit
from onprobe.graph import Graph, Node
from onprobe.graph.nodes import linear, selection
from onprobe.graph.prune import demand
from onprobe_edge.engine import LARGEST
from onprobe_shared import flags

SAMPLED = 48  # channels; with eight directions of 16 bits, that is 1 KB
FEWEST_CHANNELS, FEWEST_ROWS, MOST_ROWS = 8, 10, 500
SHAPES = 3  # a spectrum that lies mostly outside so many components is noise
LEAST_STRUCTURE = 0.25  # of the faintest calibration spectrum's
BLANK = 0.05  # of the median spectrum's structure
LEAST_NOISE = 1e-4  # of the level; 16-bit weights could tell no less
FOLDS = 10
BASELINE_DEGREE = 3
MOST_HIDDEN = 8  # times the shift that costs a half-width
SHIFT_WEIGHT = 2  # it is the likeliest fault, and the one that shows least


class Sample:
    """The sampled channels, after any conversion to absorbance: in counts, even an empty beam has a shape.

    `inputs` are the calibration's, and begin with `channels` of the spectrum. With `for_shifts`, half of the
    sampled ones are those that show a shift best.
    """

    def __init__(self, graph: Graph, inputs: np.ndarray, channels: int, for_shifts: bool) -> None:
        logarithms = (n for n in graph.nodes if n.settings.get("name") == "log" and n.size >= FEWEST_CHANNELS)
        source = next(logarithms, graph.input)
        used = np.flatnonzero(demand(graph)[source][:channels])
        values = Graph(graph.input, (), {"x": source}).run(inputs)[0]["x"][:, used]
        self.graph, self._used, self._whole = graph, used, values[np.isfinite(values).all(axis=1)]
        self.usable = len(used) >= FEWEST_CHANNELS and len(self._whole) > 1
        if self.usable:
            self._some = self._whole[:: 1 + len(self._whole) // MOST_ROWS]
            self._places = _where_it_bends(self._some.mean(axis=0), SAMPLED // 2 if for_shifts else SAMPLED)
            if for_shifts:
                self._places = _showing_shifts(self._some, self._places)
            self._node, self._values = selection(source, used[self._places]), self._whole[:, self._places]

    def structure_guard(self) -> tuple[Node, ...]:
        """`flat`, for a spectrum that varies far less than any of the calibration's, unless one of those is a blank."""
        if not self.usable:
            return ()
        centred = self._values - self._values.mean(axis=1, keepdims=True)
        found, faintest = np.sum(centred**2, axis=1), centred[np.sum(centred**2, axis=1).argmin()]
        shapes = np.linalg.eigh(centred.T @ centred)[1][:, -SHAPES:]
        is_noise = np.sum((faintest @ shapes) ** 2) <= found.min() / 2
        if is_noise or found.min() <= BLANK**2 * np.median(found):
            return ()
        size = self._node.size
        mean = linear([(self._node, np.full((1, size), 1 / size))])
        varying = linear([(self._node, np.eye(size)), (mean, -np.ones((size, 1)))])
        return (_check(varying, flags.FLAT, low=LEAST_STRUCTURE**2 * found.min()),)

    def fault_guard(self) -> tuple[Node, ...]:
        """`q`, for a table without the real Q: a distance along what a fault of the instrument would add.

        Each direction is Fisher's discriminant, so the samples' own variation hardly shows in it.
        """
        if not self.usable or len(self._whole) < FEWEST_ROWS:
            return ()
        score, limit = self._along(_faults(self._some), np.empty((0, self._some.shape[1])))
        return (_check(score, flags.Q, high=limit),)

    def shift_guard(self, costly: np.ndarray) -> tuple[Node, ...]:
        """`shifted`, for a spectrum that looks more shifted than the calibration's own.

        The limit is at least half the shift of the `costly` inputs, so that a harmless one passes. There is no
        guard if the samples' own variation would hide even a shift of several times that size.
        """
        if not self.usable or len(self._whole) < FEWEST_ROWS:
            return ()
        score, square = self._along(_faults(self._some)[:1], _baselines(self._some, self._used))
        scores = Graph(self.graph.input, (), {"score": score}).run(costly)[0]["score"]
        scores = np.abs(scores[np.isfinite(scores)])
        if not len(scores) or square**0.5 > MOST_HIDDEN * np.median(scores):
            return ()
        limit = float(np.float32(max(square**0.5, np.median(scores) / 2)))
        return (Node("check", 0, (score,), {"low": -limit, "high": limit, "flag": flags.SHIFTED}),)

    def _along(self, faults: np.ndarray, ignored: np.ndarray) -> tuple[Node, float]:
        """A score for each of the `faults`, and the limit of their sum of squares on unseen spectra."""
        values, faults, ignored = self._values, faults[:, self._places], ignored[:, self._places]
        # Runs of rows are held out, because neighbours may be replicates or a series.
        folds, held_out = np.arange(len(values)) * FOLDS // len(values), np.empty(len(values))
        for fold in range(FOLDS):
            weights, bias = _discriminants(values[folds != fold], faults, ignored)
            held_out[folds == fold] = np.sum((values[folds == fold] @ weights.T + bias) ** 2, axis=1)
        weights, bias = _discriminants(values, faults, ignored)
        return linear([(self._node, weights)], bias), held_out_limit(held_out)

    def guarded(self, *guards: Node) -> Graph:
        return replace(self.graph, guards=(*self.graph.guards, *guards))


def _check(vector: Node, flag: int, low: float = -LARGEST, high: float = LARGEST) -> Node:
    """A guard on the vector's sum of squares."""
    low, high = np.clip([low, high], -LARGEST, LARGEST).astype(np.float32).tolist()
    return Node(
        "check",
        0,
        (Node("reduce", 1, (vector,), {"name": "sumsq"}),),
        {"low": low, "high": high, "flag": flag},
    )


def _where_it_bends(mean: np.ndarray, count: int) -> np.ndarray:
    """Places all along the spectrum, and closer together round its bands."""
    if len(mean) <= SAMPLED:
        return np.arange(len(mean))
    bend = np.sqrt(np.abs(np.gradient(np.gradient(mean))))
    density = np.cumsum(bend / (bend.mean() or 1) + 0.5)
    return np.unique(density.searchsorted(np.linspace(density[0], density[-1], count)))


def _showing_shifts(spectra: np.ndarray, places: np.ndarray) -> np.ndarray:
    """`places`, and each time the channel where a shift stands out most from what the others leave unexplained."""
    left, slope = spectra - spectra.mean(axis=0), np.gradient(spectra.mean(axis=0))
    slope[[0, -1]] = 0
    noise, chosen = LEAST_NOISE**2 * np.mean(spectra**2) * len(spectra), list[int]()
    for count in range(min(SAMPLED, len(slope))):
        variances = np.sum(left**2, axis=0) + noise
        gains = slope**2 / variances
        gains[chosen] = -1
        chosen.append(at := places[count] if count < len(places) else gains.argmax())
        shares = left[:, at] @ left / variances[at]
        left, slope = left - np.outer(left[:, at], shares), slope - shares * slope[at]
    return np.sort(chosen)


def _faults(spectra: np.ndarray) -> np.ndarray:
    """What a shift, a stretch, a blur, a reversed axis, a gain, an offset and a tilt each add to a spectrum."""
    mean, ramp = spectra.mean(axis=0), np.linspace(-1, 1, spectra.shape[1])
    slope, centred = np.gradient(mean), spectra - mean
    widest = centred.T @ (centred @ centred[np.sum(centred**2, axis=1).argmax()])  # near the first component
    return np.array(
        [slope, np.gradient(widest), slope * ramp, np.gradient(slope), mean[::-1], mean, ramp**0, ramp]
    )


def _baselines(spectra: np.ndarray, channels: np.ndarray) -> np.ndarray:
    """A gain and smooth backgrounds. A recipe may take off far more of them than the calibration's spectra show."""
    along = 2 * (channels - channels[0]) / np.ptp(channels) - 1
    smooth = np.polynomial.legendre.legvander(along, BASELINE_DEGREE).T
    return np.vstack([spectra.mean(axis=0), smooth])


def _discriminants(
    values: np.ndarray, faults: np.ndarray, ignored: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Weights and a bias that give uncorrelated scores. The first is along the first of the `faults`.

    Nothing that is `ignored` moves a score.
    """
    variances, axes = np.linalg.eigh(np.cov(values.T))
    noise = max(np.median(variances[1 - len(values) :]), LEAST_NOISE**2 * np.mean(values**2))
    whitening = axes / np.sqrt(np.maximum(variances, 0) + noise)
    directions = np.linalg.qr((np.vstack([ignored, faults]) @ whitening).T)[0][:, len(ignored) :]
    weights = (whitening @ directions).T
    weights[0] *= SHIFT_WEIGHT
    return weights, -weights @ values.mean(axis=0)
