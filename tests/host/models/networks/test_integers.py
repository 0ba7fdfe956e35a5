"""A network in a table: its width, its budget, its flag, and the tests that a board must pass."""

import struct
import zlib
from dataclasses import replace

import numpy as np
import pytest
from sklearn.decomposition import PCA
from sklearn.neural_network import MLPRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import onprobe
import onprobe_edge
from engines import on_each_engine, readings
from networks import NETWORK_SHARE, compiled, curved, network, rms
from onprobe.compiler.compiling import draft
from onprobe.compiler.engine_gaps import LAYER, _intercept
from onprobe.probes.replays.recordings import read_frames
from onprobe.probes.replays.verdict import judge
from onprobe_edge.engine.batch import BatchEngine
from onprobe_edge.image import Image
from runtimes import need

UNSEEN = curved(0.4, 120, seed=1)


def layers(table):
    return [operation for operation in Image(table.data).operations() if operation.code == LAYER]


def surer(calibration, factor):
    """The same network, as if cross-validation had found it this much better."""
    target = calibration.targets[0]
    return replace(
        calibration, targets=[replace(target, rmse=target.rmse / factor, fitted_rmse=target.rmse / factor)]
    )


@on_each_engine
@pytest.mark.parametrize("settings", [{}, {"activation": "relu"}, {"activation": "sigmoid", "log10": True}])
def test_each_engine_keeps_the_budget_on_new_spectra(settings, engine):
    calibration, table = network(**settings), compiled(**settings)
    found, host = readings(table, UNSEEN.values, engine), onprobe.predict(calibration, UNSEEN)
    assert [layer.p for layer in layers(table)] == [127, 127]
    assert 0 < rms(found["y"] - host["y"]) < 0.6 * NETWORK_SHARE * calibration.targets[0].rmse
    assert np.mean(np.abs(found["y"] - onprobe.predict(table, UNSEEN)["y"]) < 1e-4) > 0.9


@pytest.mark.parametrize("log10", [False, True])
def test_the_interval_grows_with_the_rounding(log10):
    scale = np.log10 if log10 else np.asarray
    widths = [
        np.ptp(scale(onprobe.predict(model, UNSEEN).results[:, 0]), axis=1)
        for model in (compiled(log10=log10), network(log10=log10))
    ]
    growth = (
        np.median(widths[0] / widths[1]) - 1
    )  # a width that follows the value also moves with its rounding
    said = compiled(log10=log10).edge.description["network"]["growth"]
    assert said > 0
    assert said - 1e-4 < growth < said + 2e-3


@pytest.mark.parametrize(
    ("factor", "limits", "said"),
    [
        (1, [127] * 2, "8-bit activations;"),
        (10, [32767] * 2, "16-bit activations, because"),
        (300, [], "float32 act"),
    ],
)
def test_wider_activations_are_used_where_needed_and_said(cli, tmp_path, factor, limits, said):
    calibration = surer(network(), factor)
    calibration.save(tmp_path / "n.opc")
    assert said in cli("compile", tmp_path / "n.opc", "-o", tmp_path / "n.opt").stderr
    assert said in cli("inspect", tmp_path / "n.opt").stdout
    table = onprobe.load(tmp_path / "n.opt")
    assert [layer.p for layer in layers(table)] == limits
    moved = onprobe.predict(table, UNSEEN)["y"] - onprobe.predict(calibration, UNSEEN)["y"]
    assert rms(moved) < NETWORK_SHARE * calibration.targets[0].rmse
    assert draft(calibration).data == table.data


@on_each_engine
def test_clipping_is_flagged_even_without_t2(engine):
    table, mean = onprobe.CompiledTable(draft(network(), value_only=True).data), UNSEEN.values.mean(axis=0)
    spectra = mean + np.outer([1, 40], UNSEEN.values[0] - mean)
    assert ["clipped" in flags for flags in readings(table, spectra, engine).flags] == [False, True]


def with_weight(table, layer, at, weight):
    data = bytearray(table.data)
    struct.pack_into("b", data, Image(data).slot(layer.b).offset + at, weight)
    struct.pack_into("<I", data, 12, zlib.crc32(data[16:]))
    return bytes(data)


def verdict_on(engine, reference):
    frames = read_frames(compiled(), UNSEEN, "lines")
    found = onprobe.Predictions.from_batch(frames.ids, ["y"], engine.run_batch(frames.inputs))
    return judge(compiled(), frames, found, frames.predictions(reference), "a board", "the host"), found


@pytest.mark.parametrize("nudge", [0.02, -0.02])
def test_a_board_whose_inputs_round_the_other_way_passes(nudge):
    image = Image(compiled().data)
    _intercept(engine := BatchEngine(image), lambda x, limit: x + np.float32(nudge))
    for reference in compiled(), network():
        verdict, found = verdict_on(engine, reference)
        assert verdict.passed, str(verdict)
    assert (
        np.abs(found["y"] - onprobe.predict(compiled(), UNSEEN)["y"]).max() > 0.03 * network().targets[0].rmse
    )
    expected, tolerance, *_ = image.numbers(image.known_answers)
    assert (
        abs(engine.run_batch(np.array([list(image.numbers(image.known_input))])).results[0, 0, 0] - expected)
        < tolerance
    )
    assert tolerance < 0.011 * network().targets[0].rmse


@pytest.mark.parametrize("place", [0, 1])
def test_a_wrong_weight_fails(place):
    table, harmful = compiled(), 0
    layer, right = layers(table)[place], onprobe.predict(table, UNSEEN)["y"]
    for at, weight in enumerate(Image(table.data).numbers(layer.b)):
        engine = BatchEngine(Image(wrong := with_weight(table, layer, at, -weight)))
        harm = rms(engine.run_batch(UNSEEN.values).results[:, 0, 0] - right) / network().targets[0].rmse
        if harm > 0.02:
            assert not verdict_on(engine, table)[0].passed
        if harm > NETWORK_SHARE:
            harmful += 1
            with pytest.raises(onprobe_edge.TableError, match="known-answer"):
                onprobe_edge.load(wrong)
    assert harmful >= 3


def test_a_table_fails_against_another_calibration():
    assert not verdict_on(BatchEngine(Image(compiled().data)), network(seed=1, hidden=1))[0].passed


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(
    ("first", "settings", "count"),
    [
        (PCA(4, whiten=True), {"hidden_layer_sizes": (10, 6)}, 3),
        (PCA(4, whiten=True), {"hidden_layer_sizes": 6, "activation": "logistic"}, 2),
        (StandardScaler(), {"hidden_layer_sizes": 60, "activation": "tanh"}, 2),
        (PCA(4), {"hidden_layer_sizes": 3, "activation": "identity"}, 0),
    ],
)
def test_a_fitted_mlp_regressor_compiles(first, settings, count):
    spectra = curved(0.4)
    y = np.column_stack([spectra.numbers("y"), spectra.numbers("a") + spectra.numbers("y")])
    model = MLPRegressor(solver="lbfgs", alpha=0.3, max_iter=60, random_state=0, **settings)
    pipeline = make_pipeline(first, model).fit(spectra.values, y)
    table = onprobe.compile_pipeline(pipeline, spectra.axis, spectra.values, y, folds=3)
    errors = onprobe.predict(table, UNSEEN.values).results[:, :, 0] - pipeline.predict(UNSEEN.values)
    assert len(layers(table)) == count
    assert rms(errors / table.edge.description["rmse"]) < NETWORK_SHARE


@pytest.mark.parametrize("against", [None, network])
def test_a_replay_to_micropython_passes(against):
    need("micropython")
    verdict = onprobe.hil(compiled(), UNSEEN.rows(np.arange(30)), calibration=against and against()).verdict
    assert verdict.passed, str(verdict)
