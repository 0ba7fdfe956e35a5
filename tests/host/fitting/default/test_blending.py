from dataclasses import replace

import joblib
import numpy as np
import pytest
from distributed import Client, LocalCluster

import onprobe
from onprobe import InputError, Spectra
from simulated import mixtures, with_columns

SPECTRA, UNSEEN = mixtures(), mixtures(300, seed=1)
SMALL = mixtures(14, 30)
A = SPECTRA.numbers("a")


@pytest.fixture(scope="module")
def blended():
    return onprobe.train(SPECTRA, "a", folds=4)


def outcome(calibration):
    return calibration.id, calibration.details["held_out"].tobytes()


def members(calibration, target="a"):
    return calibration.details["blend"]["targets"][target]["members"]


def share(calibration, wanted, target="a"):
    return sum(one["weight"] for one in members(calibration, target) if wanted(one))


def error(calibration, spectra=UNSEEN):
    return np.sqrt(np.mean((onprobe.predict(calibration, spectra)["a"] - spectra.numbers("a")) ** 2))


def test_a_rows_own_reference_has_no_say_in_its_prediction(blended):
    fold = blended.details["folds"] == 3
    spoilt = onprobe.train(with_columns(SPECTRA, a=np.where(fold, 9 - A, A)), "a", folds=4)
    assert members(spoilt) != members(blended)
    np.testing.assert_allclose(spoilt.details["held_out"][fold], blended.details["held_out"][fold], atol=1e-8)


def test_noise_has_no_skill_although_the_best_member_seems_to():
    best, stated = [], []
    for seed in range(6):
        rng = np.random.default_rng(seed)
        y = rng.normal(size=20)
        calibration = onprobe.train(
            Spectra(rng.normal(size=(20, 120)), SPECTRA.axis, properties={"y": y}), "y", folds=4
        )
        assert "No skill" in calibration.summary()
        best.append(min(one["rmse"] for one in members(calibration, "y")) / y.std())
        stated.append(calibration.targets[0].rmse / y.std())
    assert np.mean(best) < 1 < np.mean(stated)


def test_the_stated_error_and_interval_hold_on_unseen_spectra():
    blended = onprobe.train(SPECTRA, "a")  # fewer folds would train on fewer rows, and overstate the error
    value, low, high = onprobe.predict(blended, UNSEEN).results[:, 0].T
    measured = UNSEEN.numbers("a")
    assert np.sqrt(np.mean((value - measured) ** 2)) == pytest.approx(blended.targets[0].rmse, rel=0.3)
    assert np.mean((low <= measured) & (measured <= high)) > 0.9


def test_scatter_is_corrected():
    gains = np.random.default_rng(0).uniform(0.5, 2, (60, 1))
    scattered = replace(SPECTRA, values=SPECTRA.values * gains)
    found = onprobe.train(scattered, "a", folds=4)
    assert share(found, lambda one: "SNV" in one["on"]) > 0.8
    assert found.targets[0].rmse < 0.5 * onprobe.train(scattered, "a", {}, folds=4).targets[0].rmse


def test_a_curved_response_gets_the_gaussian_process():
    spectra = mixtures(100, 10)
    calibration = onprobe.train(with_columns(spectra, y=(spectra.numbers("a") - 2.5) ** 2), "y", folds=3)
    assert share(calibration, lambda one: one["kind"] == "Gaussian process", "y") > 0.9
    assert calibration.scores[0].r2 > 0.9


@pytest.mark.parametrize("wrong", [A * 10, A + 1])
def test_a_few_wrong_reference_values_do_little_harm(blended, wrong):
    spoilt = with_columns(SPECTRA, a=np.where(np.arange(60) % 25 == 7, wrong, A))
    calibration = onprobe.train(spoilt, "a", folds=4)
    assert calibration.details["blend"]["targets"]["a"]["pulled"] >= 3
    assert error(calibration) < 1.5 * error(blended) < error(onprobe.train(spoilt, "a", {}, folds=4))


def test_a_series_leans_on_the_bare_spectra(blended):
    dates = [f"2024-{1 + row // 20:02}-{1 + row % 20:02}" for row in range(60)]
    dated = onprobe.train(with_columns(SPECTRA, date=dates), "a", folds=4)
    assert [one.recipe["model"]["series"] for one in (dated, blended)] == ["yes", "no"]
    bare = [
        share(one, lambda one: one["kind"] == "ridge" and "as they are" in one["on"])
        for one in (dated, blended)
    ]
    assert bare[0] >= 0.5 > bare[1]


def test_few_rows_stay_near_plain_pls():
    assert onprobe.train(SMALL.rows(range(11)), "a").recipe["model"]["kind"] == "pls"
    calibration = onprobe.train(SMALL, "a", folds=4)
    assert share(calibration, lambda one: one["kind"] == "PLS") > 0.3
    assert not share(calibration, lambda one: one["inducing"] or "SNV" in one["on"])


def test_the_summary_and_the_report_say_what_it_is_made_of(blended, tmp_path):
    assert share(blended, bool) == pytest.approx(1)
    assert "The blend for a: " in blended.summary() and "nested" in blended.summary()
    onprobe.report(blended, tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert all(one["on"] in page and f"{one['weight']:.1%}" in page for one in members(blended))


def test_a_recipe_however_empty_is_kept():
    for recipe in ({}, {"steps": []}):
        calibration = onprobe.train(SPECTRA, "a", recipe)
        assert calibration.recipe["steps"] == [] and "blend" not in calibration.details


def test_test_rows_have_no_say():
    test = np.arange(14) % 7 == 0
    split = with_columns(SMALL, set=np.where(test, "test", "train"))
    split = replace(split, values=np.where(test[:, None] & (np.arange(30) < 2), np.nan, split.values))
    assert outcome(onprobe.train(split, "a", split="set")) == outcome(onprobe.train(SMALL.rows(~test), "a"))


def test_several_targets_with_gaps_and_log10():
    gaps = with_columns(
        SPECTRA, a=np.where(np.arange(60) % 3, A, np.nan), b=[*SPECTRA.numbers("b")[:5], *[""] * 55]
    )
    calibration = onprobe.train(gaps, ["a", "b", "c"], log10=True, folds=3)
    assert [score.count for score in calibration.scores[::2]] == [40, 5, 60]
    assert calibration.targets[0].skill > 0.9


@pytest.mark.parametrize("count", [4, 5, 12, 21])
def test_a_handful_of_samples(count):
    calibration = onprobe.train(SPECTRA.rows(range(count)), "a")
    assert calibration.scores[0].count == count and np.isfinite(calibration.targets[0].half_width)


def test_two_groups_cannot_check_a_blend(caplog):
    calibration = onprobe.train(with_columns(SPECTRA, site=["x", "y"] * 30), "a", group="site")
    assert calibration.recipe["steps"] == [] and "3 folds or more" in caplog.text


@pytest.mark.parametrize("backend", ["loky", "threading"])
def test_workers_change_nothing(blended, backend):
    with joblib.parallel_config(backend=backend):
        assert outcome(onprobe.train(SPECTRA, "a", folds=4, jobs=2)) == outcome(blended)


def test_the_folds_run_on_a_dask_cluster():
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
