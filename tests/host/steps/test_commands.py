"""`preprocess`, and recipes and selection in `select`, `train` and `predict`."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import onprobe
from onprobe import InputError
from onprobe.recipes.recipe import read_recipe
from onprobe.steps import MSC, STEPS
from onprobe.steps.settings import fields_of
from simulated import SNV, mixtures, saved, with_columns

SPECTRA = mixtures(36, 50, site=[f"site {row // 3}" for row in range(36)])
BY_SAMPLE = {"op": "average", "by": "sample"}


def recipe_file(folder, steps):
    (folder / "r.toml").write_text(f"steps = [{steps}]")
    return folder / "r.toml"


def changed(spectra, where, value):
    values = spectra.values.copy()
    values[where] = value
    return replace(spectra, values=values)


def scans():
    """Three scans of each of SPECTRA, whose mean is that spectrum. Only the first has the reference value."""
    repeated = SPECTRA.rows(np.repeat(np.arange(36), 3))
    noise = np.random.default_rng(0).normal(0, 1e-3, (36, 3, 50))
    values = repeated.values + (noise - noise.mean(axis=1, keepdims=True)).reshape(108, 50)
    once = [cell if row % 3 == 0 else "" for row, cell in enumerate(repeated.properties["a"])]
    ids = [f"scan{row}" for row in range(108)]
    return with_columns(
        replace(repeated, values=values, ids=ids), a=once, sample=repeated.ids, turn=[1, 2, 6] * 36
    )


def test_preprocess_writes_every_digit_with_ids_and_properties(cli, tmp_path):
    path, recipe = (
        saved(SPECTRA, tmp_path / "s.csv"),
        recipe_file(tmp_path, '{op = "msc"}, {op = "binning", size = 4}'),
    )
    cli("preprocess", path, "--recipe", recipe, "-o", tmp_path / "out.csv")
    assert cli("preprocess", path, "--recipe", recipe).stdout == (tmp_path / "out.csv").read_text()
    found, expected = onprobe.read_spectra(tmp_path / "out.csv"), onprobe.preprocess(path, recipe)
    np.testing.assert_array_equal(found.values, expected.values)
    assert (found.ids, found.labels("site"), found.axis[0]) == (SPECTRA.ids, SPECTRA.labels("site"), 1103)
    assert "is an input" in cli("preprocess", path, "--recipe", recipe, "-o", path, status=2).stderr


@pytest.mark.parametrize(
    ("steps", "quantity"),
    [
        ([{"op": "savgol"}, {"op": "range", "start": 1120}], "reflectance"),
        ([{"op": "absorbance"}, {"op": "binning", "size": 2}], "absorbance"),
        ([{"op": "savgol", "deriv": 1}], ""),
        ([SNV], ""),
    ],
)
def test_the_quantity_follows_the_steps(steps, quantity):
    result = onprobe.preprocess(replace(SPECTRA, quantity="reflectance", axis_unit="nm"), {"steps": steps})
    assert (result.quantity, result.axis_unit) == (quantity, "nm")


def test_unusable_rows_are_named_kept_and_fitted_to_nothing(cli, tmp_path):
    path = saved(changed(changed(SPECTRA, 1, 0.1), (2, 7), np.nan), tmp_path / "s.csv")
    result = cli("preprocess", path, "--recipe", recipe_file(tmp_path, '{op = "msc"}'))
    assert "m1 (flat), m2 (not_finite)" in result.stderr
    rows = [line.split(",") for line in result.stdout.splitlines()[1:]]
    assert len(rows) == 36 and rows[1][4:] == ["site 0"] + [""] * 50
    good = np.delete(SPECTRA.values, [1, 2], axis=0)
    np.testing.assert_allclose(np.array(rows[0][5:], float), MSC().fit_transform(good)[0], rtol=1e-12)


def test_a_gap_spoils_only_the_channels_made_from_it():
    found = onprobe.preprocess(changed(SPECTRA, (0, 20), np.nan), {"steps": [{"op": "savgol", "window": 5}]})
    assert np.isnan(found.values).sum() == 5


def test_no_usable_spectrum_is_an_error():
    with pytest.raises(InputError, match=r"36 of 36 .* m0 \(saturated\)"):
        onprobe.preprocess(SPECTRA, {"input": {"full_scale": 0.01}})


def test_averaging_gives_one_row_a_sample():
    shuffled = scans().rows(np.arange(108).reshape(36, 3).T.ravel())
    by_column = onprobe.preprocess(shuffled, {"steps": [BY_SAMPLE]})
    by_count = onprobe.preprocess(scans(), {"steps": [{"op": "average", "scans": 3}]})
    assert by_column.ids == SPECTRA.ids and by_count.ids[:2] == ("scan0", "scan3")
    for result in (by_column, by_count):
        np.testing.assert_allclose(result.values, SPECTRA.values, atol=1e-14)
        np.testing.assert_array_equal(result.numbers("a"), SPECTRA.numbers("a"))
        assert set(result.numbers("turn")) == {3} and result.labels("site") == SPECTRA.labels("site")


@pytest.mark.parametrize(
    ("where", "value", "flag"), [((4, 9), 2.0, "saturated"), ((4, 9), np.nan, "not_finite"), (4, 0.3, "flat")]
)
def test_a_faulty_scan_is_not_averaged_away(where, value, flag, caplog):
    recipe, faulty = {"input": {"full_scale": 2}, "steps": [BY_SAMPLE, SNV]}, changed(scans(), where, value)
    assert np.isnan(onprobe.preprocess(faulty, recipe).values).all(axis=1).nonzero()[0].tolist() == [1]
    assert f"m1 ({flag})" in caplog.text
    with pytest.raises(InputError, match=rf"m1 \({flag}\)"):
        onprobe.train(faulty, "a", recipe)
    calibration = onprobe.train(scans(), "a", recipe)
    for model in (calibration, onprobe.compile(calibration)):
        found = onprobe.predict(model, faulty)
        assert found.ids == SPECTRA.ids and found.flags[1] == (flag,)
        assert np.isnan(found["a"]).sum() == 1


def test_a_flat_scan_is_refused_even_if_no_step_divides(caplog):
    with pytest.raises(InputError, match="unusable: m1 "):
        onprobe.train(changed(scans(), 4, 0.3), "a", {"steps": [BY_SAMPLE]})
    assert "flat, and count as missing: scan4" in caplog.text


def test_training_on_scans_is_training_on_their_means(caplog):
    averaged, direct = onprobe.train(scans(), "a", {"steps": [BY_SAMPLE]}), onprobe.train(SPECTRA, "a", {})
    expected = onprobe.predict(direct, SPECTRA)["a"]
    np.testing.assert_allclose(onprobe.predict(averaged, scans())["a"], expected, atol=1e-8)
    np.testing.assert_allclose(onprobe.predict(averaged, SPECTRA)["a"], expected, atol=1e-8)
    assert "no column 'sample'" in caplog.text


def test_averaging_refuses_what_it_cannot_do():
    with pytest.raises(InputError, match="first step"):
        read_recipe({"steps": [SNV, BY_SAMPLE]})
    with pytest.raises(InputError, match="every 5 scans, and there are 108"):
        onprobe.preprocess(scans(), {"steps": [{"op": "average", "scans": 5}]})
    with pytest.raises(InputError, match="scan0 has no sample"):
        onprobe.preprocess(with_columns(scans(), sample=[""] * 108), {"steps": [BY_SAMPLE]})
    with pytest.raises(InputError, match="differ in set"):
        onprobe.train(
            with_columns(scans(), set=["train", "test"] * 54), "a", {"steps": [BY_SAMPLE]}, split="set"
        )


def test_select_works_on_the_preprocessed_spectra(cli, tmp_path):
    path, recipe = saved(SPECTRA, tmp_path / "s.csv"), recipe_file(tmp_path, '{op = "snv"}')
    processed = saved(onprobe.preprocess(path, recipe), tmp_path / "p.csv")
    printed = cli("select", path, "--k", 8, "--recipe", recipe).stdout
    assert printed == cli("select", processed, "--k", 8).stdout != cli("select", path, "--k", 8).stdout


def test_train_fits_the_selected_rows_and_tests_the_rest(cli, tmp_path):
    arguments = ["train", saved(SPECTRA, tmp_path / "s.csv"), "--target", "a", "-o", tmp_path / "x.opc"]
    cli(
        *arguments,
        "--recipe",
        recipe_file(tmp_path, '{op = "snv"}'),
        "--select",
        "kennard-stone",
        "--k",
        20,
        "--pcs",
        3,
    )
    calibration = onprobe.load(tmp_path / "x.opc")
    chosen = onprobe.select(onprobe.preprocess(SPECTRA, {"steps": [SNV]}), k=20, pcs=3).calibration
    assert set(calibration.spectra.ids) == set(SPECTRA.rows(chosen).ids)
    assert set(calibration.details["test"]["ids"]) == set(SPECTRA.ids) - set(calibration.spectra.ids)
    assert "belongs to --select" in cli(*arguments, "--k", 20, status=2).stderr
    assert "either" in cli(*arguments, "--select", "random", "--k", 9, "--split", "site", status=2).stderr


@pytest.mark.parametrize("method", ["kennard-stone", "duplex", "kmeans", "honigs", "stratified"])
def test_selection_keeps_groups_whole_and_passes_over_rows_without_a_value(method):
    spectra = with_columns(SPECTRA, a=["", *SPECTRA.properties["a"][1:]])
    calibration = onprobe.train(spectra, "a", select={"method": method, "k": 9}, group="site")
    test = SPECTRA.rows(np.isin(SPECTRA.ids, calibration.details["test"]["ids"]))
    assert not set(test.labels("site")) & set(calibration.spectra.labels("site"))
    assert len(calibration.spectra) >= 9 and len(test) and "m0" not in calibration.spectra.ids + test.ids


def test_duplex_gives_k_rows_to_each_set():
    calibration = onprobe.train(SPECTRA, "a", select={"method": "duplex", "k": 12})
    assert len(calibration.spectra) == len(calibration.details["test"]["ids"]) == 12


def test_the_manual_names_every_step_and_setting():
    manual = (Path(__file__).parents[3] / "docs/reference/recipes.md").read_text(encoding="utf-8")
    for op, step in STEPS.items():
        assert re.search(rf"^\| `{op}`", manual, re.MULTILINE), op
        for field in fields_of(step):
            assert f"`{field.name}`" in manual, f"{op}: {field.name}"
