"""A spectrum that is no sample, or comes from a faulty instrument, is flagged even by the smallest table."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import onprobe
from engines import on_each_engine, readings
from simulated import SAVGOL, SNV, mixtures

SPECTRA, UNSEEN = mixtures(120), mixtures(100, seed=1)
PLAIN = {"steps": [SAVGOL], "model": {"components": 4}}
NOISE = np.random.default_rng(0).normal(size=(20, len(SPECTRA.axis)))
EMPTY = np.vstack([level + size * NOISE for level in (0, 0.3) for size in (1e-6, 1e-3, 5e-3)])


@cache
def calibration(snv=False):
    return onprobe.train(SPECTRA, "a", {**PLAIN, "steps": [SAVGOL, *[SNV] * snv]}, folds=5)


@cache
def table(value_only, snv=False):
    return onprobe.compile(calibration(snv), value_only=value_only)


def flagged(model, values):
    return np.mean([bool(flags) for flags in onprobe.predict(model, values).flags])


@pytest.mark.parametrize("snv", [False, True])
def test_an_empty_beam_is_flat_whatever_its_noise(snv):
    for model in calibration(snv), table(False, snv), table(True, snv):
        found = onprobe.predict(model, EMPTY)
        assert set(found.flags) == {("flat",)} and np.isnan(found["a"]).all()


@on_each_engine
def test_each_engine_has_both_guards(engine):
    inputs = np.array([UNSEEN.values[0], EMPTY[30], np.roll(UNSEEN.values[0], 1)])
    good, empty, shifted = readings(table(True), inputs, engine).flags
    assert (good, empty) == ((), ("flat",)) and "q" in shifted


def test_an_empty_beam_in_counts_is_flat_although_the_lamp_has_a_shape():
    lamp = 2e4 + 1e4 * np.sin(SPECTRA.axis / 40)
    steps = [{"op": "absorbance", "source": "counts", "reference": lamp.tolist()}, SAVGOL]
    counts = replace(SPECTRA, values=lamp * 10**-SPECTRA.values)
    fitted = onprobe.train(counts, "a", {**PLAIN, "steps": steps, "input": {"full_scale": 65535}}, folds=5)
    assert set(onprobe.predict(onprobe.compile(fitted, value_only=True), lamp + 10 * NOISE).flags) == {
        ("flat",)
    }


def test_a_blank_reads_zero_where_the_calibration_has_blanks():
    levels, band = np.repeat([0.0, 1, 2, 4, 8], 4), np.exp(-(((SPECTRA.axis - 1200) / 30) ** 2))
    standards = onprobe.Spectra(
        0.05 * np.outer(levels, band) + 1e-4 * NOISE, SPECTRA.axis, None, {"a": levels}
    )
    fitted = onprobe.train(standards, "a", {"model": {"components": 1}}, folds=4)
    for value_only in (False, True):
        found = onprobe.predict(onprobe.compile(fitted, value_only=value_only), 3e-5 * NOISE[::-1, ::-1])
        assert not any(found.flags) and np.abs(found["a"]).max() < 0.01


def test_a_released_calibration_gains_the_guard():
    stored = onprobe.load(Path(__file__).parents[2] / "compatibility/models/pls.opc")
    empty = np.random.default_rng(0).normal(0.2, 1e-4, (5, len(stored.axis)))
    assert set(onprobe.predict(onprobe.compile(stored), empty).flags) == {("flat",)}


def test_a_value_only_table_notices_the_instrument_and_seldom_cries_wolf():
    x, small = UNSEEN.values, table(True)
    assert flagged(small, x) < 0.05
    assert flagged(small, (x + np.roll(x, 1, axis=1)) / 2) > 0.9
    assert flagged(small, x[:, ::-1]) == 1
    assert flagged(small, 1.1 * x + np.linspace(0, 0.05, x.shape[1]) ** 0.5) > 0.9


def test_measured_corn_from_another_instrument_is_flagged(shared_data):
    own, other = (onprobe.read_spectra(shared_data / f"tables/corn_{name}.csv") for name in ("m5", "mp5"))
    fitted = onprobe.train(own, "protein", {**PLAIN, "model": {"components": 12}}, split="set")
    small, test = onprobe.compile(fitted, value_only=True), np.isin(own.ids, fitted.details["test"]["ids"])
    assert flagged(small, other.values) == 1 and flagged(small, own.values[test]) <= 0.05
