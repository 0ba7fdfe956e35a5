"""Exports, and networks of the user's own, behind the interface of a table."""

import csv
import io
import sys
import types
from functools import cache

import flatbuffers
import numpy as np
import pytest
from ai_edge_litert import interpreter
from ai_edge_litert import schema_py_generated as schema
from onnx import TensorProto, helper, numpy_helper
from scipy.signal import savgol_filter

import onprobe
from onprobe_edge import AxisError, TableError
from onprobe_edge.exported import load_export
from onprobe_edge.own_network import OwnNetwork
from onprobe_edge.pi import interpreters
from replays import as_lines
from services import streaming
from simulated import SAVGOL, SNV, mixtures

SPECTRA = mixtures(40, 40)
SLOPES = savgol_filter(SPECTRA.values, 11, 2, 1)[:, 5:-5]
FEATURES = (SLOPES - SLOPES.mean(axis=1, keepdims=True)) / SLOPES.std(axis=1, ddof=1, keepdims=True)
WEIGHTS = np.random.default_rng(0).integers(-100, 100, (1, 30)) / 1000


@cache
def calibration():
    return onprobe.train(SPECTRA, "a", {"steps": [SAVGOL, SNV], "model": {"components": 3}}, folds=3)


@cache
def front():
    return onprobe.compile(calibration(), features=True).data


@pytest.fixture(scope="module", params=[".onnx", ".tflite"])
def export(request, tmp_path_factory):
    onprobe.export(calibration(), path := tmp_path_factory.mktemp("export") / f"x{request.param}")
    return path


def own_onnx(weights=WEIGHTS, bias=3.0):
    ends = [
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, ["batch", size])]
        for name, size in zip("yx", weights.shape, strict=True)
    ]
    arrays = [numpy_helper.from_array(np.float32(x), name) for x, name in ((weights, "w"), ([bias], "b"))]
    graph = helper.make_graph(
        [helper.make_node("Gemm", list("xwb"), ["y"], transB=1)], "own", *ends[::-1], arrays
    )
    return helper.make_model(
        graph, ir_version=8, opset_imports=[helper.make_opsetid("", 13)]
    ).SerializeToString()


def own_int8_tflite(step):
    """WEIGHTS @ x, with int8 at both ends."""
    tensors = [
        schema.TensorT(
            shape, schema.TensorType.INT8, buffer, quantization=schema.QuantizationParametersT(**scales)
        )
        for shape, buffer, scales in (
            ([1, 30], 0, {"scale": [step], "zeroPoint": [3]}),
            ([1, 30], 1, {"scale": [0.001], "zeroPoint": [0]}),
            ([1, 1], 0, {"scale": [0.01], "zeroPoint": [-5]}),
        )
    ]
    options = schema.BuiltinOptions.FullyConnectedOptions, schema.FullyConnectedOptionsT()
    graph = schema.SubGraphT(tensors, [0], [2], [schema.OperatorT(0, [0, 1, -1], [2], *options)])
    code = schema.BuiltinOperator.FULLY_CONNECTED
    buffers = [schema.BufferT(), schema.BufferT(np.int8(np.rint(WEIGHTS[0] * 1000)).view(np.uint8))]
    model = schema.ModelT(3, [schema.OperatorCodeT(code, builtinCode=code)], [graph], buffers=buffers)
    builder = flatbuffers.Builder()
    builder.Finish(model.Pack(builder), file_identifier=b"TFL3")
    return bytes(builder.Output())


def test_an_export_reads_as_a_table_does(export):
    loaded, host = load_export(export), onprobe.predict(calibration(), SPECTRA)
    reading = loaded.predict(SPECTRA.values[0].tolist(), axis=SPECTRA.axis)
    assert (loaded.targets, loaded.channels, reading.flags) == (["a"], 40, host.flags[0])
    np.testing.assert_allclose(reading[:5], [*host.results[0, 0], host.t2[0], host.q[0]], rtol=1e-3)
    np.testing.assert_allclose(loaded.predict_batch(SPECTRA.values).results, host.results, atol=1e-3)
    assert loaded.predict([0.1] * 40)[:6] == (None,) * 5 + (("flat",),)
    for wrong in {"spectrum": np.ones(80)}, {"spectrum": np.ones(40), "axis": SPECTRA.axis + 1}:
        with pytest.raises(AxisError):
            loaded.predict(**wrong)


def test_a_damaged_newer_or_foreign_model_is_refused(export):
    data = export.read_bytes()
    tap = np.float32(5 / 110).tobytes()  # of the derivative
    for wrong, reason in (
        (data[: len(data) // 2], "not an ONNX or TFLite model"),
        (data.replace(b'"onprobe_export":1', b'"onprobe_export":2'), "version 2 .* version 1"),
        (data.replace(b'"known_input"', b'"known_inpuT"'), "damaged"),
        (data.replace(tap, np.float32(0.5).tobytes()), "known-answer"),
        (own_onnx(), "--network"),
    ):
        with pytest.raises(TableError, match=reason):
            load_export(wrong)


def test_tflite_runtime_is_used_where_it_is_what_is_installed(monkeypatch):
    monkeypatch.setitem(sys.modules, "tflite_runtime", types.ModuleType("tflite_runtime"))
    monkeypatch.setitem(sys.modules, "tflite_runtime.interpreter", interpreter)  # LiteRT stands in for it
    monkeypatch.setattr(interpreters, "find_spec", lambda name: name == "tflite_runtime" or None)
    assert OwnNetwork(front(), own_int8_tflite(0.02)).engine == "tflite_runtime"
    with pytest.raises(TableError, match="pip install onnxruntime"):
        OwnNetwork(front(), own_onnx())


def test_a_network_of_one_s_own_gets_the_preprocessed_spectrum():
    own, host = OwnNetwork(front(), own_onnx(), [0.5]), onprobe.predict(calibration(), SPECTRA)
    found = own.predict_batch(SPECTRA.values)
    np.testing.assert_allclose(found.results[:, 0], FEATURES @ WEIGHTS.T + [3, 2.5, 3.5], atol=1e-4)
    np.testing.assert_allclose([found.t2, found.q], [host.t2, host.q], rtol=1e-2)
    assert own.predict([0.1] * 40).flags == ("flat",)
    assert "q" in own.predict(SPECTRA.values[0] + 0.5 * (np.arange(40) == 20)).flags
    reading = OwnNetwork(front(), own_onnx(bias=50)).predict(SPECTRA.values[0])
    assert (reading.low, reading.high, reading.flags) == (None, None, ("range",))


def test_a_quantized_network_s_input_is_scaled_and_its_clipping_flagged():
    reading = OwnNetwork(front(), own_int8_tflite(0.025)).predict(SPECTRA.values[0])
    assert reading.value == pytest.approx((FEATURES @ WEIGHTS[0])[0], abs=0.02)
    assert "clipped" not in reading.flags
    assert "clipped" in OwnNetwork(front(), own_int8_tflite(0.005)).predict(SPECTRA.values[0]).flags


@pytest.mark.parametrize(
    ("network", "reason"),
    [
        (own_onnx(np.ones((1, 40))), "takes 40 numbers, and the table's preprocessing gives 30"),
        (own_onnx(np.ones((2, 30))), "gives 2 values"),
        (own_onnx(bias=np.nan), "no number"),
        (b"id,1100\n", "not an ONNX or TFLite model"),
    ],
    ids=["inputs", "outputs", "nan", "text"],
)
def test_a_network_that_does_not_fit_is_refused_at_the_start(network, reason):
    with pytest.raises(TableError, match=reason):
        OwnNetwork(front(), network)


def measured(cli, *arguments):
    with streaming(as_lines(SPECTRA.values[:1])) as port:
        return list(csv.DictReader(io.StringIO(cli("run", *arguments, "--port", port, "--count", 2).stdout)))[
            -1
        ]


def test_run_measures_with_an_export(cli, export):
    assert float(measured(cli, export)["a"]) == pytest.approx(
        onprobe.predict(calibration(), SPECTRA)["a"][0], abs=1e-3
    )


def test_run_puts_a_network_behind_a_table(cli, tmp_path):
    calibration().save(tmp_path / "a.opc")
    (own := tmp_path / "own.onnx").write_bytes(own_onnx())
    cli("compile", tmp_path / "a.opc", "-o", table := tmp_path / "a.opt")
    assert "--features" in cli("run", table, "--network", own, "--port", tmp_path / "port", status=2).stderr
    cli("compile", tmp_path / "a.opc", "--features", "-o", table)
    row = measured(cli, table, "--network", own)
    assert (float(row["a"]), row["a_low"]) == (pytest.approx(3 + (FEATURES @ WEIGHTS[0])[0], abs=1e-3), "")
    row = measured(cli, table, "--network", own, "--half-width", 0.25)
    assert float(row["a_high"]) - float(row["a"]) == pytest.approx(0.25, abs=1e-5)
    refused = cli(
        "run",
        table,
        "--network",
        own,
        "--port",
        tmp_path / "port",
        "--link",
        tmp_path / "link",
        "--log",
        tmp_path,
        status=2,
    )
    assert "--link" in refused.stderr
