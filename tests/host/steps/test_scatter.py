"""EMSC and EISC against their equations, and on a simulated soil."""

from dataclasses import replace

import numpy as np
import pytest

import onprobe
from engines import assert_agrees, on_each_engine
from onprobe import InputError, Spectra
from onprobe.calibration.shape_guards import SAMPLED
from onprobe.steps import EISC, EMSC, MSC
from onprobe_edge.image import Image
from onprobe_shared import opcodes
from simulated import mixtures, saved

AXIS = np.linspace(4000, 600, 426)
SCALED = np.linspace(1, -1, len(AXIS))
POWERS = np.array([SCALED**power for power in range(3)])


def bands(*peaks):
    return sum(height * np.exp(-0.5 * ((AXIS - at) / width) ** 2) for at, width, height in peaks)


MINERAL = 0.5 + bands((3620, 40, 0.5), (1870, 45, 0.25), (1990, 40, 0.15), (1100, 110, 0.8), (800, 30, 0.3))
WATER = bands((3400, 190, 1), (1635, 45, 0.5))
ANALYTE = bands((2960, 22, 1), (2875, 20, 0.6), (1465, 18, 0.3), (1230, 30, 0.4), (1030, 28, 0.6))


def soils(count, seed, most=0.1):
    """Simulated: a mineral with a varying film of water and an organophosphate, under scatter and noise."""
    rng = np.random.default_rng(seed)
    amounts = rng.uniform(0, most, count)
    chemistry = MINERAL + np.outer(rng.normal(0.1, 0.03, count), WATER) + np.outer(amounts, ANALYTE)
    scattered = rng.lognormal(0, 0.15, (count, 1)) * chemistry + rng.normal(0, 0.05, (count, 3)) @ POWERS
    return Spectra(scattered + rng.normal(0, 1e-3, scattered.shape), AXIS, properties={"analyte": amounts})


def as_file(spectra):
    return {"axis": spectra.axis.tolist(), "values": spectra.values.tolist()}


BLANKS = as_file(soils(20, 9, most=0))
ROBUST = {"op": "eisc", "background": BLANKS, "components": 1, "robust": True}


def solved(terms, explained, weights, robust):
    """By the textbook: reweight to convergence, solving afresh each time."""
    terms, explained, bisquare = (terms * weights).T, explained * weights, np.ones(len(weights))
    for _ in range(200 if robust else 1):
        root = np.sqrt(bisquare)
        found = np.linalg.lstsq(terms * root[:, None], explained * root)[0]
        sizes = np.abs(explained - terms @ found)
        cutoff = 4.685 * np.sort(sizes[weights > 0])[np.count_nonzero(weights) // 2] / 0.6745
        bisquare = np.where(sizes < cutoff, (1 - (sizes / cutoff) ** 2) ** 2, 0)
    return found


@pytest.mark.parametrize("robust", [False, True])
@pytest.mark.parametrize("kind", [EMSC, EISC])
def test_the_full_weighted_model_solves_its_equation(kind, robust):
    x = soils(3, 0).values + bands((2350, 15, 0.05))
    weights = np.where(abs(AXIS - 700) < 50, 0, np.linspace(0.5, 2, len(AXIS)))
    settings = {"reference": MINERAL, "targets": ANALYTE, "interferents": WATER, "weights": weights}
    step = kind(**settings, robust=robust, iterations=50 if robust else None, axis=AXIS)
    removed = np.vstack([POWERS, WATER])
    for spectrum, found in zip(x, step.fit_transform(x), strict=True):
        first, explained = (MINERAL, spectrum) if kind is EMSC else (spectrum, MINERAL)
        scale, _, *rest = solved(np.vstack([first, ANALYTE, removed]), explained, weights, robust)
        expected = (spectrum - rest @ removed) / scale if kind is EMSC else scale * spectrum + rest @ removed
        np.testing.assert_allclose(found, expected, atol=1e-8)


@pytest.mark.parametrize("kind", [EMSC, EISC])
def test_a_robust_fit_is_not_pulled_by_a_band_that_it_was_not_told_of(kind):
    true = MINERAL + ANALYTE
    x = [1.3 * true + [0.1, -0.05, 0.02] @ POWERS, 0.8 * MINERAL]
    ordinary, robust = (kind(reference=MINERAL, robust=r, axis=AXIS).fit_transform(x) for r in (False, True))
    assert np.abs(ordinary[0] - true).max() > 0.1
    np.testing.assert_allclose(robust, [true, MINERAL], atol=1e-4)


def test_background_components_remove_what_varies_in_the_blanks():
    x = soils(20, 1, most=0).values
    plain, full = (EISC(background=BLANKS, components=n, axis=AXIS).fit_transform(x) for n in (0, None))
    assert plain.std(axis=0).max() > 0.01 and full.std(axis=0).max() < 0.002


def test_on_a_simulated_soil_any_correction_of_scatter_predicts_about_as_well():
    """`pytest -s` prints the manual's figures."""
    training, test = soils(60, 2), soils(100, 102)

    def rmse(*steps):
        found = onprobe.predict(onprobe.train(training, "analyte", {"steps": steps}), test)
        return np.sqrt(np.mean((found["analyte"] - test.numbers("analyte")) ** 2))

    derivatives = [{"op": "savgol", "window": window, "deriv": 2} for window in (7, 15, 25)]
    eisc, emsc = rmse(ROBUST), rmse({"op": "emsc"})
    with_snv, alone = (min(rmse(step, *more) for step in derivatives) for more in ([{"op": "snv"}], []))
    print(
        f"robust EISC {eisc:.2g}, EMSC {emsc:.2g}, second derivative with SNV {with_snv:.2g}, alone {alone:.2g}"
    )
    assert max(eisc, emsc, with_snv) < min(2 * min(eisc, emsc, with_snv), alone / 3)


def band_heights():
    """The analyte's spectrum as the corrected spectra show it, for each unit of the amount."""
    coated = soils(60, 3)
    return np.polyfit(coated.numbers("analyte"), onprobe.preprocess(coated, {"steps": [ROBUST]}).values, 1)[0]


def test_on_a_simulated_soil_robust_eisc_keeps_the_analytes_band():
    np.testing.assert_allclose(band_heights(), ANALYTE, atol=0.05)


@on_each_engine
def test_a_robust_fit_that_rejects_channels_agrees_on_each_engine(engine):
    calibration = onprobe.train(
        soils(30, 4), "analyte", {"steps": [ROBUST], "model": {"components": 2}}, folds=3
    )
    inputs = soils(4, 5, most=0.3).values
    inputs[0, 100:104] += 0.03
    assert np.isfinite(
        assert_agrees(calibration, onprobe.compile(calibration), inputs, engine)["analyte"]
    ).all()


@pytest.mark.parametrize(
    "step", [{"op": "msc"}, {"op": "emsc"}, {"op": "emsc", "background": BLANKS, "order": 4}]
)
def test_value_only_is_two_vectors(step):
    table = onprobe.compile(onprobe.train(soils(40, 6), "analyte", {"steps": [step]}), value_only=True)
    image = Image(table.data)
    reading_channels = [each for each in image.operations() if image.length(each.a) > SAMPLED]
    assert [each.code for each in reading_channels] == [
        opcodes.SCREEN,
        opcodes.MATRIX,
        opcodes.MATRIX,
        opcodes.TAKE,
    ]
    assert [image.length(each.b) for each in reading_channels[1:3]] == [len(AXIS)] * 2


def test_a_spectrum_that_runs_against_the_reference_has_a_value_and_a_doubt():
    spectra = soils(30, 7)
    np.testing.assert_allclose(MSC(MINERAL).fit(spectra.values).transform([3 - MINERAL])[0], MINERAL)
    calibration = onprobe.train(spectra, "analyte", {"steps": [{"op": "msc"}]})
    assert "scale" in onprobe.predict(calibration, [2 - spectra.values[0]]).flags[0]


def test_a_background_file_goes_through_the_earlier_steps(tmp_path):
    blanks, coated = soils(20, 9, most=0), soils(5, 8)
    saved(replace(blanks, values=10**-blanks.values), tmp_path / "blanks.csv")
    (tmp_path / "r.toml").write_text(
        'steps = [{op = "absorbance"}, {op = "range", start = 900}, {op = "eisc", background = "blanks.csv"}]'
    )
    found = onprobe.preprocess(replace(coated, values=10**-coated.values), tmp_path / "r.toml")
    kept = AXIS >= 900
    expected = EISC(background=blanks.values[:, kept], axis=AXIS[kept]).fit_transform(coated.values[:, kept])
    np.testing.assert_allclose(found.values, expected, atol=1e-9)


@pytest.mark.parametrize(
    ("steps", "message"),
    [
        ([{"op": "msc", "reference": 0.5}], "the reference is flat"),
        ([{"op": "msc", "reference": [1, 2]}], "has 2 values"),
        ([{"op": "msc", "reference": 10**-MINERAL}], "does not resemble"),
        ([{"op": "msc", "reference": as_file(mixtures(1))}], "has no channel at"),
        ([{"op": "emsc", "targets": SCALED}], "a target or an interferent"),
        ([{"op": "center"}, {"op": "msc"}], "mean spectrum is zero"),
        ([{"op": "emsc", "targets": {"axis": ["a"], "values": [[1]]}}], "must hold `axis` and `values`"),
        ([{"op": "emsc", "weights": -1}], "none below 0"),
        ([{"op": "emsc", "exclude": [[620, 4000]]}], "need more channels"),
        ([{"op": "emsc", "components": 2}], "those of `background`"),
        ([{"op": "emsc", "iterations": 2}], "robust = true"),
        ([{"op": "eisc", "background": BLANKS, "components": 20}], "too few for 20"),
        (
            [{"op": "savgol"}, {"op": "eisc", "targets": as_file(Spectra(ANALYTE, AXIS))}],
            "filter it in the same way",
        ),
    ],
)
def test_a_model_that_cannot_be_fitted_is_refused(steps, message):
    with pytest.raises(InputError, match=message):
        onprobe.preprocess(soils(5, 0), {"steps": steps})
