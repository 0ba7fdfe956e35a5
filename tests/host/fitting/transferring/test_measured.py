"""Wet soil and two corn instruments. Everything is chosen on the training rows, and MicroPython predicts."""

import numpy as np
import pytest

import onprobe
from onprobe.compiler.budget import BUDGET, Budget
from onprobe.compiler.predictions import run_table
from onprobe_hil.readings import board_with, parse_readings
from runtimes import need

RANGE = {"op": "range", "start": 500, "stop": 2450}
DERIVATIVE = {"op": "savgol", "window": 11, "order": 2, "deriv": 1}


@pytest.fixture(scope="module")
def tables(shared_data):
    names = ("soil_dry", "soil_wet", "corn_m5", "corn_mp5")
    return {name: onprobe.read_spectra(shared_data / "tables" / f"{name}.csv") for name in names}


def held_back(spectra):
    return spectra.rows(np.array(spectra.labels("set")) == "test")


@pytest.mark.parametrize(
    ("lab", "field", "target", "recipe", "most"),
    [
        ("soil_dry", "soil_wet", "total_carbon", None, 0.33),
        ("corn_m5", "corn_mp5", "protein", None, 0.14),
        ("soil_dry", "soil_wet", "total_carbon", {}, 0.33),
        ("soil_dry", "soil_wet", "total_carbon", {"steps": [RANGE], "model": {"components": 14}}, 0.33),
        ("corn_m5", "corn_mp5", "protein", {"steps": [DERIVATIVE]}, 0.14),
        ("corn_m5", "corn_mp5", "oil", {"steps": [{"op": "snv"}]}, 0.09),
    ],
)
def test_twenty_pairs_reach_the_figures(tables, lab, field, target, recipe, most):
    need("micropython")
    log10, test = lab == "soil_dry", held_back(tables[field])
    master = onprobe.train(tables[lab], target, recipe, split="set", log10=log10)
    result = onprobe.transfer(master, tables[lab], tables[field], split="set", pairs=20)
    readings = run_table(onprobe.compile(result), test.ids, test.values, "micropython")
    (value, low, high), y = readings.results[:, 0].T, test.numbers(target)
    errors = np.log10(value / y) if log10 else value - y
    assert np.sqrt(np.mean(errors**2)) <= most
    assert np.mean((low <= y) & (y <= high)) >= 0.9
    assert np.mean([bool(flags) for flags in readings.flags]) <= 0.15
    assert Budget.of(result, test.values, BUDGET).used(readings).max() <= 1


@pytest.mark.parametrize(("components", "data", "fragile"), [(7, 0, False), (14, 1, False), (14, 0, True)])
def test_pds_alone_reaches_the_figure_or_names_the_remedy(tables, caplog, components, data, fragile):
    dry, wet = tables["soil_dry"], tables["soil_wet"]
    recipe = {"steps": [RANGE], "model": {"components": components}}
    master = onprobe.train(dry, "total_carbon", recipe, split="set", log10=True)
    result = onprobe.transfer(master, dry, wet, "pds", split="set", pairs=20, data=dry if data else None)
    assert (result.scores[-1].rmse > 0.33) == fragile == ("--components" in caplog.text)


@pytest.mark.parametrize("stage", ["before", "after"])
def test_the_papers_size_fits_a_small_board(tables, stage):
    need("micropython")
    recipe = {"steps": [RANGE, DERIVATIVE], "model": {"components": 10}}
    master = onprobe.train(tables["soil_dry"], "total_carbon", recipe, split="set", log10=True)
    sides = tables["soil_dry"], tables["soil_wet"]
    result = onprobe.transfer(master, *sides, "pds", split="set", pairs=20, stage=stage, window=31)
    assert len(onprobe.compile(result, value_only=True)) <= 10_000

    test = held_back(tables["soil_wet"])
    with board_with(onprobe.compile(result).data, "micropython", heap_kb=192) as board:
        board.put("inputs", test.values.astype("<f4").tobytes())
        readings = parse_readings(board.run("harness.predict_file(table, 'inputs')", 60))
    found = onprobe.Predictions.from_readings(test.ids, ["total_carbon"], readings)
    assert Budget.of(result, test.values, BUDGET).used(found).max() <= 1


def test_twenty_spectra_do_not_tempt_the_compiler_into_narrow_weights(tables):
    """At 8 bits, this table keeps the budget on its pairs and breaks it on other soils."""
    recipe = {"steps": [RANGE, DERIVATIVE], "model": {"components": 10}}
    master = onprobe.train(tables["soil_dry"], "total_carbon", recipe, split="set", log10=True)
    wet = tables["soil_wet"]
    result = onprobe.transfer(master, tables["soil_dry"], wet, "epo", split="set", pairs=20)
    readings = onprobe.predict(onprobe.compile(result), wet)
    assert Budget.of(result, wet.values, BUDGET).used(readings).max() <= 1
