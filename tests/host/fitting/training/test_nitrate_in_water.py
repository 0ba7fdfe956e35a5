"""From standards and mixtures to a probe. Spectra are simulated, except the stream's."""

import csv
import io
import os
import re
import tempfile
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from sklearn.cross_decomposition import PLSRegression

import onprobe
from engines import on_each_engine, readings
from onprobe.compiler.compiling import draft
from onprobe.simulation.uv import paper_design, water
from onprobe.steps.turbidity.section import draw_compensation
from runtimes import need
from simulated import saved

SEEDS = range(8)


@cache
def trained(seed):
    return onprobe.train(paper_design(seed), "nitrate", "uv-nitrate", split="set", unit="mg N/L")


@cache
def table(seed):
    return onprobe.CompiledTable(draft(trained(seed)).data)


@on_each_engine
def test_compensation_removes_nearly_all_of_the_simulated_turbidity_error(engine):
    before, after = [], []
    for seed in SEEDS:
        test = paper_design(seed).rows(np.arange(25, 30))
        after.append(readings(table(seed), test.values, engine)["nitrate"] / test.numbers("nitrate") - 1)
        before.append(trained(seed).details["before_after"]["sets"][-1]["before"]["relative_error"])
        search = trained(seed).details["steps"][-1]
        np.testing.assert_allclose(search["intervals"][search["chosen"]], [[230, 240]], atol=4)
        assert len(table(seed)) <= 4096
    assert np.mean(before) > 0.2 and np.abs(after).mean() < np.mean(before) / 20


def test_what_is_left_is_the_simulated_noise_and_plain_pls_does_as_well():
    def rmse(recipe, noise):
        runs = (onprobe.train(paper_design(seed, noise), "nitrate", recipe, split="set") for seed in range(4))
        return np.mean([run.scores[-2 if len(run.targets) > 1 else -1].rmse for run in runs])

    usual = rmse("uv-nitrate", 1)
    assert 1.5 < rmse("uv-nitrate", 2) / usual < 2.7
    assert 0.5 < rmse({"model": {"kind": "pls"}}, 1) / usual < 1.5


def test_turbidity_is_a_second_result_and_is_flagged_beyond_its_range():
    found = onprobe.predict(table(0), water([2, 2, 2], [0, 30, 65], noise=0))
    assert table(0).edge.units == ["mg N/L", "NTU"]
    np.testing.assert_allclose(found["turbidity"][:2], [0, 30], atol=1)
    assert ["range" in flags for flags in found.flags] == [False, False, True]


def test_before_is_pls_on_the_standards_alone():
    spectra, steps = paper_design(), [{"op": "turbidity"}, {"op": "range", "start": 235, "stop": 245}]
    calibration = onprobe.train(spectra, "nitrate", {"steps": steps, "model": {"components": 2}}, split="set")
    x, y = spectra.values[:, 70:91], spectra.numbers("nitrate")
    expected = PLSRegression(2, scale=False).fit(x[:10], y[:10]).predict(x[25:])
    mixtures, test = calibration.details["before_after"]["sets"]
    np.testing.assert_allclose(test["before"]["values"], expected)
    np.testing.assert_array_equal(mixtures["after"]["values"], calibration.details["held_out"][10:, 0])
    error = expected - y[25:]
    row = f"test before 5 {np.sqrt(np.mean(error**2)):#.4g} {1 - np.mean(error**2) / y[25:].var():.4f}"
    assert f"{row} {np.mean(np.abs(error) / y[25:]):.2%}" in " ".join(calibration.summary().split())


@pytest.mark.parametrize(
    ("given", "wanted", "name", "factor"),
    [
        ("mg N/L", "uM", "nitrate_uM", 71.394),
        ("mg/L as N", "mg NO₃/L", "nitrate_mgNO3_L", 4.4268),
        ("μmol/L", "mg NO3-N/L", "nitrate_mgN_L", 0.0140067),
        ("µM", "µM", "nitrate", 1),
    ],
)
def test_the_result_comes_in_another_unit(cli, tmp_path, given, wanted, name, factor):
    path, model = saved(paper_design(), tmp_path / "s.csv"), tmp_path / "x.opc"
    options = ["--target", "nitrate", "--recipe", "uv-nitrate", "--split", "set"]
    cli("train", path, *options, "--unit", given, "--result-unit", wanted, "-o", model)
    rows = list(csv.DictReader(io.StringIO(cli("predict", model, path).stdout)))
    expected = onprobe.predict(trained(0), paper_design()).results[:, 0, 2] * factor
    np.testing.assert_allclose([float(row[f"{name}_high"]) for row in rows], expected, rtol=1e-4)


@pytest.mark.parametrize("unit", ["", "mg/L"])
def test_a_unit_that_does_not_say_n_or_no3_is_not_converted(unit):
    with pytest.raises(onprobe.InputError, match="must be one of mg N/L, mg NO₃/L, µM"):
        onprobe.train(paper_design(), "nitrate", "uv-nitrate", unit=unit, result_unit="µM")


def test_a_misspelt_recipe_lists_the_ready_ones():
    with pytest.raises(onprobe.InputError, match="uv-nitrate-field"):
        onprobe.train(paper_design(), "nitrate", "uv-nitrite")


def test_a_saved_calibration_can_be_drawn(tmp_path):
    trained(0).save(tmp_path / "x.opc")
    loaded = onprobe.load(tmp_path / "x.opc")
    assert loaded.summary() == trained(0).summary()
    assert len(draw_compensation(loaded).axes) == 4
    assert draw_compensation(onprobe.train(paper_design(), "nitrate", {"model": {"components": 2}})) is None


def test_the_default_demo_says_simulated_and_where_its_plot_went(cli, tmp_path, monkeypatch):
    need("micropython")
    (here := tmp_path / "here").mkdir()
    monkeypatch.chdir(here)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    printed = cli("demo").stdout
    assert "SIMULATED" in printed and "PASS on MicroPython" in printed
    assert ("false alarm" in printed) == bool(re.search(r"simulated test \d +[a-z]", printed))
    assert Path(printed.split("The plot is in ")[1].split(";")[0]).read_bytes().startswith(b"\x89PNG")
    assert not os.listdir()


def test_the_simulator_is_not_additive_below_230_nm():
    nitrate, formazine, both = water([2, 0, 2], [0, 30, 30], noise=0).values
    shortfall = nitrate + formazine - both
    assert shortfall[:40].min() > 0.1 and np.abs(shortfall[70:]).max() < 0.001
    assert nitrate[40] == pytest.approx(0.5, rel=0.05)  # about 0.25 for each mg N/L at 220 nm


def test_nested_contiguous_folds_on_the_measured_stream(shared_data):
    spectra = onprobe.read_spectra(shared_data / "tables" / "stream_uv.csv")
    spectra = spectra.rows(np.isfinite(spectra.numbers("nitrate")))
    block, errors = np.arange(len(spectra)) * 5 // len(spectra), -spectra.numbers("nitrate")
    for held in (block == number for number in range(5)):
        calibration = onprobe.train(spectra.rows(~held), "nitrate", "uv-nitrate-field")
        assert (np.diff(calibration.details["folds"]) >= 0).all()
        errors[held] += onprobe.predict(calibration, spectra.rows(held))["nitrate"]
    assert np.sqrt(np.mean(errors**2)) <= 1.34
