from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import onprobe
from engines import ENGINES, assert_agrees
from onprobe_edge.exported import load_export
from simulated import mixtures, with_columns


def scattered(count, seed):
    spectra = mixtures(count, 40, seed, noise=2e-3)
    return replace(spectra, values=spectra.values * np.random.default_rng(seed).uniform(0.7, 1.4, (count, 1)))


UNSEEN = scattered(20, 1)


@cache
def blend():
    spectra = scattered(120, 0)
    y = spectra.numbers("a") ** 1.3 + np.random.default_rng(0).normal(0, 0.1, 120)
    return onprobe.train(with_columns(spectra, y=y), "y", folds=3)


@cache
def table(budget=0.01):
    return onprobe.compile(blend(), budget=budget, board="pico")


@pytest.mark.parametrize("engine", ENGINES)
def test_a_blend_runs_on_every_engine(engine):
    members = blend().details["blend"]["targets"]["y"]["members"]
    assert any(one["inducing"] for one in members) and any("SNV" in one["on"] for one in members)
    assert_agrees(blend(), table(), UNSEEN.values, engine)


def test_a_wider_budget_drops_more_and_holds_on_unseen_spectra():
    strict, loose = table(), table(0.3)
    assert strict.edge.description.get("dropped", 0) + 10 < loose.edge.description["dropped"]
    assert len(loose) < 0.95 * len(strict) and "dropped within the budget" in onprobe.inspect(loose)
    found, expected = (onprobe.predict(model, UNSEEN)["y"] for model in (loose, blend()))
    np.testing.assert_allclose(found, expected, rtol=0, atol=0.3 * blend().targets[0].rmse)


@pytest.mark.parametrize("suffix", [".onnx", ".tflite"])
def test_a_blend_exports(suffix, tmp_path):
    onprobe.export(blend(), tmp_path / f"y{suffix}")
    running = load_export(tmp_path / f"y{suffix}")
    found = [running.predict(spectrum).results for spectrum in UNSEEN.values]
    expected = onprobe.predict(blend(), UNSEEN).results
    np.testing.assert_allclose(found, expected, rtol=0, atol=0.01 * blend().targets[0].rmse)
