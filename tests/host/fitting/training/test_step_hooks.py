"""What a step can give beside its spectrum: results, notes and signals."""

import io
from dataclasses import dataclass, replace
from functools import cache

import numpy as np
import pytest

import onprobe
from engines import assert_agrees, on_each_engine
from onprobe.fitting.training.fit import fit
from onprobe.fitting.training.tolerances import with_shift_guard
from onprobe.graph import Tracer
from onprobe.recipes.recipe import Recipe
from onprobe.steps import Step
from simulated import mixtures, with_columns


@dataclass(repr=False, eq=False)
class Level(Step):
    op = "level"

    def lower(self, x):
        line = np.polyfit(x.mean().values[:, 0], x.tracer.spectra.numbers("height"), 1)
        x.tracer.publish("level", x.mean() * line[0] + line[1], "m", "height")
        x.tracer.note(self.op, f"level: from {len(x.values)} rows", line=line)
        x.tracer.signals["first"] = x[[0]]
        return x[10:]

    def results(self):
        return ["level"]


@dataclass(repr=False, eq=False)
class Plain(Step):
    op = "plain"

    def lower(self, x):
        x.tracer.publish("first", x.tracer.signals["first"])
        x.tracer.publish("constant", x.mean() * 0.0)
        return x

    def results(self):
        return ["first", "constant"]


RECIPE = Recipe([Level(), Plain()])


def spectra(seed=0):
    made = mixtures(40, 48, seed)
    level = made.values.mean(axis=1)
    height = 100 * level + np.random.default_rng(seed).normal(0, 10 * level.std(), 40)
    return with_columns(made, height=height, set=["train"] * 30 + ["test"] * 10)


@cache
def trained():
    return onprobe.train(spectra(), "a", RECIPE, split="set", folds=30)


def test_a_measured_side_result_is_cross_validated_and_tested():
    level, height = spectra().values.mean(axis=1)[:30], spectra().numbers("height")[:30]
    left_out = [
        np.polyval(np.polyfit(np.delete(level, row), np.delete(height, row), 1), level[row])
        for row in range(30)
    ]
    target = trained().targets[1]
    assert (target.name, target.unit) == ("level", "m")
    assert target.rmse == pytest.approx(np.sqrt(np.mean((left_out - height) ** 2)))
    scored = [(score.target, score.rows, score.count) for score in trained().scores if score.target != "a"]
    assert scored == [("level", "cross-validation", 30), ("level", "test", 10)]


def test_a_plain_number_has_no_interval_and_no_say():
    found = onprobe.predict(trained(), spectra(1))
    np.testing.assert_allclose(found.results[:, 2], np.tile(spectra(1).values[:, :1], 3))
    assert trained().flags == 0
    found.write_csv(stream := io.StringIO())
    assert stream.getvalue().split(",")[1:13:3] == ["a", "level", "first", "constant"]


def test_results_and_notes_are_saved(tmp_path):
    trained().save(tmp_path / "x.opc")
    loaded = onprobe.load(tmp_path / "x.opc")
    assert loaded.targets == trained().targets
    assert "level: from 30 rows" in loaded.summary()
    np.testing.assert_array_equal(loaded.details["steps"][0]["line"], trained().details["steps"][0]["line"])


@on_each_engine
def test_each_engine_gives_the_side_results(engine):
    assert_agrees(trained(), onprobe.compile(trained()), spectra(1).values[:5], engine)


def test_a_calibration_can_be_fitted_again_from_its_own_targets():
    old = trained()
    names, units = zip(*((target.name, target.unit) for target in old.targets), strict=True)
    references, folds = old.details["references"], old.details["folds"]
    again = fit(old.spectra, names, references, RECIPE, folds, log10=False, units=units)
    assert with_shift_guard(again).id == old.id
    assert onprobe.train(old.spectra, names, RECIPE, unit=units, folds=30).id == old.id
    with pytest.raises(onprobe.InputError, match="already gives level"):
        onprobe.train(old.spectra, "level", RECIPE)


def test_inner_folds_are_runs_of_outer_folds():
    outer, everything = np.repeat([7, 0, 1, 2, 4, 5, 8, 9], 5), np.ones(40, bool)
    inner = Tracer(spectra(), folds=outer).inner_folds(everything, 4)
    np.testing.assert_array_equal(inner, np.repeat([2, 0, 0, 1, 1, 2, 3, 3], 5))
    np.testing.assert_array_equal(Tracer(spectra()).inner_folds(everything), np.repeat(range(5), 8))


def test_a_flat_training_spectrum_is_unusable_but_a_blank_is_not():
    values = spectra().values.copy()
    values[3], values[4] = 0.7, 0.0
    faulty = replace(spectra(), values=values)
    with pytest.raises(onprobe.InputError, match=rf"1 of 40 .* {faulty.ids[3]} \(flat\)"):
        onprobe.train(faulty, "a")
    assert len(onprobe.train(faulty, "a", skip_unusable=True, folds=2).spectra) == 39
