from dataclasses import replace

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster
from sklearn.cross_decomposition import PLSRegression

import onprobe
from onprobe import InputError, Spectra
from onprobe.fitting.searching import candidates as candidates_module
from onprobe.fitting.searching import search
from onprobe.fitting.searching.many_pls import pls_predictions
from onprobe.fitting.searching.trials import Trial, try_candidate
from onprobe.fitting.training.folds import assign_folds
from onprobe.recipes.recipe import read_recipe
from simulated import mixtures, with_columns

SPECTRA, UNSEEN = mixtures(), mixtures(300, seed=1)
SMALL = mixtures(14, 30)
A = SPECTRA.numbers("a")


@pytest.fixture(scope="module")
def searched():
    return onprobe.train(SPECTRA, "a")


def peer(z, y, rows, factors):
    return PLSRegression(factors, scale=False).fit(z[rows], y[rows]).predict(z)


def outcome(calibration):
    return calibration.id, calibration.details["search"], calibration.details["held_out"].tobytes()


@pytest.mark.parametrize("channels", [12, 120])
def test_many_models_at_once_are_scikit_learns(channels):
    z, masks = mixtures(channels=channels).values, np.random.default_rng(0).random((3, 60)) > 0.3
    for factors, found in enumerate(pls_predictions(z, A, masks, 10), 1):
        np.testing.assert_allclose(found, [peer(z, A, rows, factors) for rows in masks], atol=1e-6)


def test_past_the_rank_a_prediction_stays_put():
    amounts = np.random.default_rng(0).random((30, 2))
    y = amounts[:, 0] + np.sin(np.arange(30))
    found = list(pls_predictions(amounts @ [[1, 2, 0, 4], [0, 1, 1, 2]], y, np.arange(30)[None] < 20, 4))
    np.testing.assert_allclose(found[3], found[1], atol=1e-9)


def test_a_trial_is_the_nested_loop_written_out():
    z, folds = mixtures(channels=8, noise=3e-3).values, assign_folds(np.arange(60), 4)
    trial = try_candidate(read_recipe({}), Spectra(z, range(8)), A[:, None], folds)
    for outer in range(4):
        curve = np.zeros(8)
        for inner in set(range(4)) - {outer}:
            rows = (folds != outer) & (folds != inner)
            curve += [np.abs(peer(z, A, rows, k) - A)[folds == inner].sum() for k in range(1, 9)]
        factors = np.argmax(curve <= 1.02 * curve.min()) + 1
        expected = peer(z, A, folds != outer, factors)[folds == outer]
        np.testing.assert_allclose(trial.held_out[folds == outer, 0], expected, atol=1e-8)


def test_a_rows_own_reference_has_no_say_in_its_prediction(searched):
    fold = searched.details["folds"] == 3
    spoilt = onprobe.train(with_columns(SPECTRA, a=np.where(fold, 9 - A, A)), "a")
    assert spoilt.recipe != searched.recipe
    np.testing.assert_allclose(
        spoilt.details["held_out"][fold], searched.details["held_out"][fold], atol=1e-8
    )


def test_noise_has_no_skill_although_the_best_candidate_seems_to():
    best, stated = [], []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        y = rng.normal(size=20)
        calibration = onprobe.train(
            Spectra(rng.normal(size=(20, 120)), SPECTRA.axis, properties={"y": y}), "y"
        )
        assert "No skill" in calibration.summary()
        best.append(min(row["rmse"][0] for row in calibration.details["search"]["candidates"]) / y.std())
        stated.append(calibration.targets[0].rmse / y.std())
    assert np.mean(best) < 0.9 and np.mean(stated) > 1


def test_the_stated_error_and_interval_hold_on_unseen_spectra(searched):
    value, low, high = onprobe.predict(searched, UNSEEN).results[:, 0].T
    measured = UNSEEN.numbers("a")
    assert np.sqrt(np.mean((value - measured) ** 2)) == pytest.approx(searched.targets[0].rmse, rel=0.3)
    assert np.mean((low <= measured) & (measured <= high)) > 0.9


def test_scatter_is_corrected():
    gains = np.random.default_rng(0).uniform(0.5, 2, (60, 1))
    scattered = replace(SPECTRA, values=SPECTRA.values * gains)
    found = onprobe.train(scattered, "a")
    assert {"op": "snv"} in found.recipe["steps"]
    assert found.targets[0].rmse < 0.5 * onprobe.train(scattered, "a", {}).targets[0].rmse


def test_the_simplest_of_equals_wins():
    rng = np.random.default_rng(0)
    amounts = rng.random((60, 1))
    values = amounts * (2 + np.sin(np.arange(120) / 9))
    spectra = Spectra(values, SPECTRA.axis, properties={"y": amounts[:, 0] + rng.normal(0, 0.02, 60)})
    recipe = onprobe.train(spectra, "y").recipe
    assert not {"savgol", "snv"} & {step["op"] for step in recipe["steps"]}
    assert recipe["model"]["components"] == 1


def test_a_curved_response_gets_a_network_that_compiles(monkeypatch):
    monkeypatch.setattr(candidates_module, "FEWEST_FOR_NETWORKS", 100)
    spectra = mixtures(100, 10)
    spectra = with_columns(spectra, y=(spectra.numbers("a") - 2.5) ** 2)
    calibration = onprobe.train(spectra, "y", folds=3)
    assert calibration.recipe["model"]["kind"] == "network" and calibration.scores[0].r2 > 0.9
    np.testing.assert_allclose(
        onprobe.predict(onprobe.compile(calibration), spectra)["y"],
        onprobe.predict(onprobe.train(spectra, "y", calibration.recipe, folds=2), spectra)["y"],
        atol=0.15,
    )


def test_in_a_series_a_network_must_gain_more(monkeypatch):
    def scripted(recipe, spectra, y, folds):
        errors = np.full((4, 1), 0.9 if recipe.model.kind == "network" else 1.0)
        return Trial(errors, errors, np.full((4, 1), 2), y)

    monkeypatch.setattr(search, "try_candidate", scripted)
    kinds = [
        onprobe.train(mixtures(150, 10), "a", folds=3, order=order).recipe["model"]["kind"]
        for order in ("shuffled", "contiguous")
    ]
    assert kinds == ["network", "pls"]


def test_a_recipe_however_empty_is_not_searched():
    for recipe in ({}, {"steps": []}):
        calibration = onprobe.train(SPECTRA, "a", recipe)
        assert calibration.recipe["steps"] == [] and "search" not in calibration.details


def test_test_rows_have_no_say():
    test = np.arange(14) % 5 == 0
    split = with_columns(SMALL, set=np.where(test, "test", "train"))
    split = replace(split, values=np.where(test[:, None] & (np.arange(30) < 2), np.nan, split.values))
    assert outcome(onprobe.train(split, "a", split="set")) == outcome(onprobe.train(SMALL.rows(~test), "a"))


def test_several_targets_with_gaps_and_log10():
    gaps = with_columns(
        SPECTRA, a=np.where(np.arange(60) % 3, A, np.nan), b=[*SPECTRA.numbers("b")[:5], *[""] * 55]
    )
    calibration = onprobe.train(gaps, ["a", "b", "c"], log10=True)
    assert [score.count for score in calibration.scores[::2]] == [40, 5, 60]
    table = calibration.details["search"]
    assert table["candidates"][table["chosen"]]["components"][::2] == [
        target.components for target in calibration.targets[::2]
    ]
    assert calibration.targets[0].skill > 0.9


@pytest.mark.parametrize("count", [4, 5, 8, 15])
def test_a_handful_of_samples(count):
    calibration = onprobe.train(SPECTRA.rows(range(count)), "a")
    assert calibration.scores[0].count == count and np.isfinite(calibration.targets[0].half_width)


def test_two_groups_cannot_check_a_search(caplog):
    calibration = onprobe.train(with_columns(SPECTRA, site=["x", "y"] * 30), "a", group="site")
    assert calibration.recipe["steps"] == [] and "3 folds or more" in caplog.text


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_change_nothing(searched, backend):
    with joblib.parallel_config(backend=backend):
        assert outcome(onprobe.train(SPECTRA, "a", jobs=2)) == outcome(searched)


def test_the_search_runs_on_a_dask_cluster():
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        found = onprobe.train(SMALL, "a")
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) > 0
    assert outcome(found) == outcome(onprobe.train(SMALL, "a", jobs=1))


@pytest.mark.parametrize(
    "rows, channels, options, message",
    [
        (50_001, 2, {}, "at most 50,000 spectra"),
        (5, 16_385, {}, "at most 16,384 channels"),
        (1000, 2, {"folds": 1000}, "at most 500 folds"),
        (20, 2, {"jobs": 0}, "jobs must be"),
        (20, 2, {"full_scale": 5, "recipe": {}}, r"under its \[input\]"),
    ],
)
def test_requests_that_are_refused(rows, channels, options, message):
    spectra = Spectra(np.zeros((rows, channels)), range(channels), properties={"y": np.arange(rows)})
    with pytest.raises(InputError, match=message):
        onprobe.train(spectra, "y", **options)
