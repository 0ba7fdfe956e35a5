import logging
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

import onprobe
from onprobe import Spectra
from onprobe.data.files import read_spectra
from onprobe.fitting.training.folds import plan_folds
from simulated import mixtures, with_columns

SPECTRA = mixtures()
SAMPLE = np.tile(np.arange(20), 3)


@pytest.fixture
def plan(caplog):
    """The folds, and what was said."""

    def run(spectra, target="a", **options):
        spectra = spectra.rows(np.isfinite(spectra.numbers(target)))
        caplog.clear()
        with caplog.at_level(logging.INFO, "onprobe"):
            return plan_folds(spectra, spectra.numbers(target)[:, None], None, **options), caplog.text

    return run


def scans(noise=1e-4, ids=None, decimals=6, **columns):
    """Twenty samples, scanned in three rounds."""
    rows = SPECTRA.rows(SAMPLE)
    values = rows.values + np.random.default_rng(1).normal(0, noise, (60, 1)) * np.linspace(1, 2, 120)
    return Spectra(values, rows.axis, ids, {"a": rows.numbers("a").round(decimals), **columns})


def series(count=150, **columns):
    """A simulated stream: each amount stays near the one before."""
    rng = np.random.default_rng(0)
    amounts = lfilter([1], [1, -0.9], rng.normal(size=(count, 3)), axis=0)
    values = amounts @ rng.normal(size=(3, 40)) + rng.normal(0, 0.05, (count, 40))
    return Spectra(values, range(40), properties={"a": amounts[:, 0], **columns})


@pytest.mark.parametrize(
    "spectra, sign",
    [
        (scans(0.02, jar=[f"J{number}" for number in SAMPLE]), "column 'jar'"),
        (scans(jar=SAMPLE, a=SPECTRA.numbers("a")[SAMPLE] + np.arange(60) / 1000), "column 'jar'"),
        (scans(0.02, ids=SAMPLE, decimals=0), "repeated ids"),
        (scans(0.02, ids=[f"s{n}_{row // 20}" for row, n in enumerate(SAMPLE)], decimals=0), "endings"),
        (
            scans(0.02, temperature=np.random.default_rng(0).normal(20, 1, 60)),
            "equal reference values on like",
        ),
        (scans(decimals=0), "equal reference values on near-identical"),
    ],
)
def test_replicates_share_a_fold(plan, spectra, sign):
    folds, said = plan(spectra)
    assert (folds.reshape(3, 20) == folds[:20]).all() and len(set(folds)) == 10
    assert "20 samples" in said and sign in said and "--order shuffled" in said
    assert plan(spectra, order="shuffled")[1] == ""


@pytest.mark.parametrize(
    "spectra",
    [
        SPECTRA,
        with_columns(SPECTRA, site=[f"site {row % 12}" for row in range(60)], batch=np.arange(60) // 4),
        with_columns(SPECTRA, **{name: SPECTRA.numbers(name).round(1) for name in "abc"}),
        with_columns(SPECTRA, a=SPECTRA.numbers("a").round(), grade=SPECTRA.numbers("a").round().astype(int)),
        replace(SPECTRA, ids=SAMPLE),
        replace(SPECTRA, ids=[f"plot{row // 5}-{row % 5}" for row in range(60)]),
        SPECTRA.rows(np.argsort(SPECTRA.numbers("a"))),
        SPECTRA.rows(np.argsort(SPECTRA.numbers("b"))),
        series().rows(np.random.default_rng(0).permutation(150)),
    ],
    ids=[
        "plain",
        "categories",
        "rounded",
        "grades",
        "restarted-ids",
        "plots",
        "sorted",
        "sorted-by-other",
        "shuffled",
    ],
)
def test_unrelated_rows_are_left_alone(plan, spectra):
    assert plan(spectra)[1] == ""


@pytest.mark.parametrize("spectra", [series(), with_columns(SPECTRA, **{"time (h)": np.arange(60) / 4})])
def test_time_order_without_dates(plan, spectra):
    folds, said = plan(spectra)
    assert (np.diff(folds) >= 0).all() and "time order" in said and "--order shuffled" in said


def test_a_sample_scanned_on_several_dates_stays_whole(plan):
    folds, said = plan(scans(day=[f"2024-03-{1 + row // 2:02}" for row in range(60)]))
    assert folds.tolist() == (SAMPLE // 2).tolist() and "dates" in said


def test_measured_tables(plan, shared_data):
    def table(name, *kept, **others):
        spectra = read_spectra(shared_data / "tables" / f"{name}.csv")
        return replace(spectra, properties={name: spectra.properties[name] for name in kept}, **others)

    assert (
        "94 samples (column 'sample_id')"
        in plan(table("soil_mir_replicates", "site", "sample_id", "C"), "C")[1]
    )
    assert "94 samples" in plan(table("soil_mir_replicates", "site", "C", "N", ids=None), "C")[1]
    assert "time order" in plan(table("stream_uv", "nitrate"), "nitrate")[1]
    for target in ("Nt", "Ciso", "CEC"):
        assert plan(table("nirsoil", "set", "Nt", "Ciso", "CEC"), target)[1] == ""
    assert plan(table("corn_m5", "oil", "protein"), "protein")[1] == ""
    assert "time order" not in plan(table("atr_slurries", "nitrate", "carbonate"), "carbonate")[1]


@pytest.mark.parametrize("log10", [False, True])
def test_a_wrong_reference_is_named_and_kept_but_an_odd_spectrum_is_not_blamed(log10):
    spectra = mixtures(200)
    values, a = spectra.values.copy(), spectra.numbers("a")
    a[7] *= 3
    values[9] += 0.3 * np.exp(-0.5 * ((np.arange(120) - 36) / 3) ** 2)
    recipe = {"model": {"components": 5}}
    calibration = onprobe.train(with_columns(replace(spectra, values=values), a=a), "a", recipe, log10=log10)
    (suspect,) = calibration.details["suspects"]["samples"]
    assert (suspect["id"], suspect["measured"]) == ("m7", a[7])
    assert suspect["predicted"] == pytest.approx(a[7] / 3, rel=0.15)
    assert "  m7: " in calibration.summary() and calibration.scores[0].count == 200


def test_sound_references_raise_no_suspicion():
    assert "Suspect" not in onprobe.train(mixtures(300), "a", {"model": {"components": 5}}).summary()
