from dataclasses import replace

import numpy as np
import pytest

import onprobe
import onprobe_hil
from engines import assert_agrees, on_each_engine
from onprobe import CheckFailed, InputError, Spectra
from onprobe.compiler.program import Weights
from onprobe.compiler.rounding import round_weights
from onprobe_edge.image import Image
from onprobe_shared import layout, opcodes
from simulated import SAVGOL, SNV, mixtures

SPECTRA, UNSEEN = mixtures(), mixtures(40, seed=1)
RANGE = {"op": "range", "start": 1120, "stop": 1320}
CASES = {
    "plain": ("a", {}, {}),
    "one component": ("c", {"steps": [SAVGOL], "model": {"components": 1}}, {}),
    "pcr": ("a", {"steps": [RANGE, SNV, SAVGOL], "model": {"kind": "pcr"}}, {}),
    "second derivative": ("a", {"steps": [{**SAVGOL, "deriv": 2}, SNV]}, {}),
    "log10": ("a", {"steps": [SAVGOL]}, {"log10": True}),
    "several": (["a", "b", "c"], {"steps": [SAVGOL]}, {}),
    "joint": (["a", "b"], {"model": {"joint": True}}, {"log10": True}),
    "as many factors as channels": (
        "a",
        {"steps": [{**RANGE, "start": 1170, "stop": 1174}], "model": {"components": 3}},
        {},
    ),
    "one channel": ("a", {"steps": [{**RANGE, "start": 1170, "stop": 1170}]}, {}),
}


def operations(table):
    return [opcodes.NAMES[operation.code] for operation in Image(table.data).operations()]


@pytest.fixture(scope="module", params=CASES)
def calibration(request):
    target, recipe, options = CASES[request.param]
    return onprobe.train(SPECTRA, target, recipe or {"steps": []}, **options)


@pytest.fixture(scope="module", params=[False, True], ids=["diagnostics", "value only"])
def table(request, calibration):
    return onprobe.compile(calibration, value_only=request.param)


@on_each_engine
def test_unseen_spectra_stay_within_the_budget(calibration, table, engine):
    assert_agrees(calibration, table, UNSEEN.values, engine)


def test_linear_steps_fold_into_one_vector_over_the_channels_used():
    calibration = onprobe.train(SPECTRA, "a", {"steps": [RANGE, {**SAVGOL, "deriv": 0}, SAVGOL]})
    table = onprobe.compile(calibration, value_only=True)
    guards = ["take", "reduce", "subtract", "reduce", "check", "matrix", "reduce", "check"]
    assert operations(table) == ["take", "screen", "matrix", "check", *guards, "add"]
    image = Image(table.data)
    assert image.length(list(image.operations())[2].b) == 101


def test_the_same_bytes_twice_and_with_or_without_micropython(tmp_path, monkeypatch):
    calibration = onprobe.train(SPECTRA, "a", {"steps": [SAVGOL, SNV]})
    first = onprobe.compile(calibration).data
    calibration.save(tmp_path / "a.opc")
    monkeypatch.setattr(onprobe_hil, "available", lambda runtime: False)
    assert onprobe.compile(tmp_path / "a.opc").data == first


def test_a_looser_budget_takes_narrower_weights():
    calibration = onprobe.train(mixtures(channels=400, noise=3e-3), "a", {"model": {"components": 6}})
    tables = [onprobe.compile(calibration, value_only=True, budget=budget) for budget in (1, 0.003)]
    kinds = [Image(table.data).slot(list(Image(table.data).operations())[1].b).kind for table in tables]
    assert kinds == [layout.INT8, layout.INT16]


def test_rounding_errors_cancel_on_unseen_spectra():
    weights = Weights(np.random.default_rng(0).normal(size=(8, 120)), SPECTRA.values)
    rounded = round_weights(weights, layout.INT8)
    steps = 2.0**rounded.exponent * rounded.row_scales[:, None]
    shaped, plain = (
        np.abs(UNSEEN.values @ (integers * steps - weights.matrix).T).max()
        for integers in (rounded.integers, np.rint(weights.matrix / steps))
    )
    assert shaped < plain / 5


def unlike_channels(levels, spreads, coefficients, noise):
    rng = np.random.default_rng(0)
    deviations = rng.normal(size=(600, len(levels))) * spreads
    y = deviations @ coefficients + rng.normal(0, noise, 600)
    spectra = Spectra(levels + deviations, np.arange(len(levels)), properties={"y": y})
    return onprobe.train(spectra, "y", {"model": {"components": len(levels)}})


@on_each_engine
@pytest.mark.parametrize(
    "case",
    [
        ([5, 5, 5], [100, 0.01, 1], [0.002254, 40.88, 0], 0.003),
        ([30000, 30000, 0.001, 0.001], [0.01, 0.01, 1e-4, 1e-4], [0, 0, 1e4, -5e3], 0.05),
    ],
    ids=["coefficients", "levels"],
)
def test_numbers_of_very_different_sizes_keep_the_budget(case, engine):
    calibration = unlike_channels(*case)
    assert_agrees(calibration, onprobe.compile(calibration, value_only=True), calibration.inputs, engine)


def test_a_signal_below_float32_is_refused_with_the_reason():
    calibration = unlike_channels([30000, 0.001, 0.001], [0.01, 1e-4, 1e-4], [100, 1e4, 1e4], 0.01)
    with pytest.raises(CheckFailed, match=r"over the error budget.*7 digits"):
        onprobe.compile(calibration)


@on_each_engine
def test_a_perfect_fit_compiles(engine):
    calibration = unlike_channels([1, 1, 1], [1, 1, 1], [1, 2, 3], 0)
    found = assert_agrees(
        replace(calibration, targets=[replace(calibration.targets[0], rmse=0.004)]),
        onprobe.compile(calibration),
        calibration.inputs,
        engine,
    )
    assert (found.results[:, 0, 1] < calibration.details["references"][:, 0]).all()


def test_verification_fails_when_the_runtime_is_wrong(monkeypatch):
    calibration = onprobe.train(SPECTRA, "a", {"model": {"components": 4}})
    real = onprobe_hil.predict
    monkeypatch.setattr(onprobe_hil, "available", lambda runtime: True)
    monkeypatch.setattr(onprobe_hil, "predict", lambda table, inputs, _: real(table, inputs * 1.01, "numpy"))
    with pytest.raises(CheckFailed, match="micropython runtime"):
        onprobe.compile(calibration)


def test_boards():
    calibration = onprobe.train(mixtures(60, 1200), "a", {"steps": [SAVGOL], "model": {"components": 30}})
    assert onprobe.compile(calibration, board="Pico_2W").data == onprobe.compile(calibration).data
    with pytest.raises(CheckFailed, match=r"will not fit pyboard.*Compile with --value-only"):
        onprobe.compile(calibration, board="pyboard")
    assert len(onprobe.compile(calibration, board="pyboard", value_only=True)) < 8000
    with pytest.raises(CheckFailed, match="No table fits there"):
        onprobe.compile(calibration, board="samd21")
    with pytest.raises(InputError, match="did you mean 'pico'"):
        onprobe.compile(calibration, board="picco")


def test_more_channels_than_an_accumulator_can_take_are_refused():
    with pytest.raises(InputError, match="at most 16384"):
        onprobe.compile(onprobe.train(mixtures(8, 16385), "a", {"model": {"components": 1}}))
