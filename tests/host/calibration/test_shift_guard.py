"""Where samples vary much, a shift of the axis hides from T² and Q. It must not pass unflagged."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from sklearn.cross_decomposition import PLSRegression

import onprobe
from engines import on_each_engine, readings

AXIS = np.arange(1000.0, 1400, 2)
RECIPE = {"model": {"components": 3}}


def band(centre, width, shift=0.0):
    return np.exp(-(((AXIS + shift - centre) / width) ** 2))


def varied(count, seed, shift=0.0):
    """The analyte lies on the flank of a strong band, and far from it are more bands than the model has factors."""
    random = np.random.default_rng(seed)
    amounts, others = random.uniform(1, 5, count), random.normal(0, 0.01, (count, 12))
    values = band(1100, 30, shift) + 0.02 * np.outer(amounts, band(1120, 15, shift))
    values += others @ np.array([band(centre, 8, shift) for centre in np.linspace(1220, 1380, 12)])
    values += random.normal(0, 1e-4, values.shape)
    return onprobe.Spectra(values, AXIS, None, {"a": amounts + random.normal(0, 0.03, count)})


@cache
def trained():
    return onprobe.train(varied(150, 0), "a", RECIPE, folds=5)


def from_pipeline():
    spectra = varied(150, 0)
    x, y = spectra.values, spectra.numbers("a")
    return onprobe.compile_pipeline(PLSRegression(3, scale=False).fit(x, y), axis=AXIS, spectra=x, targets=y)


def transferred():
    return onprobe.transfer(trained(), varied(30, 2), varied(30, 2, shift=1.0), "pds")


@pytest.mark.parametrize("make, own", [(trained, 0), (from_pipeline, 0), (transferred, 1)])
@pytest.mark.parametrize("shift", [-0.3, 0.3])
def test_a_shift_that_hides_from_t2_and_q_is_flagged(make, own, shift):
    model = make()
    good, moved = (onprobe.predict(model, varied(100, 1, own + by)) for by in (0, shift))
    value, low, high = good.results[:, 0].T
    assert np.median(np.abs(moved.results[:, 0, 0] - value) / (high - low)) > 0.5
    assert sum("shifted" in flags for flags in good.flags) <= 2
    assert all("shifted" in flags for flags in moved.flags)
    assert sum(flags == ("shifted",) for flags in moved.flags) > 50


def test_a_harmless_shift_passes():
    found = onprobe.predict(trained(), varied(100, 1, shift=0.01))  # it costs a quarter of a half-width
    assert not any("shifted" in flags for flags in found.flags)


def test_a_smooth_background_is_not_taken_for_a_shift():
    background = 0.3 * np.exp(-(AXIS - AXIS[0]) / 400)
    found = onprobe.predict(trained(), 1.1 * varied(100, 1).values + background)
    assert not any("shifted" in flags for flags in found.flags)


def test_a_shift_that_training_allowed_for_passes():
    tolerant = onprobe.train(varied(150, 0), "a", RECIPE, folds=5, drift="shift=0.3")
    found = onprobe.predict(tolerant, varied(100, 1, shift=0.3))
    assert sum(map(bool, found.flags)) <= 5


@on_each_engine
def test_each_engine_raises_it(engine):
    inputs = np.array([varied(1, 1, shift).values[0] for shift in (0, 0.3, -0.3)])
    assert readings(onprobe.compile(trained()), inputs, engine).flags == [(), ("shifted",), ("shifted",)]


def test_it_is_stored_with_the_calibration(tmp_path):
    trained().save(tmp_path / "a.opc")
    assert onprobe.predict(tmp_path / "a.opc", varied(1, 1, 0.3)).flags == [("shifted",)]


@pytest.mark.parametrize("value_only", [False, True])
def test_a_replay_across_the_limit_passes(value_only):
    values = np.array([varied(1, 1, shift).values[0] for shift in np.linspace(-0.3, 0.3, 301)])
    spectra = replace(varied(len(values), 1), values=values)
    table = onprobe.compile(trained(), value_only=value_only)
    found, verdict = onprobe.hil(table, spectra, calibration=trained(), runtime="numpy")
    assert verdict.passed, verdict
    assert set(found.flags) == {(), ("q" if value_only else "shifted",)}
