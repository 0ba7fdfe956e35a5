"""The interval, the limits and the flags of a compiled pipeline, and the arguments that it takes."""

import pickle

import numpy as np
import pytest
from chemotools.adaptation import DirectStandardization
from chemotools.feature_selection import VIPSelector
from chemotools.scatter import MultiplicativeScatterCorrection, StandardNormalVariate
from sklearn.compose import ColumnTransformer, TransformedTargetRegressor
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.frozen import FrozenEstimator
from sklearn.impute import SimpleImputer
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline, make_union
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import onprobe
import onprobe_hil
from onprobe import steps
from onprobe_shared import flags
from pipeline_cases import AXIS, BOTH, NEW, X, Y, assert_compiles, calibrate, simulate
from runtimes import need

PLS = PLSRegression(4).fit(X, Y)


def test_the_interval_comes_from_scikit_learns_own_cross_validation():
    pipeline = make_pipeline(MultiplicativeScatterCorrection(), PLSRegression(3)).fit(X, Y)
    groups = np.arange(len(X)) // 4
    calibration = calibrate(pipeline, groups=groups)
    folds = calibration.details["folds"]
    expected = cross_val_predict(pipeline, X, Y, cv=PredefinedSplit(folds))
    assert calibration.targets[0].rmse == pytest.approx(np.sqrt(np.mean((expected - Y) ** 2)))
    assert all(len(set(folds[groups == group])) == 1 for group in groups)


def test_nothing_of_the_users_is_changed():
    pipeline = make_pipeline(StandardScaler(copy=False), PLSRegression(3, copy=False)).fit(X.copy(), Y.copy())
    spectra, targets, before = X.copy(), Y.copy(), pickle.dumps(pipeline)
    calibrate(pipeline, spectra=spectra, targets=targets)
    assert pickle.dumps(pipeline) == before
    assert (spectra == X).all() and (targets == Y).all()


def test_the_fitted_object_is_compiled_and_its_bias_on_other_spectra_widens_the_interval(caplog):
    biased = make_pipeline(MultiplicativeScatterCorrection(), PLSRegression(3)).fit(
        NEW, simulate(20, 2)[1][:, 0] + 0.5
    )
    assert_compiles(biased)
    results = calibrate(biased).evaluate(X).results[:, 0]
    assert np.mean((results[:, 1] <= Y) & (results[:, 2] >= Y)) >= 0.95
    assert "its own errors" in caplog.text


def test_a_transfer_step_keeps_its_standards_in_every_fold():
    field = X[:, ::-1] ** 1.1
    transfer = DirectStandardization().fit(field[:8], X_source=X[:8])
    model = PLSRegression(3).fit(transfer.transform(field), Y)
    calibration = calibrate(make_pipeline(transfer, model), spectra=field)
    split = PredefinedSplit(calibration.details["folds"])
    expected = cross_val_predict(model, transfer.transform(field), Y, cv=split)
    np.testing.assert_allclose(calibration.details["held_out"][:, 0], expected)


def test_noise_has_no_skill_however_the_model_has_seen_it():
    random = np.random.default_rng(0)
    noise, y, axis = random.normal(size=(40, 400)), random.normal(size=40), np.arange(400)
    model = PLSRegression(2).fit(noise, y)
    selecting = make_pipeline(VIPSelector(model, threshold=1.5), PLSRegression(2)).fit(noise, y)
    for pipeline in (selecting, FrozenEstimator(model)):
        assert onprobe.calibrate_pipeline(pipeline, axis, noise, y).flags == flags.NO_SKILL


def test_t2_is_that_of_the_pls_scores():
    scores = PLS.transform(NEW) / PLS.x_scores_.std(axis=0, ddof=1)
    np.testing.assert_allclose(calibrate(PLS).evaluate(NEW).t2, np.sum(scores**2, axis=1), rtol=1e-6)


def test_q_is_that_of_the_pca():
    pipeline = make_pipeline(PCA(4), LinearRegression()).fit(X, Y)
    residual = NEW - pipeline[0].inverse_transform(pipeline[0].transform(NEW))
    np.testing.assert_allclose(calibrate(pipeline).evaluate(NEW).q, np.sum(residual**2, axis=1), rtol=1e-6)


@pytest.mark.parametrize(
    "pipeline",
    [
        make_pipeline(StandardNormalVariate(), PLSRegression(4)),
        make_pipeline(PCA(5), Ridge(1e-4)),
        make_pipeline(make_union(PCA(5), PCA(1)), Ridge(1e-4)),
        Ridge(1e-3),
    ],
)
def test_new_spectra_are_covered_and_a_foreign_band_is_flagged(pipeline):
    (spectra, y), (new, truth) = simulate(200, seed=5), simulate(500, seed=6)
    calibration = calibrate(pipeline.fit(spectra, y[:, 0]), spectra=spectra, targets=y[:, 0], folds=10)
    batch = calibration.evaluate(new)
    inside = (batch.results[:, 0, 1] <= truth[:, 0]) & (truth[:, 0] <= batch.results[:, 0, 2])
    assert 0.9 < inside.mean() < 0.99
    assert np.mean(batch.flags != 0) < 0.06
    assert (calibration.evaluate(new + 0.1 * np.exp(-(((AXIS - 1640) / 15) ** 2))).flags & flags.Q).all()


def test_a_logarithmic_target_has_an_interval_that_is_a_ratio():
    model = TransformedTargetRegressor(PLSRegression(4), func=np.log, inverse_func=np.exp).fit(X, Y)
    value, low, high = calibrate(model).evaluate(NEW).results[:, 0].T
    np.testing.assert_allclose([high / value, value / low], high[0] / value[0])


@pytest.mark.parametrize("runtime", ["micropython", "ulab"])
@pytest.mark.parametrize(
    ("step", "flag"),
    [
        (steps.Absorbance(), "dark"),
        (FunctionTransformer(np.log), "not_finite"),
        (FunctionTransformer(lambda x: np.tanh(np.clip(1 / x, 0, 5))), "not_finite"),
    ],
)
def test_a_channel_without_light_gives_no_value(step, flag, runtime):
    need(runtime)
    table = onprobe.compile(calibrate(make_pipeline(step, PLSRegression(3)).fit(X, Y)))
    (reading,) = onprobe_hil.predict(table.data, [np.where(AXIS == 1300, 0, X[0])], runtime)
    assert (reading.value, reading.flags) == (None, (flag,))


@pytest.mark.parametrize(
    "cut", [steps.Range(start=1150, axis=AXIS), ColumnTransformer([("kept", PCA(5), slice(5, None))])]
)
def test_channels_that_are_cut_away_may_be_missing(cut):
    spectra, new = (np.where(AXIS < 1130, np.nan, values) for values in (X, NEW))
    assert_compiles(make_pipeline(cut, Ridge(1e-3)).fit(spectra, Y), new, spectra=spectra)


def test_a_spectrum_that_needs_imputing_is_named():
    spectra = X.copy()
    spectra[6, 3] = np.nan
    with pytest.raises(onprobe.InputError, match=r"7 \(not_finite\)"):
        calibrate(make_pipeline(SimpleImputer(), PLSRegression(3)).fit(spectra, Y), spectra=spectra)


def test_a_saved_calibration_compiles_to_the_same_table(tmp_path):
    calibrate(PLS, groups=np.arange(60) // 2).save(tmp_path / "a.opc")
    direct = onprobe.compile_pipeline(PLS, AXIS, X, Y, folds=3, groups=np.arange(60) // 2, value_only=True)
    assert onprobe.compile(tmp_path / "a.opc", value_only=True).data == direct.data
    assert direct.edge.predict(NEW[0]).q is None


def test_spectra_with_their_own_axis_and_columns(caplog):
    fat = np.where(np.arange(60) == 4, np.nan, Y)
    samples = onprobe.Spectra(X, AXIS, properties={"fat": fat, "site": np.arange(60) % 5})
    calibration = onprobe.calibrate_pipeline(PLS, spectra=samples, targets="fat", groups="site", full_scale=1)
    assert (calibration.targets[0].name, len(calibration.spectra)) == ("fat", 59)
    assert len(set(calibration.details["folds"])) == 5
    assert "left out: 5" in caplog.text
    assert calibration.evaluate(4 * X[:1]).flags[0] == flags.SATURATED


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"axis": AXIS[1:]}, "axis of 60 channels"),
        ({"axis": None}, "give `axis`"),
        ({"axis": np.ones(61)}, "position of its own"),
        ({"axis": AXIS[1:], "spectra": X[:, 1:]}, "fitted on 61 channels"),
        ({"spectra": None}, "give the calibration's `spectra`"),
        ({"spectra": [["a"] * 61]}, "only numbers"),
        ({"spectra": np.where(X[3, 3] == X, np.nan, X)}, "spectra 4 have missing values"),
        ({"spectra": X[:4], "targets": Y[:4]}, "could not be fitted to 2 of the 4"),
        ({"targets": None}, "give `targets`"),
        ({"targets": Y[1:]}, "do not fit 60 spectra"),
        ({"targets": BOTH}, "predicts 1 targets, and 2"),
        ({"targets": np.ones(60)}, "constant"),
        ({"names": ["a", "b"]}, "name each once"),
        ({"groups": [1, 2]}, "2 cells for 60"),
        ({"quantity": "counts"}, "full_scale"),
        ({"quantity": "absorbence"}, "did you mean 'absorbance'"),
        ({"full_scale": 0.5}, r"would refuse .*saturated"),
        ({"board": "abacus"}, "no board"),
        ({"budget": 0}, "budget"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(onprobe.InputError, match=message):
        onprobe.compile_pipeline(PLS, **{"axis": AXIS, "spectra": X, "targets": Y, "folds": 3} | options)


def test_a_model_that_only_repeats_its_training_rows_is_refused():
    with pytest.raises(onprobe.InputError, match="KNeighborsRegressor cannot be compiled"):
        calibrate(KNeighborsRegressor(1).fit(X, Y))


def test_one_wild_spectrum_is_named_when_it_sets_the_error(caplog):
    spectra = X.copy()
    spectra[7] += 30 * np.ptp(X) * np.random.default_rng(0).normal(size=len(AXIS))
    found = onprobe.calibrate_pipeline(PLSRegression(4, scale=False).fit(spectra, Y), AXIS, spectra, Y)
    assert f"Sample {found.spectra.ids[7]} alone makes" in found.summary()
    assert "alone makes" in caplog.text and "no_skill" in caplog.text
    assert "alone makes" not in onprobe.calibrate_pipeline(PLS, AXIS, X, Y).summary()
