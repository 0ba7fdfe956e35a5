"""How far two sound engines may differ on a table with integer layers.

Their floats differ in the last digits, so an input that lies next to a half may round either way. The layers
themselves add no difference, so only such inputs earn a tolerance, and a wrong weight still shows.
"""

from typing import Any

import numpy as np

from onprobe.compiler.inexact_engine import Pessimist
from onprobe.compiler.predictions import Predictions
from onprobe_edge.engine.batch import BatchEngine
from onprobe_edge.image import Image, Operation
from onprobe_shared import opcodes
from onprobe_shared.flags import CLIPPED

LAYER = opcodes.NAMES.index("layer")
LEAST_SLACK = 2e-4  # of an input's limit
SAFETY = 4
TRIALS = 24


def measure_slack(image: Image, inputs: np.ndarray) -> float:
    """How far the inputs of a network may differ between engines, as a share of their limit."""
    exact, rough = (_network_inputs(engine(image), inputs) for engine in (BatchEngine, Pessimist))
    return float(f"{max(LEAST_SLACK, SAFETY * np.nanmax(np.abs(exact - rough), initial=0)):.2g}")


def play(image: Image, inputs: np.ndarray, slack: float) -> tuple[np.ndarray, np.ndarray]:
    """For each row, how far each result may move, and whether `clipped` may come or go."""
    engine, random = BatchEngine(image), np.random.RandomState(0)
    plain = engine.run_batch(inputs)

    def shake(x: np.ndarray, limit: float) -> np.ndarray:
        return x + np.float32(slack * limit) * (2 * random.randint(2, size=x.shape) - 1).astype(np.float32)

    _intercept(engine, shake)
    moved, unsure = np.zeros(plain.results.shape), np.zeros(len(inputs), bool)
    for _ in range(TRIALS):
        shaken = engine.run_batch(inputs)
        moved = np.fmax(moved, np.abs(shaken.results - plain.results))
        unsure |= (shaken.flags ^ plain.flags) & CLIPPED != 0
    return 2 * moved, unsure  # the trials are a sample of the ways to round


def leeway(image: Image, inputs: np.ndarray, expected: Predictions) -> tuple[np.ndarray, np.ndarray]:
    """What integer layers add to the tolerance of each of `expected.results`, and where `clipped` may differ.

    Where `expected` is the float64 calibration's, the table's own distance from it is allowed too: without
    bound on a doubted reading, and otherwise up to a multiple of the most seen on the calibration.
    """
    network = image.description.get("network", {})
    if "slack" not in network:
        return np.zeros(expected.results.shape), np.zeros(len(inputs), bool)
    own, (moved, unsure) = BatchEngine(image).run_batch(inputs), play(image, inputs, network["slack"])
    doubted = own.flags & ~image.flags != 0
    most = np.where(doubted[:, None], np.inf, SAFETY * np.array(network["furthest"]))[:, :, None]
    gaps = np.minimum(np.nan_to_num(np.abs(own.results - expected.results)), most)
    unforeseen = (own.flags & CLIPPED != 0) & np.array(["clipped" not in f for f in expected.flags], bool)
    return moved + gaps, unsure | unforeseen


def _network_inputs(engine: BatchEngine, inputs: np.ndarray) -> np.ndarray:
    seen = []

    def note(x: np.ndarray, limit: float) -> np.ndarray:
        seen.append(x.ravel() / limit)
        return x

    _intercept(engine, note)
    engine.run_batch(inputs)
    return np.concatenate(seen)


def _intercept(engine: BatchEngine, change: Any) -> None:
    """Pass what each network is given through `change(x, limit)`, just before it is checked and rounded."""
    operations, steps, writers = list(engine.image.operations()), engine.steps, dict[int, int]()

    def changed(step: Any, layer: Operation) -> Any:
        def both() -> None:
            step()
            engine.values[layer.a] = change(engine.values[layer.a], layer.p)

        return both

    for at, operation in enumerate(operations):
        writer = writers.get(operation.a)
        if operation.code == LAYER and writer is not None and operations[writer].code != LAYER:
            steps[writer] = changed(steps[writer], operation)
        writers[operation.dst] = at
