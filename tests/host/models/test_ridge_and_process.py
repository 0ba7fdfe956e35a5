import numpy as np
import pytest
from sklearn import linear_model
from sklearn.cross_decomposition import PLSRegression
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

import onprobe
from onprobe import InputError
from onprobe.models import gaussian_process
from onprobe.models.factors import pls_rotations
from onprobe.models.ridge import RidgePath
from simulated import SAVGOL, SNV, mixtures, with_columns

SPECTRA = mixtures(40, 30, noise=3e-3)
Z, A, FOLDS = SPECTRA.values, SPECTRA.numbers("a"), np.minimum(np.arange(40) // 9, 3)
KINDS = ["ridge", "gaussian_process", "blend"]


@pytest.mark.parametrize("channels", [4, 30, 120])
def test_a_ridge_and_its_held_out_values_are_scikit_learns(channels):
    z = mixtures(40, channels, noise=3e-3).values
    line = RidgePath(z, FOLDS).fit(A)
    # The normal equations give the penalty back.
    penalty = np.median((A - line.predict(z)) @ (z - z.mean(axis=0)) / line.coefficients)
    for fold in range(4):
        peer = linear_model.Ridge(penalty).fit(z[fold != FOLDS], A[fold != FOLDS])
        np.testing.assert_allclose(line.held_out[fold == FOLDS], peer.predict(z[fold == FOLDS]), atol=1e-5)


def test_the_penalty_is_the_one_of_greatest_evidence():
    z = mixtures(200, 30, noise=3e-3)
    peer = linear_model.BayesianRidge(tol=1e-9, lambda_1=0, lambda_2=0, alpha_1=0, alpha_2=0)
    expected = peer.fit(z.values, z.numbers("a")).coef_
    found = RidgePath(z.values, np.arange(200) % 5).fit(z.numbers("a")).coefficients
    assert np.linalg.norm(found - expected) < 0.05 * np.linalg.norm(expected)


def test_pls_scores_are_scikit_learns_and_stop_at_the_rank():
    centred = Z - Z.mean(axis=0)
    expected = PLSRegression(6, scale=False).fit(Z, A).x_scores_
    found = centred @ pls_rotations(centred, A, 6).T
    np.testing.assert_allclose(np.abs(found), np.abs(expected / np.linalg.norm(expected, axis=0)), atol=1e-8)
    assert len(pls_rotations(np.tile(centred[:, :2], 5), A, 6)) == 2


def test_with_every_row_inducing_the_process_is_scikit_learns():
    rng = np.random.default_rng(0)
    scores, new = rng.normal(size=(2, 30, 3))
    y = np.sin(scores[:, 0]) + scores[:, 1]
    rows, weights, slopes, level = gaussian_process._solved(scores, y, 6.0, np.array([0.01]), 30)
    found = gaussian_process._kernel(new / 6**0.5, rows) @ weights + new / 6**0.5 @ slopes + level
    kernel = kernels.RationalQuadratic(3**0.5, 1) + kernels.DotProduct(1e3)
    peer = GaussianProcessRegressor(kernel, alpha=0.01, optimizer=None).fit(scores, y)
    np.testing.assert_allclose(found[:, 0], peer.predict(new), atol=2e-3)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("steps", [[SAVGOL, SNV], [{"op": "append", "columns": ["c"]}]])
def test_each_kind_follows_any_steps_and_compiles(kind, steps):
    spectra, unseen = mixtures(40, 50), mixtures(40, 50, seed=1)
    calibration = onprobe.train(spectra, ["a", "b"], {"steps": steps, "model": {"kind": kind}}, folds=3)
    expected = onprobe.predict(calibration, unseen)
    for target in calibration.targets:
        assert target.components is None
        assert np.std(expected[target.name] - unseen.numbers(target.name)) < 2 * target.rmse < 0.8
        found = onprobe.predict(onprobe.compile(calibration), unseen)[target.name]
        np.testing.assert_allclose(found, expected[target.name], atol=0.02 * target.rmse)


@pytest.mark.parametrize("kind", KINDS)
def test_a_fold_whose_reference_values_are_all_alike_does_no_harm(kind):
    spectra = with_columns(SPECTRA, a=np.where(np.arange(40) == 3, 1.0, 0.0))
    calibration = onprobe.train(spectra, "a", {"model": {"kind": kind}}, folds=3)
    assert np.isfinite(calibration.details["held_out"]).all() and calibration.targets[0].lacks_skill


@pytest.mark.parametrize(
    "model, message",
    [
        ({"kind": "gaussian_process", "inducing": 0}, "inducing must be from 1 to 2048"),
        ({"kind": "blend", "series": True}, 'series must be one of "no", "likely", "yes"'),
        ({"kind": "ridge", "folds": 3}, "folds"),
    ],
)
def test_bad_settings_are_named(model, message):
    with pytest.raises(InputError, match=message):
        onprobe.train(SPECTRA, "a", {"model": model})
