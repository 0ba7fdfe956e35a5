from dataclasses import replace

import numpy as np
import pytest

import onprobe
from onprobe import InputError
from onprobe.fitting.default_recipe import plainest
from onprobe.models.blend.treatments import Grid, treatments
from onprobe.recipes.recipe import Input
from simulated import mixtures

SPECTRA = mixtures(30)
VALUES, CHANNEL, ROW = SPECTRA.values, np.arange(120), np.arange(30)[:, None]


def changed(values=VALUES, axis=SPECTRA.axis, **others):
    return replace(SPECTRA, values=values, axis=axis, **others)


def spans(spectra):
    grid = Grid.of(spectra.axis, 360)
    tried = treatments(grid, grid.apply(spectra.values), spectra.axis_unit, snv=False)
    return list(dict.fromkeys(tuple(sorted(grid.axis[[one.start, one.stop - 1]])) for one in tried))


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
def test_the_default_suits_the_spectra_and_compiles(kind):
    spectra = KINDS[kind]
    calibration = onprobe.train(spectra, "a", folds=3, full_scale=65535 if kind == "counts" else None)
    assert calibration.scores[0].r2 > 0.95
    found = onprobe.predict(onprobe.compile(calibration), spectra)["a"]
    np.testing.assert_allclose(found, spectra.numbers("a"), atol=0.4)


@pytest.mark.parametrize("absorbed", [True, False])
def test_counts_are_taken_as_absorbed_or_as_emitted_light(absorbed):
    counts = 60000 * 10 ** (-4 * VALUES) if absorbed else 30000 * VALUES
    calibration = onprobe.train(changed(counts, quantity="counts"), "a", folds=3, full_scale=65535)
    assert [step["op"] for step in calibration.recipe["steps"]] == ["absorbance"] * absorbed


def test_very_many_channels_are_binned_and_the_table_stays_small():
    calibration = onprobe.train(mixtures(24, 3000), "a", folds=3)
    assert calibration.recipe["steps"] == [{"op": "binning", "size": 3}]
    assert calibration.scores[0].r2 > 0.95 and len(onprobe.compile(calibration, board="pico").data) < 60_000


def test_windows_follow_the_axis():
    assert {(200, 497.5), (220, 300), (230, 400)} <= set(spans(KINDS["ultraviolet"]))
    assert (608.5, 1777) in spans(KINDS["falling"])


def test_noisy_ends_are_cut():
    noise = np.random.default_rng(0).normal(0, 0.3, VALUES.shape) * ((CHANNEL < 15) | (CHANNEL >= 110))
    start, stop = spans(changed(VALUES + noise))[0]
    assert 1130 <= start <= 1136 and 1312 <= stop <= 1318


def test_an_end_that_fails_once_is_cut_but_a_failed_scan_is_named():
    ragged = changed(np.where((ROW == 4) & (CHANNEL < 3), np.nan, VALUES))
    assert plainest(ragged, Input()).as_dict()["steps"] == [{"op": "range", "start": 1106, "stop": 1338}]
    for failed in (ROW == 4, (ROW == 4) & (CHANNEL == 60), ROW >= 0):
        with pytest.raises(InputError, match=r"m4 \(not_finite\)|no spectrum is usable"):
            onprobe.train(changed(np.where(failed, np.nan, VALUES)), "a")


def test_a_blank_of_zeros_rules_out_snv_alone():
    grid = Grid.of(SPECTRA.axis, 360)
    assert any(one.least for one in treatments(grid, VALUES, "", snv=True))
    tried = treatments(grid, np.where(ROW == 0, 0, VALUES), "", snv=True)
    assert len(tried) > 10 and not any(one.least for one in tried)
