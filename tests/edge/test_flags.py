"""Every engine raises the same flags as the host, and gives no value for an unusable spectrum."""

from dataclasses import replace

import numpy as np
import pytest

import onprobe
from engines import on_each_engine, readings
from simulated import SAVGOL, SNV, mixtures

SPECTRA = mixtures(80)
X = SPECTRA.values[np.abs(SPECTRA.numbers("a") - 3).argmin()]
DARK, REFERENCE, FULL_SCALE = 101, 60000, 65535
COUNTS = replace(SPECTRA, values=np.rint(DARK + (REFERENCE - DARK) * 10**-SPECTRA.values))


def changed(spectrum, channel, value):
    spectrum = spectrum.copy()
    spectrum[channel] = value
    return spectrum


def built(spectra, steps, value_only=False, **sections):
    calibration = onprobe.train(spectra, "a", {"steps": steps, "model": {"components": 4}, **sections})
    return calibration, onprobe.compile(calibration, value_only=value_only)


@pytest.fixture(scope="module", params=[False, True], ids=["diagnostics", "value only"])
def value_only(request):
    return request.param


@pytest.fixture(scope="module")
def snv(value_only):
    return built(SPECTRA, [SAVGOL, SNV], value_only)


@pytest.fixture(scope="module")
def linear(value_only):
    return built(SPECTRA, [{"op": "range", "start": 1120, "stop": 1300}, SAVGOL], value_only)


@pytest.fixture(scope="module")
def counts(value_only):
    absorbance = {"op": "absorbance", "source": "counts", "dark": DARK, "reference": REFERENCE}
    steps = [absorbance, {"op": "range", "start": 1120, "exclude": [[1200, 1210]]}]
    return built(COUNTS, steps, value_only, input={"full_scale": FULL_SCALE})


def expect(model, engine, unusable=(), doubted=(), clean=()):
    calibration, table = model
    inputs = np.array([x for x, _ in (*unusable, *doubted)] + list(clean))
    for found in readings(table, inputs, engine), onprobe.predict(calibration, inputs):
        flags, numbers = found.flags, np.column_stack([found.results[:, 0], found.t2, found.q])
        assert flags[: len(unusable)] == [(flag,) for _, flag in unusable]
        assert np.isnan(numbers[: len(unusable)]).all()
        assert np.isfinite(numbers[len(unusable) :, :3]).all()
        for raised, (_, flag) in zip(flags[len(unusable) :], doubted, strict=False):
            assert flag in raised
        assert flags[len(unusable) + len(doubted) :] == [()] * len(clean)


@on_each_engine
def test_after_snv(snv, engine):
    bad = [(changed(X, at, value), "not_finite") for at in (0, 50, -1) for value in (np.nan, np.inf, -np.inf)]
    flat = [(np.full(120, level), "flat") for level in (0.1, 0, 30000)] + [
        (np.linspace(0.25, 0.5, 120), "flat"),
        (X / 100, "flat"),
    ]
    hidden_scale = [
        (30000 * X, "scale"),
        (X + 30000, "scale"),
        (8 * X, "scale"),
        (changed(X, 40, 50), "scale"),
    ]
    expect(snv, engine, [*bad, (np.full(120, np.inf), "not_finite"), *flat], hidden_scale, [X, X + 0.1])


@on_each_engine
def test_after_linear_steps(linear, engine):
    unusable = [(changed(X, 50, value), "not_finite") for value in (np.nan, np.inf, 1e30)]
    band = 0.5 * np.exp(-0.5 * ((np.linspace(0, 1, 120) - 0.3) / 0.07) ** 2)
    unused = [changed(X, 0, np.nan), changed(X, -1, np.inf)]
    expect(
        linear,
        engine,
        [*unusable, (np.full(120, 0.1), "flat")],
        [(X + 100, "scale"), (X + band, "range")],
        unused,
    )


@on_each_engine
def test_counts(counts, engine):
    x = np.rint(DARK + (REFERENCE - DARK) * 10**-X)
    unusable = [
        (changed(x, 70, 100), "dark"),
        (changed(x, 70, DARK), "dark"),
        (changed(x, 70, FULL_SCALE), "saturated"),
        (np.full(120, FULL_SCALE), "saturated"),
        (changed(changed(x, 70, FULL_SCALE), 30, np.nan), "not_finite"),
    ]
    unused = [changed(x, channel, value) for channel in (3, 52) for value in (100, FULL_SCALE, np.nan)]
    expect(counts, engine, unusable, clean=[x, *unused])


@on_each_engine
def test_an_unfamiliar_spectrum_keeps_its_value(engine):
    position = np.linspace(0, 1, 120)
    interferent, familiar = (
        np.exp(-0.5 * ((position - at) / width) ** 2) for at, width in ((0.9, 0.01), (0.7, 0.07))
    )
    expect(
        built(SPECTRA, [SAVGOL]), engine, doubted=[(X + 0.02 * interferent, "q"), (X + 0.6 * familiar, "t2")]
    )


@on_each_engine
def test_a_model_without_skill_flags_every_reading(engine, value_only):
    noise = replace(SPECTRA, properties={"a": np.random.default_rng(1).normal(size=80)})
    expect(built(noise, [], value_only), engine, [(X * np.nan, "not_finite")], [(X, "no_skill")])
