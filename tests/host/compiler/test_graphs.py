"""Random graphs: pruning and folding keep their meaning, and every engine computes it."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import onprobe
from engines import assert_agrees, on_each_engine
from onprobe.calibration import Calibration, Target
from onprobe.calibration.outputs import conclude
from onprobe.compiler.fold import fold
from onprobe.graph import Tracer
from onprobe.steps.axes import slide
from simulated import mixtures

SPECTRA = mixtures(24, 60, noise=0.02)


def banded(x, rng):
    width = min(3, len(x))
    rows = len(x) - width + 1
    return x.map(
        sparse.diags_array(list(rng.normal(size=(width, rows))), offsets=range(width), shape=(rows, len(x)))
    )


def low_rank(x, rng):
    basis = rng.normal(size=(rng.integers(1, 4), len(x))) / np.sqrt(len(x))
    return x - x.map(basis).map(basis.T)


MOVES = [
    banded,
    low_rank,
    lambda x, rng: slide(x, rng.normal(size=min(5, len(x)))),
    lambda x, rng: x.map(rng.normal(size=(rng.integers(1, 30), len(x))) / np.sqrt(len(x)), rng.normal()),
    lambda x, rng: x[np.sort(rng.choice(len(x), max(1, len(x) * 2 // 3), replace=False))],
    lambda x, rng: x[::-1],
    lambda x, rng: x * rng.uniform(0.5, 2, len(x)) + rng.normal(size=len(x)),
    lambda x, rng: 1 - x,
    lambda x, rng: x - x.mean() * 0.5,
    lambda x, rng: x.join(x.reduce("max"), 2 * x.reduce("min")),
    lambda x, rng: x / (x.reduce("sumsq") + 1).apply("sqrt"),
    lambda x, rng: x * x.mean().apply("tanh") + x,
    lambda x, rng: x / (x * x + 1) + x,
    lambda x, rng: x + 2 / (x.apply("abs") + 1),
    lambda x, rng: x + (x.apply("abs") + 0.5).apply("log"),
    lambda x, rng: x.apply("tanh").apply("exp") + x,
    lambda x, rng: x + x.clip(*np.quantile(x.values, [0.2, 0.8])),
]


def random_calibration(seed, moves):
    """The graph, and the values that it had while it was traced."""
    rng, x = np.random.default_rng(seed), Tracer(SPECTRA).spectrum
    for move in moves:
        x = MOVES[move](x, rng)
    values = [x.dot(rng.normal(size=len(x))) for _ in range(rng.integers(1, 3))]
    spreads = [float(value.values.std()) for value in values]
    targets = [Target(f"y{at}", "", False, 0.3 * s, 0.3 * s, s, s, -1e6, 1e6) for at, s in enumerate(spreads)]
    recipe = {"steps": [], "model": {"kind": "random"}}
    return Calibration(conclude(values, targets, None, {}), SPECTRA, [], targets, {}, recipe), values


@given(st.integers(0, 1000), st.lists(st.integers(0, len(MOVES) - 1), max_size=6))
def test_folding_changes_nothing(seed, moves):
    calibration, values = random_calibration(seed, moves)
    for graph in calibration.graph, fold(calibration.graph):
        outputs, _ = graph.run(SPECTRA.values)
        for name, value in zip(calibration.result_names, values, strict=True):
            np.testing.assert_allclose(outputs[name][:, :1], value.values, rtol=1e-9, atol=1e-9)


@on_each_engine
def test_a_missing_channel_between_used_ones_meets_no_weight(engine):
    holed = replace(SPECTRA, values=np.where(np.arange(60) == 30, np.nan, SPECTRA.values))
    x = Tracer(holed).spectrum
    value = x.dot(np.where(np.arange(60) == 30, 0, np.linspace(1, 2, 60)))
    graph = x.tracer.graph({"result 0": value + np.array([0, -1, 1])})  # no guard keeps the channels apart
    targets, recipe = [Target("y", "", False, 1, 1, 9, 1, -1e6, 1e6)], {"steps": [], "model": {"kind": "gap"}}
    calibration = Calibration(graph, holed, [], targets, {}, recipe)
    assert np.isfinite(
        assert_agrees(calibration, onprobe.compile(calibration), holed.values, engine)["y"]
    ).all()


@pytest.fixture(scope="module", params=range(len(MOVES)))
def compiled(request):
    """Each move comes once between two that it cannot be folded into."""
    others = np.random.default_rng(request.param).integers(len(MOVES), size=2)
    calibration, _ = random_calibration(request.param, [others[0], 12, request.param, 15, others[1]])
    return calibration, onprobe.compile(calibration)


@on_each_engine
def test_every_engine_computes_the_graph(compiled, engine):
    assert_agrees(*compiled, SPECTRA.values, engine)
