"""Turn one float network into integer layers, or into the core operations."""

import numpy as np
from scipy import sparse

from onprobe.compiler.rounding import HEADROOM, shaped
from onprobe.graph.dense import ACTIVATIONS, SLOPES, without_sigmoid
from onprobe.graph.nodes import Node, evaluate, linear
from onprobe_edge.engine import LARGEST
from onprobe_edge.ops.layer import MOST_SUM, WIDEST
from onprobe_shared.flags import CLIPPED
from onprobe_shared.opcodes import CURVE, LINEAR, RELU

MOST_WEIGHT = 127
MOST_DIVISOR = 1 << 20
MARGIN = 2  # an activation's limit, over the most that the calibration reaches
RESULT_MARGIN = 4
# By an activation's limit: the steps in one unit of a tanh's argument, and the spans of its curve.
TANH_STEPS = {127: 32, WIDEST: 4096}
TANH_SPANS = {127: 128, WIDEST: 256}
BLOCK = 2048  # weights whose rounding errors offset each other
MOST_DIRECTIONS, MOST_EMPHASIS, MOST_SAMPLES = 32, 1e3, 256


def in_floats(network: Node) -> Node:
    matrices, biases, activation = without_sigmoid(**network.settings)
    x = linear([(network.inputs[0], matrices[0])], biases[0])
    for matrix, bias in zip(matrices[1:], biases[1:], strict=True):
        if activation == "relu":
            x = Node("clip", x.size, (x,), {"low": 0.0, "high": LARGEST})
        else:
            x = Node("function", x.size, (x,), {"name": activation})
        x = linear([(x, matrix)], bias)
    return x


def in_integers(network: Node, samples: np.ndarray, most: int) -> tuple[Node, list[Node]]:
    """The network with activations from -`most` to `most`, and the guards that flag clipping.

    `samples` are its finite inputs for the calibration spectra. The result always has 16 bits.
    """
    matrices, biases, activation = without_sigmoid(**network.settings)
    sums = [samples @ matrices[0].T + biases[0]]
    for matrix, bias in zip(matrices[1:], biases[1:], strict=True):
        sums.append(ACTIVATIONS[activation](sums[-1]) @ matrix.T + bias)
    influences = _influences(matrices, sums, activation)

    # The extremes land on whole numbers, so an input of 0 or 1 is exact.
    centre = _middle(samples)
    reach = np.maximum(np.ptp(samples, axis=0) / 2, 1e-6 * np.abs(centre))
    steps = np.where(reach > 0, reach, 1) * MARGIN / (most + 1)
    x = linear([(network.inputs[0], sparse.diags_array(1 / steps))], -centre / steps)
    values, guards = (samples - centre) / steps, [_guard(x, np.nextafter(np.float32(most + 0.5), 0))]
    biases[0], level = biases[0] + matrices[0] @ centre, _middle(sums[-1])
    biases[-1], sums[-1] = biases[-1] - level, sums[-1] - level

    for at, (matrix, bias, wanted) in enumerate(zip(matrices, biases, sums, strict=True)):
        mode = LINEAR if at == len(matrices) - 1 else RELU if activation == "relu" else CURVE
        matrix, most_out = matrix * steps, WIDEST if mode == LINEAR else most
        grain, divisors = _scales(matrix, np.abs(bias) + np.abs(wanted).max(axis=0), wanted, mode, most)
        integers = np.clip(np.rint(values), -most, most)
        weights = _rounded(matrix / grain[:, None], integers, influences[at] * grain)
        offsets = np.rint(np.mean(wanted / grain - integers @ weights.T, axis=0))
        room = np.maximum(MOST_SUM - divisors - most * np.abs(weights).sum(axis=1), 0)
        settings = {
            "weights": weights.astype("<i1"),
            "terms": np.column_stack([np.clip(offsets, -room, room), divisors]).astype("<i4"),
            "mode": mode,
            "curve": _tanh_curve(most) if mode == CURVE else None,
            "most_in": most,
            "most_out": most_out,
        }
        x = Node("layer", len(matrix), (x,), settings)
        values = evaluate(x, [values])
        steps = np.full(x.size, 1 / (most + 1)) if mode == CURVE else grain * divisors
        if mode != CURVE:  # a tanh levels off by itself
            guards.append(_guard(x, most_out - 1))
    return linear([(x, sparse.diags_array(steps))], level), guards


def _middle(values: np.ndarray) -> np.ndarray:
    return (values.min(axis=0) + values.max(axis=0)) / 2


def _guard(x: Node, limit: float | np.floating) -> Node:
    return Node("check", 0, (x,), {"low": -float(limit), "high": float(limit), "flag": CLIPPED})


def _tanh_curve(most: int) -> np.ndarray:
    arguments = np.linspace(0, most + 1, TANH_SPANS[most] + 1) / TANH_STEPS[most]
    return np.minimum(np.rint(np.tanh(arguments) * (most + 1)), most).astype("<i2")


def _scales(
    matrix: np.ndarray, offset: np.ndarray, sums: np.ndarray, mode: int, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each row, what one unit of its sum stands for, and how many of those make one step of the output."""
    sizes = np.abs(matrix)
    # Rounding may add a step to every weight.
    room = max(0.9 * MOST_SUM - most * matrix.shape[1], 0.1 * MOST_SUM)
    finest = np.maximum(
        sizes.max(axis=1) / (MOST_WEIGHT - HEADROOM), (most * sizes.sum(axis=1) + offset) / room
    )
    if mode == CURVE:
        step = 1 / TANH_STEPS[most]
        divisors = np.clip(np.floor(step / np.maximum(finest, 1e-300)), 1, MOST_DIVISOR)
        return step / divisors, divisors
    peaks = np.abs(sums).max(axis=0)
    # A unit that the calibration hardly woke still gets room.
    step = (
        RESULT_MARGIN * peaks / WIDEST
        if mode == LINEAR
        else MARGIN * np.maximum(sums.max(axis=0), peaks / 4) / most
    )
    grain = np.maximum(np.maximum(finest, step / MOST_DIVISOR), 1e-30)
    return grain, np.maximum(np.ceil(step / grain), 1)


def _influences(matrices: list[np.ndarray], sums: list[np.ndarray], activation: str) -> list[np.ndarray]:
    """For each layer, how each result, in its own spreads, follows each sum: (samples, results, units)."""
    spreads = sums[-1].std(axis=0)
    slopes = [np.tile(np.diag(1 / np.where(spreads > 0, spreads, 1)), (len(sums[0]), 1, 1))]
    for matrix, before in zip(matrices[:0:-1], sums[-2::-1], strict=True):
        slopes.insert(0, slopes[0] @ matrix * SLOPES[activation](ACTIVATIONS[activation](before))[:, None])
    return slopes


def _rounded(exact: np.ndarray, inputs: np.ndarray, influence: np.ndarray) -> np.ndarray:
    """Whole weights, whose errors cancel in the network's results. The bias takes up each row's mean error."""
    some = np.linspace(
        0, len(inputs) - 1, min(len(inputs), max(8, MOST_SAMPLES // influence.shape[1]))
    ).astype(int)
    inputs, influence = (inputs - inputs.mean(axis=0))[some], influence[some]
    # The rows that matter least come last, where nothing is left to offset their errors.
    order = np.argsort(-np.square(influence).sum(axis=(0, 1)), kind="stable")
    weights, blocks = np.empty_like(exact), -(-exact.size // BLOCK)
    for rows in (order[first::blocks] for first in range(min(blocks, len(order)))):
        effects = (influence[:, :, rows, None] * inputs[:, None, None, :]).reshape(-1, exact[rows].size)
        strengths, mixtures = np.linalg.eigh(effects @ effects.T)
        count = max(1, min(MOST_DIRECTIONS, len(effects) // 3, effects.shape[1] // 2))
        floor = max(strengths[:-count].sum() / effects.shape[1], strengths[-1] / MOST_EMPHASIS**2, 1e-300)
        directions = effects.T @ mixtures[:, -count:] / np.sqrt(floor)
        weights[rows] = shaped(exact[rows].reshape(1, -1), directions, MOST_WEIGHT).reshape(len(rows), -1)
    return weights
