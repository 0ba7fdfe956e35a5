from dataclasses import replace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

import onprobe
from onprobe import InputError, Spectra
from onprobe.calibration.instrument_drift import drifted
from simulated import SNV, mixtures, saved

SPECTRA, UNSEEN = mixtures(60, 40), mixtures(200, 40, seed=1)


def moved(spectra, gain=0.0, offset=0.0, shift=0.0):
    values = np.array([np.interp(spectra.axis + shift, spectra.axis, row) for row in spectra.values])
    return replace(spectra, values=values * (1 + gain) + offset)


def judged(model, spectra):
    found = onprobe.predict(model, spectra)
    (value, low, high), a = found.results[:, 0].T, spectra.numbers("a")
    flagged = np.mean([bool(flags) for flags in found.flags])
    return np.sqrt(np.mean((value - a) ** 2)), np.mean((low <= a) & (a <= high)), flagged


def test_a_shift_reads_along_a_line_and_a_spline_and_spares_gaps():
    rows = SPECTRA.rows([0, 1])
    gapped = replace(
        rows, axis=np.append(rows.axis, 2000)[::-1], values=np.insert(rows.values[:, ::-1], 0, np.nan, 1)
    )
    found = drifted(gapped, shift=0.7).values[:, :1:-1]
    np.testing.assert_allclose(found[0], moved(rows, shift=0.7).values[0, :-1])
    np.testing.assert_allclose(found[1], CubicSpline(rows.axis, rows.values[1])(rows.axis[:-1] + 0.7))


@pytest.mark.parametrize("kind", ["gain", "shift"])
def test_the_printed_drift_costs_one_half_width(kind):
    calibration = onprobe.train(SPECTRA, "a", {"model": {"components": 5}})
    amount, before = (
        calibration.details["tolerances"]["targets"]["a"][kind],
        onprobe.predict(calibration, UNSEEN),
    )
    changes = [
        onprobe.predict(calibration, moved(UNSEEN, **{kind: x}))["a"] - before["a"] for x in (amount, -amount)
    ]
    assert np.sqrt(np.mean(np.square(changes), axis=1)).max() == pytest.approx(
        calibration.targets[0].half_width, rel=0.2
    )
    assert "one half-width: a gain of ±" in calibration.summary()


def test_snv_is_said_to_ignore_gain_and_offset():
    assert (
        "No likely gain or offset costs a" in onprobe.train(SPECTRA, "a", {"steps": [SNV]}, folds=3).summary()
    )


@pytest.mark.parametrize("recipe", [{}, None])
def test_a_tolerant_model_keeps_its_error_and_raises_no_flags(recipe):
    plain, tolerant = (
        onprobe.train(SPECTRA, "a", recipe, folds=4, drift=x) for x in (None, "gain=5%, shift=1")
    )
    for gain, shift in [(0.05, 1), (-0.05, 1), (0, -1)]:
        unseen = moved(UNSEEN, gain, 0, shift)
        rmse, inside, flagged = judged(tolerant, unseen)
        assert rmse < 0.6 * judged(plain, unseen)[0] and inside > 0.9 and flagged < 0.1
    assert judged(onprobe.compile(tolerant, value_only=True), moved(UNSEEN, 0.05, 0, 1))[2] < 0.1
    assert [score.rows for score in tolerant.scores] == ["cross-validation", "the same, at the most drift"]


def test_with_one_absorber_the_interval_carries_the_gain():
    def solutions(count, seed):
        rng = np.random.default_rng(seed)
        a, band = rng.uniform(1, 10, count), np.exp(-(np.linspace(-2, 2, 20) ** 2))
        return Spectra(
            np.outer(a, band) / 10 + rng.normal(0, 1e-3, (count, 20)), range(20), properties={"a": a}
        )

    calibration, unseen = onprobe.train(solutions(80, 0), "a", {}, drift="gain=0.05"), solutions(200, 1)
    assert min(judged(calibration, moved(unseen, gain))[1] for gain in (-0.05, 0.05)) > 0.9
    value, _, high = onprobe.predict(calibration, unseen).results[:, 0].T
    assert np.median((high - value) / value) == pytest.approx(0.05, rel=0.4)


@pytest.mark.parametrize(
    "drift, message",
    [
        ("gain=5", "at most 50%, not 500%"),
        ("shift=30", "at most 3.9,"),
        ("gian=5%", "gain"),
        *(
            (text, "as in gain=5%")
            for text in ("", "5%", "gain=-1%", "gain=nan", "shift=1%", "shift=1,shift=2")
        ),
    ],
)
def test_a_drift_that_makes_no_sense_is_refused(drift, message):
    with pytest.raises(InputError, match=message):
        onprobe.train(SPECTRA, "a", {}, drift=drift)


def test_the_command_takes_it(cli, tmp_path):
    data = saved(SPECTRA, tmp_path / "s.csv")
    (tmp_path / "r.toml").write_text("")
    options = "--target", "a", "--recipe", tmp_path / "r.toml", "-o", tmp_path / "a.opc"
    assert "at the most drift" in cli("train", data, *options, "--drift", "offset=0.1").stdout
    assert onprobe.load(tmp_path / "a.opc").recipe["input"]["drift"] == "offset=0.1"
