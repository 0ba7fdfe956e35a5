"""Fitting a network."""

import numpy as np
import pytest
from sklearn.neural_network import MLPRegressor

import onprobe
from networks import curved, network, rms
from onprobe.graph import Tracer
from onprobe.models.perceptron import Perceptron
from simulated import SAVGOL, mixtures


@pytest.mark.parametrize("activation", ["sigmoid", "tanh", "relu"])
def test_a_perceptron_learns_a_curve_for_each_class(activation):
    rng = np.random.default_rng(0)
    x, kind = rng.uniform(-1, 1, 300), rng.integers(2, size=300)
    features, y = np.column_stack([1e-4 * x + 5, kind, np.ones(300)]), 100 * np.where(kind, x**2, -x)
    fitted = Perceptron.fit(features[:200], y[:200] + rng.normal(0, 2, 200), 8, activation)
    assert rms(fitted.predict(features[200:]) - y[200:]) < 4

    theirs = MLPRegressor(activation=activation.replace("sigmoid", "logistic"))
    theirs.coefs_, theirs.intercepts_ = [matrix.T for matrix in fitted.matrices], fitted.biases
    theirs.n_layers_, theirs.out_activation_ = 3, "identity"
    lowered = fitted.lower(Tracer(onprobe.Spectra(features, np.arange(3))).spectrum)
    np.testing.assert_allclose(lowered.values[:, 0], theirs.predict(features), atol=1e-6)


@pytest.mark.parametrize("scores", ["pls", "pca"])
def test_it_follows_what_pls_cannot(scores):
    unseen, linear = curved(0, seed=1), onprobe.train(curved(0.4), "y", {"steps": [SAVGOL]}, folds=3)
    errors = [
        rms(onprobe.predict(c, unseen)["y"] - unseen.numbers("y")) for c in (network(scores=scores), linear)
    ]
    assert errors[0] < errors[1] / 3


def test_training_repeats_and_the_file_keeps_it(tmp_path):
    network.__wrapped__().save(tmp_path / "n.opc")
    assert onprobe.load(tmp_path / "n.opc").id == network().id != network(seed=1).id


def test_the_scores_are_counted_by_cross_validation_for_each_target():
    recipe = {"model": {"kind": "network", "hidden": 2, "members": 1, "joint": True}}
    calibration = onprobe.train(mixtures(40, 8), ["a", "c"], recipe, folds=2)
    assert all(target.components > 2 and target.rmse < 0.2 * target.spread for target in calibration.targets)


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("hidden", 0),
        ("hidden", 10**6),
        ("hidden", "16"),
        ("seed", -1),
        ("members", 0),
        ("activation", "gelu"),
        ("scores", "ica"),
    ],
)
def test_bad_settings_are_named(setting, value):
    with pytest.raises(onprobe.InputError, match=f"{setting} must be"):
        onprobe.train(mixtures(), "a", {"model": {"kind": "network", setting: value}})
