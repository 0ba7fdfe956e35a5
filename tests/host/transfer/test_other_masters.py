"""Masters that are not a plain PLS, on simulated spectra."""

from dataclasses import replace

import numpy as np
import pytest

import onprobe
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
    with pytest.raises(onprobe.InputError, match="names a soil"):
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
