"""Water subtraction and the estimators, against the paper's formulas written out."""

import csv
import io
from functools import cache

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import onprobe
from engines import assert_agrees, on_each_engine, readings
from onprobe.demos import soil_nitrate as demo
from onprobe.simulation.soil import AXIS, SOILS
from runtimes import need
from simulated import with_columns
from soils import FRESH, NITRATE, PASTES, RECIPES, STEPS, WATER, compiled, fitted, note, trained

LABELS = np.array(PASTES.labels("soil"))


def corrected(spectra):
    return onprobe.preprocess(spectra, {"steps": STEPS[:1]}).values


def test_water_subtraction_takes_the_scale_that_leaves_the_straightest_line():
    spectrum, water, inside = PASTES.values[60], WATER.values[0], AXIS >= 1550

    def line(scale):
        return np.polyfit(AXIS[inside], (spectrum - scale * water)[inside], 1, full=True)

    scale = minimize_scalar(lambda scale: line(scale)[1][0], tol=1e-12).x
    expected = spectrum - scale * water - np.polyval(line(scale)[0], AXIS)
    np.testing.assert_allclose(corrected(PASTES)[60], expected, atol=1e-7)


@pytest.mark.parametrize("kind", ["band_integral", "cross_correlation"])
def test_each_soil_has_the_least_squares_line_of_its_own_band(kind):
    model = {"kind": kind, "start": 1300, "stop": 1350, "search": False}
    band = (AXIS >= 1300) & (AXIS <= 1350)
    bands = corrected(PASTES)[:, band]
    x = np.trapezoid(bands, AXIS[band])
    if kind == "cross_correlation":
        model["reference"] = RECIPES["correlation"]["model"]["reference"]
        x = bands @ corrected(NITRATE)[0, band]
    found = onprobe.predict(fitted(model=model), PASTES)
    for name, soil in SOILS.items():
        rows = name == LABELS
        expected = np.polyval(np.polyfit(x[rows], PASTES.numbers("nitrate")[rows], 1), x[rows])
        np.testing.assert_allclose(found["nitrate"][rows], expected, atol=1e-6)
        np.testing.assert_allclose(found["nitrate_dry"][rows], expected * soil.moisture, atol=1e-6)


def test_the_search_finds_the_nitrate_band_and_avoids_carbonate():
    low, high = note(trained(), "band_integral")["interval"]
    assert 1280 <= low < high <= 1380
    whole = fitted(model={"kind": "band_integral", "search": False})
    assert trained().targets[0].rmse < whole.targets[0].rmse / 3


@pytest.mark.parametrize("method", ["integral", "correlation", "network"])
def test_on_micropython_each_estimator_beats_one_curve_for_all_soils(method):
    need("micropython")
    errors = demo.dry_errors(onprobe.predict(compiled(method), FRESH, "micropython"), FRESH)
    single = demo.dry_errors(onprobe.predict(trained("one curve"), FRESH), FRESH)
    for name, soil in SOILS.items():
        rows = demo.of_soil(FRESH, name)
        assert np.linalg.norm(errors[rows]) < np.linalg.norm(single[rows]) / 2
        assert np.sqrt(np.mean(errors[rows] ** 2)) < 80 * soil.moisture


@on_each_engine
def test_each_engine_agrees_with_the_host(engine):
    assert_agrees(trained(), compiled(), FRESH.values[::15], engine)
    host = onprobe.predict(trained("network"), FRESH.values[::15])
    found = readings(compiled("network"), FRESH.values[::15], engine)
    np.testing.assert_array_equal(found["soil"], host["soil"])
    np.testing.assert_allclose(found["nitrate"], host["nitrate"], atol=trained("network").targets[0].rmse / 2)


def test_each_soil_has_its_own_interval():
    found = onprobe.predict(trained(), FRESH)
    _, low, high = found.results[:, -1].T
    true = FRESH.numbers("nitrate") * FRESH.numbers("moisture")
    assert np.mean((low <= true) & (true <= high)) > 0.9
    peat, sand = ((high - low)[demo.of_soil(FRESH, name)] for name in ("Tourbe", "H2"))
    assert peat.min() > 7 * sand.max()
    tested = np.array(PASTES.labels("set")) == "test"
    _, low, high = onprobe.predict(trained(), PASTES.rows(tested)).results[:, -1].T
    true = (PASTES.numbers("nitrate") * PASTES.numbers("moisture"))[tested]
    assert trained().scores[-1].inside == np.mean((low <= true) & (true <= high))


def test_the_table_of_errors_by_soil_is_kept(tmp_path):
    trained().save(tmp_path / "x.opc")
    loaded, test = onprobe.load(tmp_path / "x.opc"), PASTES.rows(np.array(PASTES.labels("set")) == "test")
    errors, table = demo.dry_errors(onprobe.predict(loaded, test), test), note(loaded, "errors_by_soil")
    assert (table["rows"], [row["soil"] for row in table["soils"]]) == ("test", sorted(SOILS))
    for row in table["soils"]:
        expected = np.sqrt(np.mean(errors[demo.of_soil(test, row["soil"])] ** 2))
        assert row["rmse"]["nitrate_dry"] == pytest.approx(expected)
    assert (loaded.id, loaded.summary()) == (trained().id, trained().summary())
    assert loaded.targets[-1].unit == "mg N/kg dry soil"


def test_a_band_that_no_soil_has_is_flagged():
    ammonium = 0.004 * np.exp(-(((AXIS - 1300) / 15) ** 2))
    assert all("q" in flags for flags in onprobe.predict(compiled(), FRESH.values[::10] + ammonium).flags)


def test_log10_converts_to_dry_soil_too():
    some = PASTES.rows(PASTES.numbers("nitrate") > 250)
    found = onprobe.predict(fitted(some, log10=True), some)
    np.testing.assert_allclose(found["nitrate_dry"], found["nitrate"] * some.numbers("moisture"))


def test_a_soil_that_a_fold_lacks_does_not_shift_the_others():
    groups = np.where(LABELS == "Beit Shean", -1, np.arange(len(PASTES)))
    calibration = fitted(with_columns(PASTES, batch=groups), group="batch")
    lacking, *others = note(calibration, "errors_by_soil")["soils"]
    assert (lacking["found"], lacking["flagged"]) == (0, 11)
    assert all(row["found"] == row["spectra"] for row in others)
    assert calibration.limits["q"] < 3 * trained().limits["q"]


def edited(column, row, cell):
    cells = list(PASTES.properties[column])
    cells[row] = cell
    return with_columns(PASTES, **{column: cells})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"steps": [{"op": "water_subtraction"}]}, "pure water"),
        ({"steps": [{**STEPS[0], "start": 3000, "stop": 3500}]}, "axis runs from 800 to 2500"),
        ({"steps": [{**STEPS[0], "water": 0.2}]}, "straight line"),
        ({"steps": STEPS[2:]}, "identify"),
        ({"steps": STEPS[:2] + STEPS[1:]}, "only once"),
        ({"steps": [{"op": "identify", "by": "site"}]}, "site"),
        ({"model": {"kind": "cross_correlation"}}, "nitrate solution"),
        ({"model": {"kind": "band_integral", "components": 2}}, "no components"),
        ({"model": {"kind": "band_integral", "start": 10, "stop": 20}}, "keeps no channel"),
        ({"model": {"kind": "soil_network", "hidden": 0}}, "hidden must be"),
        ({"model": {"kind": "soil_network", "hidden": "three"}}, "whole number"),
        ({"group": "soil"}, "do not group"),
        ({"spectra": edited("soil", 1, "")}, r"H1 \+100 has no soil"),
        ({"spectra": edited("soil", 1, "h1")}, "fewer for h1"),
        ({"spectra": edited("moisture", 1, 39)}, "not a percentage"),
        ({"spectra": edited("moisture", 1, "")}, "has no moisture"),
        ({"spectra": PASTES.rows(LABELS == "H2")}, "two soils or more"),
    ],
)
def test_what_cannot_work_is_refused(options, message):
    with pytest.raises(onprobe.InputError, match=message):
        fitted(**options)


def test_the_demo_leaves_files_that_a_recipe_and_one_train_turn_into_named_readings(cli, tmp_path):
    shown = cli("demo", "soil-nitrate", "--runtime", "numpy", "-o", tmp_path).stdout
    assert "Simulated" in shown and "PASS" in shown and "one PLS" in shown
    recipe, pastes = tmp_path / "soil-nitrate.toml", tmp_path / "pastes.csv"
    recipe.write_text(
        recipe.read_text().replace('"band_integral"', '"cross_correlation"\nreference = "nitrate.csv"')
    )
    summary = cli("train", pastes, "--target", "nitrate", "--recipe", recipe, "-o", tmp_path / "x.opc").stdout
    assert "RMSE nitrate_dry" in summary
    rows = list(csv.DictReader(io.StringIO(cli("predict", tmp_path / "x.opc", pastes).stdout)))
    assert list(rows[0])[3:8] == ["nitrate_high", "soil", "soil_correlation", "soil_margin", "nitrate_dry"]
    assert [row["soil"] for row in rows] == LABELS.tolist()


def test_measured_slurries_leave_one_out(shared_data):
    recipe = {"steps": [{"op": "savgol", "window": 5, "order": 2, "deriv": 1}]}
    calibration = onprobe.train(shared_data / "tables/atr_slurries.csv", "nitrate", recipe, folds=48)
    assert len(set(calibration.details["folds"])) == 48
    assert calibration.targets[0].rmse <= 0.015


@cache
def value_only_table():
    return onprobe.compile(demo.trained(1, demo.recipes(1)["integral"]), value_only=True)


@pytest.mark.parametrize("contact", [0.3, 0.5, 1.6])
def test_a_paste_with_the_wrong_amount_of_water_is_flagged(contact):
    table, pastes = value_only_table(), demo.fresh_pastes(1)
    assert not any("scale" in flags for flags in onprobe.predict(table, pastes).flags)
    assert all("scale" in flags for flags in onprobe.predict(table, contact * pastes.values).flags)
