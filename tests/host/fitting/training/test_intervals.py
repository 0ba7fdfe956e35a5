from dataclasses import replace

import numpy as np
import pytest

import onprobe
from engines import assert_agrees
from simulated import mixtures, with_columns

PLS = {"model": {"components": 5}}


def growing(count, seed):
    """The laboratory errs by 5% of the value."""
    spectra = mixtures(count, 30, seed)
    a = spectra.numbers("a")
    return with_columns(spectra, a=a * np.random.default_rng(seed).normal(1, 0.05, count))


def noisier(count, seed):
    """Some spectra are ten times as noisy as others, which only Q shows."""
    spectra, rng = mixtures(count, 30, seed), np.random.default_rng(seed + 100)
    noise = 10 ** rng.uniform(-2.5, -1.5, (count, 1)) * rng.normal(size=spectra.values.shape)
    return replace(spectra, values=spectra.values + noise)


def judged(model, spectra):
    found = onprobe.predict(model, spectra)
    (_, low, high), a = found.results[:, 0].T, spectra.numbers("a")
    return found, (high - low) / 2, (low <= a) & (a <= high)


def thirds(by, values):
    return [values[rows].mean() for rows in np.array_split(np.argsort(by), 3)]


def test_an_interval_follows_errors_that_grow_with_the_value():
    calibration = onprobe.train(growing(300, 0), "a", PLS)
    found, widths, inside = judged(calibration, growing(1500, 1))
    low, _, high = thirds(found["a"], widths)
    assert low == pytest.approx(1.96 * 0.05 * 5 / 3, rel=0.3) and high > 1.8 * low
    assert min(thirds(found["a"], inside)) > 0.9
    assert "follows the value" in calibration.summary()


def test_an_interval_follows_errors_that_grow_with_q():
    calibration, unseen = onprobe.train(noisier(300, 0), "a", PLS), noisier(1500, 1)
    found, widths, inside = judged(calibration, unseen)
    near, _, far = thirds(found.q, widths)
    assert far > 2 * near and min(thirds(found.q, inside)) > 0.9
    assert_agrees(calibration, onprobe.compile(calibration), unseen.values[:100], "batch")

    small = onprobe.compile(calibration, value_only=True)
    _, widths, inside = judged(small, unseen)
    assert np.ptp(widths) < 1e-4 and 0.92 < inside.mean() < 0.98
    assert "sqrt" not in onprobe.inspect(small)


@pytest.mark.parametrize("seed", range(3))
def test_errors_of_one_size_keep_one_width(seed):
    spectra = mixtures(100, 30, seed)
    a = spectra.numbers("a") + np.random.default_rng(seed + 50).normal(0, 0.2, 100)
    calibration = onprobe.train(with_columns(spectra, a=a), "a", PLS)
    np.testing.assert_allclose(judged(calibration, mixtures(50, 30, 9))[1], calibration.targets[0].half_width)


def test_a_stored_calibration_keeps_its_interval_with_and_without_distances(tmp_path):
    calibration, unseen = onprobe.train(noisier(300, 0), "a", PLS), noisier(20, 1)
    calibration.save(tmp_path / "a.opc")
    assert "Q" in calibration.details["intervals"]["lines"][0]
    for value_only in (False, True):
        tables = [onprobe.compile(one, value_only=value_only) for one in (calibration, tmp_path / "a.opc")]
        np.testing.assert_array_equal(*(judged(table, unseen)[1] for table in tables))


def test_one_cross_validated_r2_is_printed():
    spectra = mixtures(200, 12)
    noise = np.random.default_rng(0).normal(0, 2.6, 200) + 15 * (np.arange(200) == 7)
    calibration = onprobe.train(with_columns(spectra, a=spectra.numbers("a") + noise), "a", PLS)
    assert calibration.targets[0].skill > calibration.scores[0].r2 + 0.005
    assert f"(cross-validated R² {calibration.scores[0].r2:.3f})" in calibration.summary()
