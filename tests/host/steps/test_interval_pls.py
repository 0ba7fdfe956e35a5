from dataclasses import replace

import numpy as np
import pytest
from sklearn.cross_decomposition import PLSRegression
from sklearn.model_selection import PredefinedSplit, cross_val_predict

import onprobe
from onprobe.graph.signal import Tracer
from onprobe.steps import IntervalPLS
from onprobe.steps.interval_pls import pls_errors
from simulated import mixtures


def noise_with_signal(*places, rows=60):
    """100 channels of noise, and a target that is the sum of those at `places`."""
    random = np.random.default_rng(0)
    values = random.normal(size=(rows, 100))
    y = values[:, list(places)].sum(axis=1) + random.normal(0, 0.01, rows)
    return onprobe.Spectra(values, 200.0 + np.arange(100), properties={"y": y})


def kept(spectra, **settings):
    return IntervalPLS(axis=spectra.axis, **settings).fit(spectra.values, spectra.numbers("y")).axis_


def test_its_errors_are_those_of_scikit_learn():
    spectra, folds = mixtures(30, 25), np.arange(30) % 4
    x, y = spectra.values, spectra.numbers("a")
    expected = [
        np.sqrt(np.mean((cross_val_predict(model, x, y, cv=PredefinedSplit(folds)) - y) ** 2))
        for model in (PLSRegression(k, scale=False) for k in range(1, 9))
    ]
    np.testing.assert_allclose(pls_errors(x, y, folds, 8), expected, rtol=1e-6)


def test_factors_past_the_rank_and_dead_channels_change_nothing():
    y, folds = np.arange(12.0) ** 1.5, np.arange(12) % 3
    errors = pls_errors(np.outer(np.arange(12), [1, 2, 3, 0]), y, folds, 4)
    np.testing.assert_allclose(errors, errors[0])
    assert pls_errors(np.ones((12, 3)), y, folds, 3).min() >= y.std()


def test_it_finds_the_interval_with_the_signal():
    np.testing.assert_array_equal(kept(noise_with_signal(43), width=10), np.arange(240, 251))
    np.testing.assert_array_equal(kept(noise_with_signal(43), intervals=4), np.arange(225, 250))


def test_it_adds_intervals_only_while_they_help():
    np.testing.assert_array_equal(kept(noise_with_signal(12, 77), keep=5), np.r_[210:215, 275:280])


def test_the_search_is_repeated_in_each_fold_so_that_noise_has_no_skill():
    spectra = noise_with_signal(rows=24)
    recipe = {"steps": [{"op": "interval_pls", "intervals": 50, "keep": 4}]}
    calibration = onprobe.train(spectra, "y", recipe, folds=6)
    assert calibration.scores[0].r2 < 0
    chosen_beforehand = onprobe.preprocess(spectra, {"steps": [recipe["steps"][0] | {"target": "y"}]})
    assert onprobe.train(chosen_beforehand, "y", {"model": {"kind": "pls"}}, folds=6).scores[0].r2 > 0.2


def test_a_window_that_was_cut_out_makes_no_empty_interval():
    spectra = noise_with_signal(90)
    cut = replace(
        spectra, values=spectra.values[:, np.r_[:10, 60:100]], axis=spectra.axis[np.r_[:10, 60:100]]
    )
    assert 290 in kept(cut, width=10)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"width": 5, "intervals": 3}, "not both"),
        ({"width": 0}, "above 0"),
        ({"width": 1e-9}, "more than 500 intervals"),
        ({"keep": 0}, "keep must be from 1"),
        ({}, "name their column"),
    ],
)
def test_what_cannot_work_is_refused(settings, message):
    with pytest.raises(onprobe.InputError, match=message):
        onprobe.preprocess(noise_with_signal(3), {"steps": [{"op": "interval_pls", **settings}]})


def test_intervals_that_are_searched_together_err_as_they_do_alone(monkeypatch):
    monkeypatch.setattr("onprobe.steps.interval_pls.MOST_ROWS_TOGETHER", 120)  # two at a time
    spectra, folds = noise_with_signal(43), np.arange(60) // 12
    x, y = spectra.values, spectra.numbers("y")
    (note,) = IntervalPLS(intervals=8).lower(Tracer(spectra, references=y[:, None]).spectrum).tracer.notes
    alone = [pls_errors(part, y, folds, 10).min() for part in np.array_split(x, 8, axis=1)]
    np.testing.assert_allclose(note["errors"], alone, rtol=1e-9)
