"""The turbidity step. All spectra are simulated."""

import re
from dataclasses import replace

import numpy as np
import pytest

import onprobe
from engines import assert_agrees
from onprobe.recipes.recipe import read_recipe
from onprobe.simulation.uv import paper_design, water
from simulated import with_columns

SEARCH = {"op": "interval_pls", "width": 10}
WINDOW = slice(60, 81)  # 230 to 240 nm
GIVEN = {"a": [0.0126, 0.011], "b": [0.039, 0.029], "start": 230, "stop": 240}


def recipe(*later, **settings):
    return {"steps": [{"op": "turbidity", **settings}, *later]}


def note(spectra, **settings):
    return read_recipe(recipe(target="nitrate", **settings)).trace(spectra).tracer.notes[0]


def design(**settings):
    return paper_design(**settings).rows(np.arange(25))


def lowest_kept(found):
    return found["axis"][found["kept"]].min()


def rmse(calibration, spectra):
    return np.sqrt(
        np.mean((onprobe.predict(calibration, spectra)["nitrate"] - spectra.numbers("nitrate")) ** 2)
    )


def river(count, seed):
    return water(*np.random.default_rng(seed).uniform([0.5, 0, 0.02], [5, 50, 0.3], (count, 3)).T, seed=seed)


def test_rss_a_b_and_the_area_line_follow_the_papers_equations():
    spectra, ntu = design(), np.arange(10, 51, 10)
    mixtures = spectra.values[10:].reshape(3, 5, -1)
    differences = mixtures - spectra.values[[1, 5, 8], None]
    found = note(spectra)
    np.testing.assert_allclose(found["rss"], ((differences[1:] - differences[0]) ** 2).sum(axis=(0, 1)))
    np.testing.assert_allclose([found["a"], found["b"]], np.polyfit(ntu, differences.mean(axis=0), 1))
    areas = np.trapezoid(mixtures.mean(axis=0)[:, 100:], dx=0.5)
    np.testing.assert_allclose(found["line"], np.polyfit(areas, ntu, 1))


@pytest.mark.parametrize("noise", [0, 1, 3])
@pytest.mark.parametrize(
    "edge", [220, 230]
)  # below these, stray light is not additive either; above, nitrate fades
def test_the_search_follows_where_the_water_becomes_additive(edge, noise):
    assert lowest_kept(note(design(additive_from=edge, noise=noise))) == pytest.approx(edge, abs=4)


def test_a_fixed_limit_of_rss():
    found = note(design(), rss=0.1)
    assert found["rss"][found["kept"]].max() <= 0.1 < found["rss"][~found["kept"]][-1]


def test_mixtures_need_neither_matching_standards_nor_repeated_turbidities():
    random = np.random.default_rng(0)
    spectra = water(
        np.r_[0.1, 1, 3, 5, random.uniform(0.2, 4.5, 15)], np.r_[np.zeros(4), random.uniform(8, 50, 15)]
    )
    found = note(spectra)
    assert lowest_kept(found) == pytest.approx(230, abs=4)
    np.testing.assert_allclose(found["a"][WINDOW], note(design())["a"][WINDOW], rtol=0.1)


@pytest.fixture
def table_1(shared_data):
    paper = (shared_data.parent / "papers" / "dong2023_turbidity_compensation.txt").read_text("utf-8")
    return [[*map(float, re.search(rf"^{name}_λ\s+\((.*)\)", paper, re.M)[1].split(";"))] for name in "ab"]


def test_the_papers_table_1_gives_its_equation_5(table_1):
    (a, b), spectra = table_1, paper_design()
    settings = GIVEN | {"a": a, "b": b, "line": [0.9, -2.0], "highest": 50}
    compensated = onprobe.preprocess(spectra, recipe(**settings))
    turbidity = 0.9 * np.trapezoid(spectra.values[:, 100:], dx=0.5) - 2.0
    np.testing.assert_array_equal(compensated.axis, np.linspace(230, 240, 21))
    curve = spectra.values[:, WINDOW] - compensated.values
    np.testing.assert_allclose(curve, np.outer(turbidity, a) + b, rtol=0, atol=1e-12)


def test_the_simulator_has_the_papers_a_and_b(table_1):
    found = note(design(noise=0))
    np.testing.assert_allclose(found["a"][WINDOW], table_1[0], rtol=0.03)
    np.testing.assert_allclose(found["b"][WINDOW], table_1[1], atol=0.007)


def test_given_vectors_are_interpolated_and_may_run_backwards():
    backwards = {"a": GIVEN["a"][::-1], "b": GIVEN["b"][::-1], "start": 240, "stop": 230}
    for settings in (GIVEN, backwards):
        np.testing.assert_allclose(note(design(), **settings)["a"][WINDOW], np.linspace(0.0126, 0.011, 21))


def test_with_everything_given_standards_are_enough():
    found, standards = note(design()), design(seed=1).rows(np.arange(10))
    settings = (
        GIVEN | {key: found[key][WINDOW].tolist() for key in "ab"} | {"line": found["line"], "highest": 50}
    )
    standards = replace(standards, properties={"nitrate": standards.properties["nitrate"]})
    calibration = onprobe.train(standards, "nitrate", recipe(**settings))
    samples = water([2, 2, 2], [5, 40, 70], seed=2)
    readings = assert_agrees(calibration, onprobe.compile(calibration), samples.values, "numpy")
    np.testing.assert_allclose(readings.results[:2, :, 0], [[2, 5], [2, 40]], rtol=0.25)
    assert ["range" in flags for flags in readings.flags] == [False, False, True]


def test_cdom_is_flagged_without_its_term_and_removed_with_it():
    without, with_term = (
        onprobe.train(design(), "nitrate", recipe(SEARCH, cdom=cdom), folds=5) for cdom in (False, True)
    )
    peaty = river(100, 1)
    assert rmse(without, peaty) > 0.5 and np.mean([*map(bool, onprobe.predict(without, peaty).flags)]) > 0.9
    assert rmse(with_term, peaty) < 0.06
    np.testing.assert_allclose(
        onprobe.predict(with_term, peaty)["turbidity"], peaty.numbers("turbidity"), atol=4
    )


def test_field_samples_need_no_standards():
    calibration = onprobe.train(river(60, 0), "nitrate", recipe(SEARCH, samples="field", cdom=True), folds=3)
    assert rmse(calibration, river(100, 1)) < 0.06
    assert calibration.targets[1].rmse < 2
    assert [found["rows"] for found in calibration.details["before_after"]["sets"]] == ["cross-validation"]


def test_a_fouled_scan_does_not_set_the_field_fit():
    clean = river(60, 0)
    fouled = replace(clean, values=clean.values + 3.0 * (np.arange(60) == 7)[:, None])
    one, other = (note(spectra, samples="field", cdom=True, report=False) for spectra in (clean, fouled))
    np.testing.assert_allclose(one["effects"][:, 70], other["effects"][:, 70], rtol=0.05)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"a": [1, 2]}, "give a and b together"),
        (GIVEN | {"a": [1, 2, 3]}, "they have 3 and 2"),
        (GIVEN | {"start": 500, "stop": 510}, "no channel"),
        (GIVEN | {"cdom": True}, "cover the whole area"),
        (GIVEN | {"samples": "field"}, "nothing is left"),
        ({"line": [1, 0]}, "together with highest"),
        ({"line": [1, 0], "highest": 50, "cdom": True}, "take CDOM for turbidity"),
        ({"area": [250]}, r"area must be \[start, stop\]"),
        ({"area": [500, 600]}, "the axis has 0"),
        ({"column": "ntu"}, "ntu"),
        ({"cdom_slope": 17}, "per nm"),
    ],
)
def test_bad_settings_are_named(settings, message):
    with pytest.raises(onprobe.InputError, match=message):
        note(design(), **settings)


@pytest.mark.parametrize(
    ("turbidity", "message"),
    [
        ([5] * 10 + [20] * 15, "needs standards"),
        ([0] * 10 + [20] * 15, "2 or more turbidities"),
        ([-1] * 25, "negative"),
    ],
)
def test_a_design_that_cannot_work_is_named(turbidity, message):
    with pytest.raises(onprobe.InputError, match=message):
        note(with_columns(design(), turbidity=turbidity))
