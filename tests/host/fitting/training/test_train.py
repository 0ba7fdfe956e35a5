from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import savgol_filter
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score
from sklearn.model_selection import PredefinedSplit, cross_val_predict
from sklearn.pipeline import make_pipeline

import onprobe
from onprobe import InputError, Spectra
from onprobe.calibration.outputs import assess
from onprobe.models.factors import PLS
from simulated import SAVGOL, SNV, mixtures, with_columns

SPECTRA, UNSEEN = mixtures(), mixtures(1000, seed=1)
A = SPECTRA.numbers("a")
PLAIN = {"steps": []}


def recipe(components=4, kind="pls", steps=(), **settings):
    return {"steps": list(steps), "model": {"kind": kind, "components": components, **settings}}


def derivative_snv(values):
    z = savgol_filter(values, 11, 2, deriv=1)[:, 5:-5]
    return (z - z.mean(axis=1, keepdims=True)) / z.std(axis=1, ddof=1, keepdims=True)


@pytest.mark.parametrize("components", [1, 4, 12])
@pytest.mark.parametrize("kind", ["pls", "pcr"])
def test_predictions_and_cross_validation_are_scikit_learns(kind, components):
    calibration = onprobe.train(SPECTRA, "a", recipe(components, kind, [SAVGOL, SNV]))
    peer = PLSRegression(components, scale=False)
    peer = peer if kind == "pls" else make_pipeline(PCA(components, svd_solver="full"), LinearRegression())
    z = derivative_snv(SPECTRA.values)
    expected = peer.fit(z, A).predict(derivative_snv(UNSEEN.values))
    np.testing.assert_allclose(onprobe.predict(calibration, UNSEEN)["a"], expected, atol=1e-8)

    held_out = cross_val_predict(peer, z, A, cv=PredefinedSplit(calibration.details["folds"]))
    (score,) = calibration.scores
    rmse = np.sqrt(np.mean((held_out - A) ** 2))
    assert (score.rmse, score.r2, score.rpd, score.bias) == pytest.approx(
        (rmse, r2_score(A, held_out), A.std(ddof=1) / rmse, np.mean(held_out - A)), abs=1e-8
    )


@pytest.mark.parametrize("components", [1, 5])
def test_t2_and_q_from_scikit_learns_scores_and_weights(components):
    found = onprobe.predict(onprobe.train(SPECTRA, "a", recipe(components)), UNSEEN)
    peer = PLSRegression(components, scale=False).fit(SPECTRA.values, A)
    t2 = np.sum(peer.transform(UNSEEN.values) ** 2 / peer.x_scores_.var(axis=0, ddof=1), axis=1)
    centred = UNSEEN.values - SPECTRA.values.mean(axis=0)
    q = np.sum((centred - centred @ peer.x_weights_ @ peer.x_weights_.T) ** 2, axis=1)
    np.testing.assert_allclose([found.t2, found.q], [t2, q], rtol=1e-6)


def test_joint_targets_are_pls2_on_scaled_targets():
    y = np.column_stack([A, 1000 * SPECTRA.numbers("b")])
    calibration = onprobe.train(with_columns(SPECTRA, b=y[:, 1]), ["a", "b"], recipe(joint=True))
    expected = PLSRegression(4, scale=False).fit(SPECTRA.values, y / y.std(axis=0)).predict(UNSEEN.values)
    np.testing.assert_allclose(
        onprobe.predict(calibration, UNSEEN).results[:, :, 0], expected * y.std(axis=0), rtol=1e-6
    )


@pytest.mark.parametrize("log10", [False, True])
def test_intervals_and_limits_hold_on_unseen_spectra(log10):
    found = onprobe.predict(onprobe.train(mixtures(300), "a", PLAIN, log10=log10), UNSEEN)
    _, low, high = found.results[:, 0].T
    assert 0.92 < np.mean((low <= UNSEEN.numbers("a")) & (UNSEEN.numbers("a") <= high)) < 0.98
    assert 0 < np.mean([bool(flags) for flags in found.flags]) < 0.05


@pytest.mark.parametrize("count", [10, 25])
def test_small_calibrations_are_not_overconfident(count):
    inside, flagged = [], []
    for seed in range(12):
        found = onprobe.predict(onprobe.train(mixtures(count, seed=seed + 2), "a", recipe(5)), UNSEEN)
        inside.append(
            np.mean(np.abs(found["a"] - UNSEEN.numbers("a")) <= found.results[:, 0, 2] - found["a"])
        )
        flagged.append(np.mean(["q" in flags or "t2" in flags for flags in found.flags]))
    assert np.mean(inside) > 0.92
    assert np.mean(flagged) < 0.08


def test_log10_results_come_back_in_the_users_unit():
    found = onprobe.predict(onprobe.train(SPECTRA, "a", recipe(), log10=True), UNSEEN)
    expected = 10 ** PLSRegression(4, scale=False).fit(SPECTRA.values, np.log10(A)).predict(UNSEEN.values)
    np.testing.assert_allclose(found["a"], expected)
    np.testing.assert_allclose(found.results[:, 0, 1] * found.results[:, 0, 2], expected**2)


def test_cross_validation_finds_the_number_of_sources():
    assert onprobe.train(SPECTRA, "a", PLAIN).targets[0].components in range(4, 8)


def test_each_target_uses_every_row_that_has_its_value():
    gaps = with_columns(
        SPECTRA, a=np.where(np.arange(60) % 3, A, np.nan), b=[*SPECTRA.numbers("b")[:40], *[""] * 20]
    )
    both = onprobe.train(gaps, ["a", "b"], recipe())
    assert [score.count for score in both.scores] == [40, 40]
    for name in "ab":
        alone = onprobe.train(gaps, name, recipe())
        np.testing.assert_allclose(onprobe.predict(both, UNSEEN)[name], onprobe.predict(alone, UNSEEN)[name])


def test_test_rows_change_nothing_but_their_score():
    labels = ["Train", "calibration", "test"] * 20
    spoilt = with_columns(SPECTRA, set=labels, a=np.where(np.arange(60) % 3 == 2, -A, A))
    first, second = (
        onprobe.train(s, "a", PLAIN, split="set") for s in (with_columns(SPECTRA, set=labels), spoilt)
    )
    assert first.id == second.id and first.limits == second.limits
    assert [score.count for score in first.scores] == [40, 20]
    assert first.scores[1].rmse < 0.2 < 2 < second.scores[1].rmse


def replicates(**columns):
    """Twenty samples scanned three times, with reference values that have nothing to do with them."""
    rng = np.random.default_rng(0)
    values = np.repeat(rng.normal(size=(20, 50)), 3, axis=0) + rng.normal(0, 0.01, (60, 50))
    return Spectra(values, range(50), properties={"y": np.repeat(rng.normal(size=20), 3), **columns})


def test_replicates_flatter_a_model_unless_they_are_grouped():
    spectra = replicates(sample=np.repeat(range(20), 3))
    assert onprobe.train(spectra, "y", PLAIN, order="shuffled").scores[0].r2 > 0.9
    grouped = onprobe.train(spectra, "y", PLAIN, group="sample")
    assert (np.ptp(grouped.details["folds"].reshape(20, 3), axis=1) == 0).all()
    assert "No skill" in grouped.summary()


@pytest.mark.parametrize("form", ["2024-3-{}", "2024-03-{:02} 10:30", "{}/03/2024"])
def test_folds_follow_a_column_of_dates(form):
    calibration = onprobe.train(
        replicates(day=[form.format(day) for day in np.repeat(range(1, 21), 3)]), "y", PLAIN
    )
    assert calibration.details["folds"].tolist() == np.repeat(range(10), 6).tolist()


def test_contiguous_and_leave_one_out():
    assert onprobe.train(SPECTRA, "a", recipe(), folds=3, order="contiguous").details["folds"].tolist() == (
        [0] * 20 + [1] * 20 + [2] * 20
    )
    assert len(set(onprobe.train(SPECTRA, "a", recipe(), folds=1000).details["folds"])) == 60


def test_one_wild_prediction_does_not_condemn_a_model():
    measured = np.linspace(0, 1, 200)
    target = assess("y", measured, measured + np.where(np.arange(200) == 7, 20, 0.01))
    assert target.rmse > 1 and target.skill > 0.99


def test_a_dead_channel_trains():
    dead = replace(SPECTRA, values=np.where(np.arange(120) == 17, 0, SPECTRA.values))
    assert onprobe.compile(onprobe.train(dead, "a", PLAIN)).edge.predict(
        dead.values[0]
    ).value == pytest.approx(A[0], abs=0.3)


@pytest.mark.parametrize("scale", [1e-12, 1e9])
def test_units_do_not_change_the_model(scale):
    scaled = replace(SPECTRA, values=SPECTRA.values * scale, properties={"a": A * scale})
    assert onprobe.train(scaled, "a", PLAIN).scores[0].r2 == pytest.approx(
        onprobe.train(SPECTRA, "a", PLAIN).scores[0].r2
    )


def test_noise_free_spectra_of_low_rank():
    amounts = np.random.default_rng(0).integers(0, 9, (30, 2))
    spectra = Spectra(amounts @ [[1, 2, 0, 0, 4], [0, 1, 1, 0, 2]], range(5), properties={"y": amounts[:, 0]})
    calibration = onprobe.train(spectra, "y", PLAIN)
    assert calibration.targets[0].components == 2 and calibration.targets[0].rmse < 1e-9
    with pytest.raises(InputError, match="at most 2 factors, not 4"):
        onprobe.train(spectra, "y", recipe(4))


HOLED = replace(
    SPECTRA, values=np.where((np.arange(60) == 7)[:, None] & (np.arange(120) == 3), np.nan, SPECTRA.values)
)


@pytest.mark.parametrize(
    "spectra, options, message",
    [
        (
            Spectra([SPECTRA.values[0]] * 6, SPECTRA.axis, properties={"a": range(6)}),
            {},
            "spectra are all identical",
        ),
        (with_columns(SPECTRA, a=[0.1] * 60), {}, "a is constant"),
        (with_columns(SPECTRA, a=[1, 2, 3] + [""] * 57), {}, "value in 3 training rows"),
        (with_columns(SPECTRA, a=[0, *A[1:]]), {"log10": True}, "zero or negative for m0"),
        (with_columns(SPECTRA, set=["train", "tset"] * 30), {"split": "set"}, "sample m1 is 'tset'"),
        (with_columns(SPECTRA, site=["x"] * 60), {"group": "site"}, "two groups or more"),
        (with_columns(SPECTRA, site=["x", "y", ""] * 20), {"group": "site"}, "m2 has no site"),
        (SPECTRA, {"folds": 1}, "at least 2 folds"),
        (SPECTRA.rows(range(10)), {"recipe": recipe(15)}, "at most 9 factors, not 15"),
        (HOLED, {}, r"m7 \(not_finite\); values are missing between 1106"),
        (replace(SPECTRA, quantity="counts"), {}, "full_scale"),
        (
            replace(SPECTRA, quantity="absorbance"),
            {"recipe": {"steps": [{"op": "absorbance"}]}},
            "file says absorbance",
        ),
    ],
)
def test_data_that_cannot_make_a_calibration(spectra, options, message):
    with pytest.raises(InputError, match=message):
        onprobe.train(spectra, "a", **{"recipe": PLAIN, **options})


def test_an_unusable_row_can_be_cut_out_or_skipped(caplog):
    assert (
        onprobe.train(HOLED, "a", recipe(steps=[SAVGOL, {"op": "range", "start": 1120}])).scores[0].count
        == 60
    )
    assert onprobe.train(HOLED, "a", recipe(), skip_unusable=True).scores[0].count == 59
    assert "m7" in caplog.text


def test_a_target_at_right_angles_to_the_spectra_gives_pls_no_factor():
    assert PLS().fit(np.c_[[0.0, 2, 2, 2]], np.c_[[1.0, 2, 1, 0]], 5).most == 0
