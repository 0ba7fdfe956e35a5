"""What every step promises. A new step needs one line in CASES."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from sklearn.base import clone

import onprobe
from engines import assert_agrees, on_each_engine
from onprobe.graph.signal import input_matrix
from onprobe.recipes.recipe import read_recipe
from onprobe.steps import STEPS
from simulated import mixtures, with_columns


def spectra(seed=0, count=40):
    made = mixtures(count, 96, seed)
    made = with_columns(made, soil=np.where(made.numbers("c") > 3, "loam", "sand"), moisture=[0.5] * count)
    made = with_columns(made, turbidity=np.maximum(0, made.numbers("c") - 2))
    return with_columns(
        made, temperature=made.numbers("b") * 4 + np.random.default_rng(seed).normal(size=count)
    )


def file_of(values):
    return {"axis": spectra().axis.tolist(), "values": np.atleast_2d(values).tolist()}


def step(op, **settings):
    return {"op": op, **settings}


BAND = file_of(np.exp(-0.5 * ((np.linspace(0, 1, 96) - 0.3) / 0.07) ** 2))
FULL = {"targets": BAND, "background": file_of(spectra(5).values), "components": 1, "exclude": [[1280, 1284]]}
APPEND = step("append", columns=["temperature"])
IDENTIFY = step("identify", start=1100, stop=1290)
TURBIDITY = step("turbidity", area=[1210, 1290], target="a")
GAP = step("range", exclude=[[1200, 1220]])

# Each case is a recipe's steps, and tests the last of them.
CASES = {
    "absorbance": [step("absorbance")],
    "append": [APPEND],
    "autoscale": [step("autoscale")],
    "autoscale of dead ends": [step("hull_baseline"), step("autoscale")],
    "average": [step("average", scans=2)],
    "binning by size": [step("binning", size=7)],
    "binning by count": [step("binning", bins=13)],
    "block_norm": [step("block_norm", target=3)],
    "block_norm of two blocks": [APPEND, step("block_norm")],
    "block_scale": [step("block_scale", kind="soft")],
    "block_scale of two blocks": [step("snv"), APPEND, step("block_scale")],
    "center": [step("center")],
    "continuum of reflectance": [step("continuum_removal")],
    "continuum of absorbance": [step("continuum_removal", kind="absorbance")],
    "continuum subtracted": [step("continuum_removal", method="subtraction")],
    "difference": [step("difference", lag=3)],
    "dry_soil": [IDENTIFY, step("dry_soil")],
    "eisc": [step("eisc")],
    "eisc robust": [step("eisc", robust=True, **FULL)],
    "emsc": [step("emsc", **FULL)],
    "emsc robust": [step("emsc", robust=True, weights=file_of(np.linspace(1, 2, 96)))],
    "gap_segment": [step("gap_segment", gap=3, segment=2)],
    "hull_baseline": [step("hull_baseline")],
    "hull_baseline uneven": [GAP, step("hull_baseline")],
    "identify": [IDENTIFY],
    "interval_pls": [step("interval_pls", intervals=4, keep=2, target="a")],
    "moving_average": [step("moving_average", window=4)],
    "msc": [step("msc")],
    "range": [step("range", start=1120, stop=1280, exclude=[[1200, 1210]])],
    "resample gaussian": [step("resample", step=7, method="gaussian")],
    "resample linear": [step("resample", start=1281, stop=1105, step=5, method="linear")],
    "resample spline": [GAP, step("resample", step=3)],
    "savgol": [step("savgol", deriv=1)],
    "snv": [step("snv")],
    "snv_detrend": [step("snv_detrend")],
    "splice": [step("splice", at=[1140, 1250])],
    "turbidity": [TURBIDITY | {"rss": 100}],
    "turbidity and cdom": [TURBIDITY | {"rss": 100, "cdom": True}],
    "turbidity in the field": [TURBIDITY | {"samples": "field", "cdom": True}],
    "water_subtraction": [step("water_subtraction", water=BAND, start=1100, stop=1200)],
}
each_case = pytest.mark.parametrize("case", CASES)


def recipe(case):
    return {"steps": CASES[case], "model": {"components": 3}}


@cache
def trained(case):
    return onprobe.train(spectra(), "a", recipe(case), folds=4)


@cache
def compiled(case, value_only=False):
    return onprobe.compile(trained(case), value_only=value_only)


def unseen(case):
    """New spectra, then a flat one and one with a gap."""
    inputs = input_matrix(spectra(1, 8), trained(case).extras).copy()
    inputs[-2, :96], inputs[-1, 30] = 0.1, np.nan
    return inputs


def test_every_step_has_a_case():
    assert {steps[-1]["op"] for steps in CASES.values()} == set(STEPS)


@each_case
def test_the_input_is_untouched(case):
    given = spectra()
    given.values.flags.writeable = given.axis.flags.writeable = False
    result = onprobe.preprocess(given, recipe(case))
    assert np.isfinite(result.values).all()
    assert not np.shares_memory(result.values, given.values)


@each_case
def test_a_falling_axis_gives_the_same_result(case):
    rising = spectra()
    falling = replace(rising, values=rising.values[:, ::-1], axis=rising.axis[::-1])
    one, other = (onprobe.preprocess(given, recipe(case)) for given in (rising, falling))
    np.testing.assert_allclose(np.sort(one.axis), np.sort(other.axis), rtol=1e-12)
    np.testing.assert_allclose(
        one.values[:, one.axis.argsort()],
        other.values[:, other.axis.argsort()],
        rtol=0,
        atol=1e-9 * np.abs(one.values).max(),
    )


@each_case
def test_the_transformer_is_the_recipe_step(case):
    given = spectra()
    parsed = read_recipe(recipe(case))
    values, axis = given.values, given.axis
    if parsed.extras or parsed.average or parsed.results:
        with pytest.raises(onprobe.InputError, match="in a recipe"):
            for each in parsed.steps:
                each.fit(values)
        return
    for each in parsed.steps:
        supervised = {"target": None} if isinstance(each.get_params().get("target"), str) else {}
        fitted = clone(each).set_params(axis=axis, **supervised).fit(values, given.numbers("a"))
        np.testing.assert_allclose(fitted.transform(values[:1]), fitted.transform(values)[:1], atol=1e-10)
        values, axis = fitted.transform(values), fitted.axis_
    expected = onprobe.preprocess(given, parsed)
    np.testing.assert_allclose(values, expected.values, rtol=0, atol=1e-10)
    np.testing.assert_array_equal(axis, expected.axis)


@each_case
def test_saving_and_loading_changes_nothing(case, tmp_path):
    trained(case).save(tmp_path / "x.opc")
    loaded = onprobe.load(tmp_path / "x.opc")
    for before, after in zip(
        trained(case).evaluate(unseen(case)), loaded.evaluate(unseen(case)), strict=True
    ):
        np.testing.assert_array_equal(before, after)
    assert read_recipe(loaded.recipe).as_dict() == read_recipe(recipe(case)).as_dict()


@each_case
@on_each_engine
def test_each_engine_agrees_with_the_host(case, engine):
    found = assert_agrees(trained(case), compiled(case), unseen(case), engine)
    assert np.isfinite(found["a"][:-2]).all()
    assert found.flags[-2:] == [("flat",), ("not_finite",)]


@each_case
def test_a_value_only_table_agrees_with_the_host(case):
    assert_agrees(trained(case), compiled(case, True), unseen(case), "batch")
