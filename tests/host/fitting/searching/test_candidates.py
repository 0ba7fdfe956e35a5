from dataclasses import replace

import numpy as np
import pytest

import onprobe
from onprobe import InputError
from onprobe.fitting.searching.candidates import candidates, plainest
from simulated import mixtures

SPECTRA = mixtures(30)
VALUES, CHANNEL, ROW = SPECTRA.values, np.arange(120), np.arange(30)[:, None]


def changed(values=VALUES, axis=SPECTRA.axis, **others):
    return replace(SPECTRA, values=values, axis=axis, **others)


def spans(spectra):
    recipes = candidates(spectra, plainest(spectra, None), len(spectra))
    cuts = (recipe.steps[0] if recipe.steps else None for recipe in recipes)
    return list(dict.fromkeys((cut.start, cut.stop) if cut and cut.op == "range" else None for cut in cuts))


KINDS = {
    "ultraviolet": changed(axis=200 + 2.5 * CHANNEL),
    "falling": changed(axis=4000 - 28.5 * CHANNEL, axis_unit="cm-1"),
    "uneven": changed(axis=1e7 / (9000 - 40.0 * CHANNEL)),
    "in no order": changed(axis=np.random.default_rng(0).permutation(SPECTRA.axis)),
    "six channels": changed(VALUES[:, 10::20], [410, 435, 485, 610, 730, 940]),
    "holes": changed(np.where((CHANNEL < 4) | (abs(CHANNEL - 100) < 5), np.nan, VALUES)),
    "reflectance": changed(10**-VALUES, quantity="reflectance"),
    "percent": changed(np.where(CHANNEL > 116, 0, 100 * 10**-VALUES), quantity="percent_transmittance"),
    "counts": changed(np.where(CHANNEL == 110, 65535, 60000 * 10**-VALUES), quantity="counts"),
}


@pytest.mark.parametrize("kind", KINDS)
def test_the_search_suits_the_spectra_and_its_choice_compiles(kind):
    spectra = KINDS[kind]
    calibration = onprobe.train(spectra, "a", folds=3, full_scale=65535 if kind == "counts" else None)
    assert calibration.scores[0].r2 > 0.95
    found = onprobe.predict(onprobe.compile(calibration), spectra)["a"]
    np.testing.assert_allclose(found, spectra.numbers("a"), atol=0.4)


def test_every_kind_of_candidate_compiles():
    spectra = replace(KINDS["holes"], values=10 ** -KINDS["holes"].values, quantity="reflectance")
    recipes = candidates(spectra, plainest(spectra, None), 30)
    kinds = {tuple(step.op for step in recipe.steps): recipe for recipe in recipes}
    assert ("range", "absorbance", "resample", "savgol", "snv") in kinds
    for recipe in kinds.values():
        calibration = onprobe.train(spectra, "a", recipe, folds=2)
        np.testing.assert_allclose(
            onprobe.predict(onprobe.compile(calibration), spectra)["a"],
            onprobe.predict(calibration, spectra)["a"],
            atol=0.02 * calibration.targets[0].rmse,
        )


def test_very_many_channels_are_binned():
    spectra = mixtures(10, 6000)
    assert all(
        len(recipe.trace(spectra)) <= 2500 for recipe in candidates(spectra, plainest(spectra, None), 10)
    )


def test_windows_follow_the_axis():
    assert {None, (220, 300), (230, 400)} <= set(spans(KINDS["ultraviolet"]))
    assert (608.5, 1777) in spans(KINDS["falling"])


def test_noisy_ends_are_cut():
    noise = np.random.default_rng(0).normal(0, 0.3, VALUES.shape) * ((CHANNEL < 15) | (CHANNEL >= 110))
    start, stop = spans(changed(VALUES + noise))[0]
    assert 1130 <= start <= 1136 and 1312 <= stop <= 1318


def test_an_end_that_fails_once_is_cut_but_a_failed_scan_is_named():
    ragged = changed(np.where((ROW == 4) & (CHANNEL < 3), np.nan, VALUES))
    assert plainest(ragged, None).as_dict()["steps"] == [{"op": "range", "start": 1106, "stop": 1338}]
    for failed in (ROW == 4, (ROW == 4) & (CHANNEL == 60), ROW >= 0):
        with pytest.raises(InputError, match=r"m4 \(not_finite\)|no spectrum is usable"):
            onprobe.train(changed(np.where(failed, np.nan, VALUES)), "a")


def test_a_blank_of_zeros_rules_out_snv_alone():
    calibration = onprobe.train(changed(np.where(ROW == 0, 0, VALUES)), "a", folds=3)
    methods = [row["method"] for row in calibration.details["search"]["candidates"]]
    assert len(methods) > 10 and not any("snv" in method for method in methods)
