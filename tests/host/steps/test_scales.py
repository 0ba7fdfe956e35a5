"""Absorbance, SNV, the hull, and scaling by channel and by block."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull

import onprobe
import onprobe_edge
from engines import assert_agrees, on_each_engine
from onprobe import InputError, Spectra
from onprobe.recipes.recipe import read_recipe
from onprobe.steps import SNV, STEPS, Absorbance, Autoscale, BlockNorm, ContinuumRemoval, HullBaseline
from simulated import mixtures, saved, with_columns

SPECTRA = mixtures(40, 80)
APPEND = {"op": "append", "columns": ["temperature"]}


def warmed(seed):
    """The target depends on a temperature that the spectrum does not show."""
    made, temperature = mixtures(60, 80, seed), np.random.default_rng(seed + 99).uniform(5, 25, 60)
    return with_columns(made, temperature=temperature, y=made.numbers("a") + 0.2 * temperature)


def test_absorbance_from_each_source():
    expected = [[1, 2, 0]]
    np.testing.assert_allclose(Absorbance().fit_transform([[0.1, 0.01, 1]]), expected)
    np.testing.assert_allclose(
        Absorbance("percent_transmittance").fit_transform([[10, 1, 100]]), expected, atol=1e-15
    )
    counts = Absorbance("counts", dark=100, reference=[[1000, 1000, 300], [1200, 1200, 500]])
    np.testing.assert_allclose(counts.fit_transform([[200, 110, 400]]), expected, atol=1e-15)


def test_counts_below_the_dark_give_no_absorbance():
    found = Absorbance("counts", dark=101, reference=1000).fit_transform([[100, 500], [400, 500]])
    assert np.isnan(found).tolist() == [[True, True], [False, False]]


def test_percentages_are_not_taken_for_fractions():
    with pytest.raises(InputError, match="is not reflectance"):
        Absorbance().fit([[40.0, 50, 60]])


def test_snv_divides_by_n_minus_1():
    np.testing.assert_allclose(SNV().fit_transform([[1, 2, 3]]), [[-1, 0, 1]])


@pytest.mark.parametrize("op", ["snv", "snv_detrend", "msc", "emsc", "eisc"])
@pytest.mark.parametrize("level", [0, 0.1, 30000])
def test_a_flat_spectrum_has_no_value(op, level):
    found = STEPS[op]().fit(SPECTRA.values).transform([np.full(80, level), SPECTRA.values[0]])
    assert np.isnan(found[0]).all() and np.isfinite(found[1]).all()


def test_the_hull_is_qhulls():
    rng = np.random.default_rng(1)
    axis, x = np.sort(rng.uniform(0, 9, 200)), rng.normal(size=200)
    facets = ConvexHull(np.column_stack([axis, x])).equations
    below = facets[facets[:, 1] < 0]
    expected = (-(np.outer(axis, below[:, 0]) + below[:, 2]) / below[:, 1]).max(axis=1)
    np.testing.assert_allclose(HullBaseline(axis=axis).fit_transform([x])[0], x - expected, atol=1e-10)


def test_continuum_removal_needs_values_above_zero():
    step = ContinuumRemoval("absorbance").fit([[1, 2, 1.0]])
    np.testing.assert_allclose(step.transform([[1, 2, 1], [1, -2, 1]]), [[0, 1, 0], [np.nan] * 3])
    with pytest.raises(InputError, match="above 0"):
        ContinuumRemoval().fit([[-1, -2, -1.0]])


def test_a_dead_channel_is_not_scaled():
    found = Autoscale().fit_transform([[0.1, 1], [0.1, 2], [0.1, 3]])
    np.testing.assert_allclose(found, [[0, -1], [0, 0], [0, 1]], atol=1e-15)


def test_block_norm_reaches_a_target_of_3():
    assert np.sum(BlockNorm(3).fit_transform(SPECTRA.values) ** 2) == pytest.approx(3, rel=1e-12)


@pytest.mark.parametrize(
    ("step", "measure", "expected"),
    [
        ({"op": "block_scale"}, lambda x: np.var(x, axis=0, ddof=1).sum(), [1, 1]),
        ({"op": "block_scale", "kind": "soft"}, lambda x: np.var(x, axis=0, ddof=1).sum(), [80**0.5, 1]),
        ({"op": "block_norm", "target": 2}, lambda x: np.sum(x**2), [2, 2]),
    ],
)
def test_each_block_is_scaled_on_its_own(step, measure, expected):
    given = warmed(0)
    result = onprobe.preprocess(given, {"steps": [APPEND, step]})
    found = [measure(result.values), measure(result.numbers("temperature_preprocessed"))]
    np.testing.assert_allclose(found, expected)
    assert result.properties["temperature"] == given.properties["temperature"]


@pytest.mark.parametrize("op", ["snv", "savgol", "msc", "hull_baseline", "moving_average", "absorbance"])
def test_a_step_for_spectra_refuses_a_temperature(op):
    with pytest.raises(InputError, match="must come before"):
        read_recipe({"steps": [APPEND, {"op": op}]}).trace(warmed(0))


def test_a_target_cannot_be_appended():
    with pytest.raises(InputError, match="temperature is a target"):
        onprobe.train(warmed(0), "temperature", {"steps": [APPEND]})


def test_a_temperature_goes_from_the_command_line_to_the_probe(cli, tmp_path):
    recipe, new = tmp_path / "r.toml", warmed(1)
    recipe.write_text('[[steps]]\nop = "append"\ncolumns = ["temperature"]\n[[steps]]\nop = "block_scale"\n')
    cli(
        "train",
        saved(warmed(0), tmp_path / "a.csv"),
        "--target",
        "y",
        "--recipe",
        recipe,
        "-o",
        tmp_path / "x.opc",
    )
    cli("compile", tmp_path / "x.opc", "-o", tmp_path / "x.opt")
    printed = cli("predict", tmp_path / "x.opt", saved(new, tmp_path / "b.csv")).stdout.splitlines()[1:]
    values = np.array([float(line.split(",")[1]) for line in printed])
    assert np.std(values - new.numbers("y")) < 0.1  # the temperature alone spreads y by 1.15
    table = onprobe_edge.load(tmp_path / "x.opt")
    reading = table.predict(new.values[0], extras={"temperature": new.numbers("temperature")[0]})
    assert reading.value == pytest.approx(values[0], abs=1e-3)
    assert (
        "temperature"
        in cli("predict", tmp_path / "x.opt", saved(SPECTRA, tmp_path / "c.csv"), status=2).stderr
    )


@on_each_engine
def test_a_failed_thermometer_is_flagged(engine):
    calibration = onprobe.train(warmed(0), "y", {"steps": [APPEND, {"op": "block_scale"}]})
    inputs = np.column_stack([warmed(1).values[:2], [np.nan, -127]])
    found = assert_agrees(calibration, onprobe.compile(calibration, value_only=True), inputs, engine)
    assert found.flags[0] == ("not_finite",) and "scale" in found.flags[1]


def test_one_spectrum_cannot_be_autoscaled():
    with pytest.raises(InputError, match="at least 2"):
        onprobe.preprocess(Spectra([1, 2], [1, 2]), {"steps": [{"op": "autoscale"}]})
