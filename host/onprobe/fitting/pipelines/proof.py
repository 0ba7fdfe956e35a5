"""Hold a lowered step to the step itself, on the real spectra and on others far from them."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from onprobe.fitting.pipelines.foreign import NotCompilable
from onprobe.graph import Graph, Node, Signal
from onprobe_shared.flags import UNUSABLE

Function = Callable[[np.ndarray], np.ndarray]

TRIAL_ROWS = 12
GAINS = (1e-3, 0.3, 3.0, 1e3, 1e6)
# The error allowed, as a share of an output's own size and of the largest output's, by the step's precision.
TOLERANCES = {np.dtype(np.float64): (1e-7, 1e-11), np.dtype(np.float32): (1e-5, 1e-5)}


def prove(
    function: Function,
    x: Signal,
    y: Signal,
    guards: Sequence[Node],
    fault: str,
    gains: Sequence[float] = GAINS,
) -> None:
    """Raise NotCompilable, with `fault` as the reason, unless `y` is `function` of `x`.

    Inputs that the probe would refuse, by `guards` or for want of a finite result, need not agree.
    """
    graph, spectra = Graph(x.node, tuple(guards), {"y": y.node}), complete(x.values)
    real = function(spectra)
    usual = _sizes(real)

    def agrees(inputs: np.ndarray, expected: np.ndarray) -> bool:
        outputs, flags = graph.run(inputs)
        if expected.shape != outputs["y"].shape:
            return False
        answered = (flags & UNUSABLE == 0)[:, None] & np.isfinite(outputs["y"])
        sizes, (own, largest) = np.maximum(usual, _sizes(expected)), TOLERANCES[expected.dtype]
        with np.errstate(all="ignore"):
            close = np.abs(outputs["y"] - expected) <= own * sizes + largest * sizes.max()
        return bool(close[answered].all())

    if not agrees(spectra, real):
        raise NotCompilable(unsteady(function, spectra) or fault)
    for inputs in _trials(spectra, gains):
        if not agrees(inputs, function(inputs)):
            raise NotCompilable(
                unsteady(function, spectra)
                or f"{fault}. The difference shows only on spectra unlike those of the calibration"
            )


def complete(values: np.ndarray) -> np.ndarray:
    """The rows that lack nothing but what all of them lack, if there are any."""
    finite = np.isfinite(values)
    whole = finite[:, finite.any(axis=0)].all(axis=1)
    return values[whole] if whole.any() else values


def _sizes(outputs: np.ndarray) -> np.ndarray:
    return np.abs(outputs).max(axis=0, initial=0, where=np.isfinite(outputs)).astype(float)


def _trials(real: np.ndarray, gains: Sequence[float]) -> Iterator[np.ndarray]:
    """Batches of one size each, so that a large row cannot hide a small one's error."""
    random = np.random.default_rng(0)
    rows = np.nan_to_num(real[random.integers(len(real), size=TRIAL_ROWS)], posinf=0, neginf=0)
    level = np.abs(rows).max() or 1.0
    yield rows[:1]  # a probe sees one spectrum at a time
    yield rows + 3 * rows.std(axis=0) * random.standard_normal(rows.shape)
    yield rows + level * random.uniform(-2, 2, (TRIAL_ROWS, 1))
    for gain in gains:
        yield gain * rows
        yield -gain * rows
        yield gain * level * random.standard_normal(rows.shape)


def unsteady(function: Function, inputs: np.ndarray) -> str | None:
    """A plainer reason for a disagreement, if there is one."""
    outputs = function(inputs)

    def same(again: np.ndarray, before: np.ndarray) -> bool:
        slack = 1e-5 * _sizes(outputs).max()
        return again.shape == before.shape and np.allclose(again, before, 0, slack, equal_nan=True)

    if not same(function(inputs), outputs):
        return "it gives a different result each time; take augmentation out of the fitted pipeline"
    half = max(1, len(inputs) // 2)
    if not (same(function(inputs[:half]), outputs[:half]) and same(function(inputs[-1:]), outputs[-1:])):
        return "its result for a spectrum depends on the other rows of the batch, and a probe has only one"
    return None
