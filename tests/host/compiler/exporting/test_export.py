"""Exports, run by the stock runtimes with none of our code between."""

import os
from dataclasses import replace
from functools import cache
from importlib import import_module

import numpy as np
import onnx
import onnxruntime
import pytest
from ai_edge_litert import interpreter, schema_py_generated

import onprobe
from networks import NETWORK_SHARE, curved, network, rms
from onprobe.calibration import Calibration, Target
from onprobe.calibration.outputs import conclude
from onprobe.compiler.exporting import onnx_file
from onprobe.graph import Tracer
from onprobe.simulation.uv import paper_design
from simulated import SAVGOL, SNV, mixtures, with_columns

SUFFIXES = {"onnxruntime": ".onnx", "litert": ".tflite", "micro": ".tflite"}
on_each_runtime = pytest.mark.parametrize("runtime", SUFFIXES)
in_each_format = pytest.mark.parametrize("suffix", [".onnx", ".tflite"])


def runner(path, runtime):
    if runtime == "onnxruntime":
        session = onnxruntime.InferenceSession(path)
        names = [given.name for given in session.get_inputs()]
        return lambda inputs: session.run(None, dict(zip(names, inputs, strict=True)))
    if runtime == "litert":
        model = interpreter.Interpreter(str(path))
        model.allocate_tensors()
        put = lambda x, at: model.set_tensor(model.get_input_details()[at]["index"], x)  # noqa: E731
        get = lambda at: model.get_tensor(model.get_output_details()[at]["index"])  # noqa: E731
    else:
        need = import_module if os.environ.get("CI", "").lower() == "true" else pytest.importorskip
        model = need("tflite_micro.python.tflite_micro.runtime").Interpreter.from_file(str(path))
        put, get = model.set_input, model.get_output

    def run(inputs):
        for at, x in enumerate(inputs):
            put(x, at)
        model.invoke()
        return [get(at) for at in range(6)]

    return run


def exported(calibration, inputs, runtime, folder):
    """`results`, T², Q and flags, as in a Batch."""
    onprobe.export(calibration, path := folder / f"x{SUFFIXES[runtime]}")
    run, channels = runner(path, runtime), len(calibration.axis)
    rows = [run([x[None, :channels], *x[channels:, None, None]]) for x in np.float32(inputs)]
    value, low, high, t2, q, flags = map(np.vstack, zip(*rows, strict=True))
    assert (value.dtype, flags.dtype) == (np.float32, np.int32)
    return np.stack([value, low, high], axis=2), t2[:, 0], q[:, 0], flags[:, 0]


def field(spectra):
    return replace(spectra, values=1.05 * np.roll(spectra.values, 1, axis=1) + 0.02)


def every_operation():
    x = Tracer(spectra := mixtures(30, 24)).spectrum
    x = (x - x.reduce("min") + 1).apply("log")[::-1].join(x[[1, 2, 9]].apply("tanh"), x.reduce("max"))
    x = (x / x.reduce("sumsq").apply("sqrt") - x.mean() * 0.5).apply("abs").clip(0.02, 0.2).apply("exp")
    best = x[[6, 12, 16]].derive("best", 6)
    assert np.ptp(best.values[:, 3])
    values = [x.dot(np.arange(28) % 5 - 2), best.dot(np.arange(6))]
    targets = [Target(name, "", False, 0.01, 0.01, 1, 1, -99, 99) for name in "uv"]
    recipe = {"steps": [], "model": {"kind": "test"}}
    return Calibration(conclude(values, targets, None, {}), spectra, [], targets, {}, recipe)


@cache
def case(name):
    """A calibration, and inputs that it has not seen."""
    spectra, unseen = mixtures(40, 60), mixtures(12, 60, seed=1)
    recipe = {"steps": [SAVGOL, SNV], "model": {"components": 4}}
    if name == "pls":
        return onprobe.train(spectra, ["a", "b"], recipe, log10=True, folds=3), unseen.values
    if name == "pds":
        master = onprobe.train(spectra, "a", recipe, folds=3)
        pds = onprobe.transfer(master, spectra, field(spectra), "pds", window=5, factors=2, components=4)
        return pds, field(unseen).values
    if name == "turbidity":
        return onprobe.train(paper_design(), "nitrate", "uv-nitrate", split="set"), paper_design(1).values
    if name == "operations":
        return every_operation(), mixtures(12, 24, seed=1).values
    warmth = np.linspace(10, 20, 40)
    spectra = with_columns(
        replace(spectra, values=10**-spectra.values), warmth=warmth, y=spectra.numbers("a") + warmth
    )
    steps = [
        {"op": "absorbance", "source": "reflectance"},
        {"op": "emsc"},
        {"op": "append", "columns": ["warmth"]},
    ]
    recipe = {"input": {"full_scale": 1.0}, "steps": steps, "model": {"components": 4}}
    return onprobe.train(spectra, "y", recipe, folds=3), np.column_stack(
        [10**-unseen.values, warmth[::3][:12]]
    )


@on_each_runtime
@pytest.mark.parametrize("name", ["pls", "pds", "turbidity", "operations", "extras"])
def test_an_export_agrees_with_the_host(name, runtime, tmp_path):
    calibration, inputs = case(name)
    (results, t2, q, flags), host = (
        exported(calibration, inputs, runtime, tmp_path),
        calibration.evaluate(inputs),
    )
    assert np.isfinite(results).all()
    for at, target in enumerate(calibration.targets):
        np.testing.assert_allclose(results[:, at], host.results[:, at], rtol=0, atol=0.01 * target.rmse)
    np.testing.assert_allclose([t2, q], [host.t2, host.q], rtol=0.02)
    assert flags.tolist() == host.flags.tolist()


@on_each_runtime
def test_bad_spectra_get_the_host_s_flags_and_no_value(runtime, tmp_path):
    calibration, good = case("extras")
    bad = np.tile(good[0], (11, 1))
    bad[:7, 20] = np.nan, np.inf, -np.inf, 0.0, -0.1, 1.0, 0.9 * good[0, 20]
    bad[7, :-1], bad[8, -1], bad[9, -1], bad[10, :-1] = 0.1, np.nan, 500, good[0, :-1] / 1e3
    (results, t2, q, flags), host = exported(calibration, bad, runtime, tmp_path), calibration.evaluate(bad)
    assert flags.tolist() == host.flags.tolist()
    assert len(set(flags)) > 5
    for found, due in (results, host.results), (t2, host.t2), (q, host.q):
        assert np.array_equal(np.isnan(found), np.isnan(due))


@on_each_runtime
@pytest.mark.parametrize(("activation", "surer"), [("tanh", 1), ("relu", 1), ("tanh", 10), ("relu", 10)])
def test_a_network_stays_quantized(activation, surer, runtime, tmp_path):
    calibration, unseen = network(activation=activation), curved(0, 60, seed=1).values
    rmse = calibration.targets[0].rmse / surer
    calibration = replace(calibration, targets=[replace(calibration.targets[0], rmse=rmse, fitted_rmse=rmse)])
    far, lost = 40 * unseen[0] - 39 * unseen.mean(axis=0), unseen[0] * np.nan
    results, _, _, flags = exported(calibration, [*unseen, far, lost], runtime, tmp_path)
    assert rms(results[:-2, 0, 0] - calibration.evaluate(unseen).results[:, 0, 0]) < NETWORK_SHARE * rmse
    assert np.flatnonzero(flags & 1 << 17).tolist() == [60]
    assert np.isnan(results[-1]).all()
    if runtime == "onnxruntime":
        graph = onnx.load(tmp_path / "x.onnx").graph
        assert [list(x.dims) for x in graph.initializer if x.data_type == onnx.TensorProto.INT8] == [
            [4, 8],
            [8, 1],
        ]
        assert any(node.op_type == "MatMulInteger" for node in graph.node) == (surer == 1)
    else:
        graph = schema_py_generated.ModelT.InitFromPackedBuf((tmp_path / "x.tflite").read_bytes()).subgraphs[
            0
        ]
        kinds = [[graph.tensors[at].type for at in step.inputs[:2]] for step in graph.operators]
        int8, int16 = schema_py_generated.TensorType.INT8, schema_py_generated.TensorType.INT16
        assert kinds.count([int16, int8]) == (1 if surer == 1 else 2)


@in_each_format
def test_bands_and_kernels_stay_small(suffix, tmp_path):
    spectra = mixtures(30, 600)
    master = onprobe.train(spectra, "a", {"steps": [SAVGOL, SNV], "model": {"components": 3}}, folds=2)
    pds = onprobe.transfer(master, spectra, field(spectra), "pds", window=5, factors=2, components=3)
    onprobe.export(pds, tmp_path / f"x{suffix}")
    assert (tmp_path / f"x{suffix}").stat().st_size < 600 * 600 * 4 / 15


@in_each_format
def test_the_command_writes_the_same_bytes_twice(cli, suffix, tmp_path):
    network().save(tmp_path / "n.opc")
    assert "Verified on" in cli("export", tmp_path / "n.opc", "-o", tmp_path / f"a{suffix}").stderr
    onprobe.export(network(), tmp_path / f"b{suffix}")
    assert (tmp_path / f"a{suffix}").read_bytes() == (tmp_path / f"b{suffix}").read_bytes()
    cli("export", tmp_path / "n.opc", "--value-only", "-o", tmp_path / f"c{suffix}")
    outputs = runner(tmp_path / f"c{suffix}", "litert" if suffix == ".tflite" else "onnxruntime")(
        [np.float32(network().inputs[:1])]
    )
    assert [bool(np.isnan(x).all()) for x in outputs] == [False] * 3 + [True] * 2 + [False]


@in_each_format
@pytest.mark.parametrize(
    ("name", "step"), [("hull", {"op": "hull_baseline"}), ("robust", {"op": "emsc", "robust": True})]
)
def test_what_a_format_cannot_express_is_refused_by_name(name, step, suffix, tmp_path):
    calibration = onprobe.train(mixtures(20, 30), "a", {"steps": [step], "model": {"components": 2}}, folds=2)
    with pytest.raises(onprobe.InputError, match=f"'{name}' .* cannot be exported to (ONNX|TFLite)"):
        onprobe.export(calibration, tmp_path / f"x{suffix}")
    assert not list(tmp_path.iterdir())


def test_a_wrong_translation_is_caught_before_writing(monkeypatch, tmp_path):
    monkeypatch.setitem(onnx_file.SIMPLE, "divide", "Mul")
    with pytest.raises(onprobe.CheckFailed, match="over the error budget"):
        onprobe.export(case("pls")[0], tmp_path / "x.onnx")
    assert not list(tmp_path.iterdir())


def test_an_unknown_suffix_and_a_missing_extra_are_explained(monkeypatch, tmp_path):
    with pytest.raises(onprobe.InputError, match=r"\.onnx or \.tflite"):
        onprobe.export(network(), tmp_path / "x.pb")
    monkeypatch.setattr("onprobe.compiler.exporting.exports.find_spec", lambda name: None)
    with pytest.raises(onprobe.InputError, match=r"onprobe\[export\]"):
        onprobe.export(network(), tmp_path / "x.onnx")
