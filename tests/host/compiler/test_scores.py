"""One projection for the model, T² and Q: the same numbers as the calibration, with less work."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import onprobe
from engines import assert_agrees, on_each_engine, readings
from onprobe.compiler.costs import costs
from onprobe.compiler.fold import fold
from onprobe.compiler.projection import projected_once
from onprobe.graph import Node
from onprobe_edge.image import Image
from onprobe_shared import opcodes
from onprobe_shared.flags import CLIPPED
from simulated import SAVGOL

CHANNELS, FACTORS = 300, 8


def soils(noise, rows=120):
    rng, position = np.random.default_rng(0), np.linspace(0, 1, CHANNELS)
    bands = np.exp(-(((position - rng.random((FACTORS - 1, 1))) / 0.05) ** 2))
    amounts = rng.lognormal(0, 0.4, (rows, FACTORS - 1))
    values = 0.1 * amounts @ bands + rng.uniform(0.2, 0.4, (rows, 1)) + rng.normal(0, noise, (rows, CHANNELS))
    targets = {name: amounts[:, at] + rng.normal(0, 0.05, rows) for at, name in enumerate("ab")}
    return onprobe.Spectra(values, np.arange(CHANNELS) + 1000.0, properties=targets)


@cache
def trained(steps, noise=3e-3, kind="pls", targets="a"):
    named = [SAVGOL if op == "savgol" else {"op": op} for op in steps.split()]
    recipe = {"steps": named, "model": {"kind": kind, "components": FACTORS}}
    return onprobe.train(soils(noise), list(targets), recipe, folds=3)


@cache
def compiled(steps, noise=3e-3):
    return onprobe.compile(trained(steps, noise))


def names(table):
    return [opcodes.NAMES[operation.code] for operation in Image(table.data).operations()]


@pytest.mark.parametrize(
    "steps, ways, settings",
    [
        ("", 1, {}),
        ("savgol", 1, {"kind": "pcr"}),
        ("savgol snv", 2, {}),
        ("savgol snv", 2, {"targets": "ab"}),
        ("snv savgol", 1, {}),
        ("snv_detrend", 2, {}),
        ("msc", 1, {}),
    ],
)
def test_the_algebra_is_exact_for_any_input(steps, ways, settings):
    calibration = trained(steps, **settings)
    inputs = calibration.inputs
    strange = np.random.default_rng(1).normal(size=(20, CHANNELS)) + 3 * inputs[:20] + 1
    expected, flags = calibration.graph.run(np.vstack([inputs, strange]))
    graphs = projected_once(calibration.graph, inputs[:40])
    assert len(graphs) == ways
    for graph in graphs:
        found, raised = fold(graph).run(np.vstack([inputs, strange]))
        np.testing.assert_array_equal(raised, flags)
        for name in expected:
            np.testing.assert_allclose(found[name], expected[name], rtol=1e-6, atol=1e-7)


def test_a_guard_on_the_preprocessed_spectrum_stays():
    graph, inputs = trained("snv").graph, trained("snv").inputs
    scaled = next(node for node in graph.nodes if node.op == "divide" and node.size == CHANNELS)
    guard = Node("check", 0, (scaled,), {"low": -0.1, "high": 0.1, "flag": CLIPPED})
    (rewritten,) = projected_once(replace(graph, guards=(*graph.guards, guard)), inputs)
    assert (fold(rewritten).run(inputs)[1] & CLIPPED).all()


def test_after_snv_each_weight_is_used_once():
    table = compiled("savgol snv")
    kernel = SAVGOL["window"] * CHANNELS
    assert "expand" not in names(table)
    assert costs(table.data).multiplications < kernel + (FACTORS + 3) * CHANNELS


def test_where_float32_would_lose_q_in_a_difference_the_residual_is_formed():
    calibration, table = trained("snv", 2e-6), compiled("snv", 2e-6)
    assert calibration.limits["q"] < 1e-6 * CHANNELS
    assert "expand" in names(table)
    assert_agrees(calibration, table, calibration.inputs, "numpy")


@on_each_engine
@pytest.mark.parametrize("steps", ["savgol snv", "snv", "savgol"])
def test_q_keeps_its_flag_on_both_sides_of_the_limit(steps, engine):
    """Also far out along the model's own directions, where the most cancels."""
    calibration, rng = trained(steps), np.random.default_rng(2)
    clean = soils(0, 12).values
    far = clean.mean(axis=0) + 4 * (clean - clean.mean(axis=0))
    inputs = np.vstack([x + rng.normal(0, noise, x.shape) for x in (clean, far) for noise in (0, 3e-3, 2e-2)])
    found = assert_agrees(calibration, compiled(steps), inputs, engine)
    assert {"q" in flags for flags in found.flags} == {True, False}
    assert (found.q >= 0).all()


@on_each_engine
def test_a_high_level_costs_the_divisor_no_digits(engine):
    calibration = trained("snv")
    inputs = (calibration.inputs[:10] + 100).astype(np.float32).astype(float)
    found, expected = readings(compiled("snv"), inputs, engine), calibration.evaluate(inputs)
    np.testing.assert_allclose(found["a"], expected.results[:, 0, 0], atol=0.05 * calibration.targets[0].rmse)
    np.testing.assert_allclose(found.q, expected.q, rtol=0.02)
