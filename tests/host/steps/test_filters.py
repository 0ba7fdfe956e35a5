"""Steps that work along the axis."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.signal import savgol_filter

import onprobe
from engines import assert_agrees, on_each_engine
from onprobe import InputError, Spectra
from onprobe.recipes.recipe import read_recipe
from onprobe.steps import (
    Binning,
    Difference,
    GapSegment,
    MovingAverage,
    Range,
    Resample,
    SavitzkyGolay,
    Splice,
)
from simulated import mixtures

AXIS = 10 + 0.5 * np.arange(60)
NOISE = np.random.default_rng(0).normal(size=(3, 60))
both_ways = pytest.mark.parametrize("axis", [AXIS, AXIS[::-1]], ids=["rising", "falling"])
DERIVATIVES = {
    "savgol": lambda **settings: SavitzkyGolay(7, 3, **settings),
    "difference": lambda **settings: Difference(lag=3, **settings),
    "gap_segment": lambda **settings: GapSegment(gap=2, segment=3, **settings),
}


@both_ways
@pytest.mark.parametrize("name", DERIVATIVES)
@pytest.mark.parametrize(
    ("power", "deriv", "exact"),
    [(1, 1, [1]), (2, 1, [2, 0]), (2, 2, [2]), (3, 2, [6, 0]), (3, 3, [6])],
)
def test_derivatives_of_powers_are_exact(axis, name, power, deriv, exact):
    step = DERIVATIVES[name](deriv=deriv, per_unit=True, axis=axis)
    found = step.fit_transform([axis**power])[0]
    np.testing.assert_allclose(found, np.polyval(exact, step.axis_), rtol=1e-9)


@both_ways
@pytest.mark.parametrize(("name", "expected"), [("savgol", 0.5), ("difference", 1.5), ("gap_segment", 0.5)])
def test_a_derivative_is_per_channel_and_towards_higher_positions(axis, name, expected):
    np.testing.assert_allclose(DERIVATIVES[name](deriv=1, axis=axis).fit_transform([axis]), expected)


def test_savgol_is_scipys_without_the_edges():
    expected = savgol_filter(NOISE, 9, 4, deriv=2)[:, 4:-4]
    np.testing.assert_allclose(SavitzkyGolay(9, 4, 2).fit_transform(NOISE), expected, atol=1e-12)


def test_savgol_of_window_101_and_order_20_keeps_a_polynomial_of_that_order():
    curve = np.polynomial.Chebyshev.basis(20)(np.linspace(-1, 1, 121))
    np.testing.assert_allclose(SavitzkyGolay(101, 20).fit_transform([curve])[0], curve[50:-50], atol=1e-12)


@pytest.mark.parametrize("name", DERIVATIVES)
def test_an_uneven_axis_is_refused_and_a_rounded_one_is_not(name):
    with pytest.raises(InputError, match="resample"):
        DERIVATIVES[name](axis=np.geomspace(400, 900, 60)).fit(NOISE)
    rounded = (4000 - 1.9285 * np.arange(60)).round(1)
    assert np.isfinite(DERIVATIVES[name](axis=rounded).fit_transform(NOISE)).all()


@pytest.mark.parametrize("step", [1, 1.2, 1.343, -1.343, 1.5, 1.9285, 2, 2.5, 3.857])
def test_an_axis_rounded_to_whole_numbers_passes_unless_a_channel_is_missing(step):
    axis, spectrum = (900.3 + step * np.arange(200)).round(), np.arange(200.0)[None] * step
    slopes = SavitzkyGolay(deriv=1, per_unit=True, axis=axis).fit_transform(spectrum)
    np.testing.assert_allclose(slopes, 1, rtol=1e-3)
    for lost in (1, 2, 3, 50, 100, 101, 198, [40, 80, 120, 160]):
        with pytest.raises(InputError, match="resample"):
            SavitzkyGolay(axis=np.delete(axis, lost)).fit(np.delete(spectrum, lost, axis=1))


def test_means_lie_at_the_centres_of_their_channels():
    for step in (MovingAverage(4, axis=AXIS), Binning(size=7, axis=AXIS), Binning(bins=9, axis=AXIS)):
        np.testing.assert_allclose(step.fit_transform([AXIS])[0], step.axis_)
    assert Binning(size=7, axis=AXIS).fit(NOISE).axis_[-1] == AXIS[56:].mean()


@on_each_engine
def test_a_range_that_ends_at_1100_1_keeps_that_channel(engine):
    made = mixtures(30, 40)
    spectra = Spectra(made.values, 1097 + 0.1 * np.arange(40), properties=made.properties)
    recipe = {"steps": [{"op": "range", "stop": 1100.1}], "model": {"components": 3}}
    assert len(onprobe.preprocess(spectra, recipe).axis) == 32
    assert len(Range(stop=1100.1, axis=spectra.axis.astype(np.float32)).fit(made.values).axis_) == 32
    calibration, inputs = onprobe.train(spectra, "a", recipe), made.values[:2].copy()
    inputs[0, 31] = inputs[1, 32] = np.nan
    found = assert_agrees(calibration, onprobe.compile(calibration), inputs, engine)
    assert np.isnan(found["a"]).tolist() == [True, False]


def test_a_range_takes_its_ends_in_either_order_and_leaves_out_windows():
    step = Range(13, 11, exclude=[[12.5, 12]], axis=AXIS[::-1]).fit(NOISE)
    assert step.axis_.tolist() == [13, 11.5, 11]


@pytest.mark.parametrize("count", [2, 3, 4, 30])
def test_the_spline_keeps_a_cubic_right_up_to_the_ends_of_an_uneven_axis(count):
    axis, curve = np.geomspace(1, 4, count), np.polynomial.Polynomial([1, -2, 3, 0.5][:count])
    step = Resample(1, 4, 0.05, axis=axis)
    np.testing.assert_allclose(step.fit_transform([curve(axis)])[0], curve(step.axis_), atol=1e-9)
    assert (len(step.axis_), step.axis_[3], step.axis_[-1]) == (61, 1.15, 4)


def test_interpolation_is_scipys_and_numpys():
    new = np.linspace(22, 28, 23)
    spline, line = (Resample(positions=new, method=method, axis=AXIS) for method in ("spline", "linear"))
    np.testing.assert_allclose(spline.fit_transform(NOISE), CubicSpline(AXIS, NOISE, 1)(new), atol=1e-9)
    np.testing.assert_allclose(line.fit_transform(NOISE)[0], np.interp(new, AXIS, NOISE[0]), atol=1e-12)


def test_a_gaussian_has_its_width_and_keeps_the_level_at_the_ends():
    weights = Resample(positions=[25], method="gaussian", fwhm=4, axis=AXIS).fit_transform(np.eye(60) + 1) - 1
    assert weights[34, 0] == pytest.approx(weights[30, 0] / 2)
    for fwhm in (1e-200, 10):
        step = Resample(step=0.3, method="gaussian", fwhm=fwhm, axis=AXIS)
        np.testing.assert_allclose(step.fit_transform(np.full((1, 60), 0.4)), 0.4)


@both_ways
def test_splice_takes_out_both_jumps(axis):
    jumped = 2 + 0.3 * (axis <= 20) - 0.7 * (axis > 30.2)
    np.testing.assert_allclose(Splice([30.2, 20], axis=axis).fit_transform([jumped]), 2)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        ({"op": "savgol", "window": 10}, "must be odd"),
        ({"op": "savgol", "window": 61}, "wider than the spectrum"),
        ({"op": "savgol", "order": 1, "deriv": 2}, "deriv must be from 0 to the order"),
        ({"op": "moving_average", "window": 0}, "window must be from 1"),
        ({"op": "binning", "size": 2, "bins": 3}, "either size or bins"),
        ({"op": "binning", "bins": 61}, "there are 60 channels"),
        ({"op": "difference", "lag": 10**9}, "lag must be from 1"),
        ({"op": "gap_segment", "gap": 58, "segment": 3}, "wider than the spectrum"),
        ({"op": "range", "start": 50}, "keeps no channel"),
        ({"op": "resample"}, "give a step"),
        ({"op": "resample", "start": 9, "step": 1}, "9 lies outside"),
        ({"op": "resample", "step": 1e-9}, "the most is 100000"),
        ({"op": "resample", "positions": [11, 13, 12]}, "rises or falls"),
        ({"op": "resample", "step": 1, "fwhm": 2}, "belongs to"),
        ({"op": "resample", "step": 1, "method": "gaussian", "fwhm": [1, 2]}, "2 values for 30"),
        ({"op": "splice", "at": [39.5]}, "inside the spectrum"),
        ({"op": "splice", "at": [20, 22]}, "has 4 channels"),
    ],
)
def test_bad_settings_are_refused_by_step(step, message):
    with pytest.raises(InputError, match=rf"step 1 \({step['op']}\): .*{message}"):
        read_recipe({"steps": [step]}).trace(Spectra(NOISE, AXIS))
