"""Masters that are not a plain PLS, on simulated spectra."""

from dataclasses import replace

import numpy as np
import pytest

import onprobe
from onprobe.demos import soil_nitrate
from onprobe.fitting.transferring.comparison import describe
from onprobe.fitting.transferring.masters import Refittable, as_master
from onprobe.simulation import soil, uv
from sensors import imported, native_cal


def test_a_library_of_soils_still_names_them(sim):
    kind = np.arange(260) % 2

    def soils(spectra):
        values = spectra.values + np.outer(kind, np.cos(spectra.axis / 40))
        return replace(
            spectra, values=values, properties={**spectra.properties, "soil": np.where(kind, "clay", "sand")}
        )

    lab, field = soils(sim.lab), soils(sim.measure(gain=0.9, baseline=0.2))
    recipe = {"steps": [{"op": "identify", "start": 1000, "stop": 1600}], "model": {"components": 9}}
    master = onprobe.train(lab, "y", recipe, split="set", folds=5)
    result = onprobe.transfer(master, lab, field, split="set", pairs=30)
    soil = master.library["target"]
    found, expected = sim.predict(onprobe.compile(result), field), sim.predict(master, lab)
    assert np.mean(found.results[:, soil, 0] == expected.results[:, soil, 0]) > 0.95
    assert sim.rmse(result, field) < sim.rmse(master, field) / 2
    with pytest.raises(onprobe.InputError, match="stands for a label"):
        onprobe.transfer(master, lab, field, "offset")


def test_a_sensors_own_calibration_keeps_its_widening_interval():
    master = imported(native_cal())
    lab = master.spectra
    field = replace(lab, values=lab.values * np.linspace(0.85, 0.95, len(lab.axis)))
    result = onprobe.transfer(master, lab, field, "pds", pairs=20)
    found, expected = onprobe.predict(onprobe.compile(result), field), onprobe.predict(master, lab)
    assert found["nitrate"] == pytest.approx(expected["nitrate"], abs=master.targets[0].half_width)
    assert (np.ptp(found.results, axis=2) >= 0.99 * np.ptp(expected.results, axis=2)).all()


def test_pairs_at_one_temperature_do_not_narrow_the_masters(sim):
    def at(spectra, temperatures):
        return replace(
            spectra, properties={**spectra.properties, "temperature": np.resize(temperatures, len(spectra))}
        )

    recipe = {"steps": [{"op": "append", "columns": ["temperature"]}], "model": {"components": 9}}
    master = onprobe.train(at(sim.lab, np.arange(5, 26)), "y", recipe, split="set", folds=5)
    result = onprobe.transfer(master, *(at(side, [20]) for side in sim.pairs()), "pds", window=5)
    assert not any("scale" in flags for flags in sim.predict(result, at(sim.field, [8])).flags)
    assert all("scale" in flags for flags in sim.predict(result, at(sim.field, [80])).flags)


def as_probe(spectra):
    return replace(spectra, values=0.9 * spectra.values + 0.01)


@pytest.mark.parametrize("method", ["auto", "pds", "offset"])
def test_a_steps_own_range_guard_survives(method):
    lab = uv.paper_design(0)
    fitted = onprobe.train(lab, "nitrate", "uv-nitrate", folds=3).details["steps"][0]
    kept = (fitted["axis"] >= 230) & (fitted["axis"] <= 240)
    known = {name: np.asarray(fitted[name])[kept].tolist() for name in "ab"} | {"start": 230, "stop": 240}
    step = {"op": "turbidity", **known, "line": list(map(float, fitted["line"])), "highest": 60}
    master = onprobe.train(lab, "nitrate", {"steps": [step], "model": {"components": 2}}, folds=3)
    table = onprobe.compile(onprobe.transfer(master, lab, as_probe(lab), method))
    found = onprobe.predict(table, as_probe(uv.water([2, 2], [30, 90])))
    assert ["range" in flags for flags in found.flags] == [False, True]
    assert found["nitrate"][0] == pytest.approx(2, abs=0.3)


def test_no_soils_interval_narrows_and_only_measured_results_are_compared():
    master = soil_nitrate.trained(0, soil_nitrate.recipes(0)["integral"])
    lab = master.spectra.rows(np.isin(master.spectra.labels("soil"), ["H1", "H2"]))
    result = onprobe.transfer(master, lab, replace(lab, values=lab.values + 1e-4), "none")
    found, expected = (onprobe.predict(one, master.spectra) for one in (result, master))
    assert (np.ptp(found.results, axis=2) >= 0.999 * np.ptp(expected.results, axis=2)).all()
    assert {row["target"] for row in result.details["transfer"]["comparison"]} == {"nitrate", "nitrate_dry"}
    assert "no reference value" not in describe(result)
    assert f"fitted on {len(lab)} of these samples" in describe(result)
    assert all(result.limits[name] >= master.limits[name] for name in ("t2", "q"))


def test_the_master_supplies_references_that_it_converted():
    lab = uv.paper_design(0)
    options = {"unit": "mg N/L", "result_unit": "uM", "split": "set", "folds": 3}
    master = onprobe.train(lab, "nitrate", "uv-nitrate", **options)
    result = onprobe.transfer(master, lab, as_probe(lab), "pds", window=1, split="set")
    assert result.details["transfer"]["values"]["truth"] == pytest.approx(master.details["references"])
    assert all(score.count for score in result.scores)
    assert result.targets[0].rmse == pytest.approx(master.targets[0].rmse, rel=0.1)


def test_one_fouled_scan_does_not_blind_the_limits(sim):
    def fouled(spectra, size):
        values = spectra.values.copy()
        values[7] += size * np.cos(spectra.axis / 3)
        return replace(spectra, values=values)

    master = onprobe.train(fouled(sim.lab, 0.5), "y", {"model": {"components": 9}}, split="set", folds=5)
    moved = onprobe.transfer(sim.master(), *sim.pairs(fouled(sim.field, 0.5)), "offset")
    for model, spectra in ((master, sim.lab), (moved, sim.field)):
        odd = replace(spectra, values=spectra.values + 0.2 * np.sin(spectra.axis / 5))
        assert all("q" in flags for flags in sim.predict(model, odd).flags)
        assert np.mean([bool(flags) for flags in sim.predict(model, spectra).flags]) < 0.15


def test_a_step_that_searches_is_fitted_again_with_the_masters_folds(sim):
    for intervals in (12, 25, 30, 37):
        master = sim.master({"op": "interval_pls", "intervals": intervals, "keep": 3}, components=4)
        assert isinstance(as_master(master), Refittable)


def test_a_transferred_library_says_that_it_only_names_soils():
    lab = soil.pastes(0)
    master = onprobe.train(lab, "soil", {"steps": [{"op": "identify"}]})
    result = onprobe.transfer(master, lab, as_probe(lab), "pds", window=1, pairs=20)
    assert onprobe.predict(result, as_probe(lab)).soils == list(lab.labels("soil"))
    assert result.summary().splitlines()[-1] == master.summary().splitlines()[-1]
