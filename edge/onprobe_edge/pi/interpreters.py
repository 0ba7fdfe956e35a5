"""Run an ONNX or a TFLite model on a Pi, with whichever runtime is installed."""

from importlib import import_module
from importlib.util import find_spec
from math import prod
from typing import Any

import numpy as np

from onprobe_edge.image import TableError

LITERT_PACKAGES = ("ai_edge_litert", "tflite_runtime")
ONNX_TYPES = {"tensor(float)": np.float32, "tensor(double)": np.float64, "tensor(float16)": np.float16}


class Interpreter:
    """`sizes` has the count of numbers in each input. `clipped` tells of the latest run's quantized inputs."""

    name: str
    sizes: list[int]
    clipped = False

    def run(self, inputs: list[np.ndarray]) -> list[np.ndarray]:
        """Flat inputs give flat outputs, as real numbers."""
        raise NotImplementedError


def interpreter_for(data: bytes) -> Interpreter:
    """Raises TableError if the model cannot be run here."""
    kind = _LiteRT if data[4:8] == b"TFL3" else _Onnx
    try:
        return kind(data)
    except (TableError, MemoryError):
        raise
    except Exception as error:  # noqa: BLE001  (onnxruntime's errors have no other base)
        raise TableError(f"this is not an ONNX or TFLite model that can be run here: {error}")


class _Onnx(Interpreter):
    name = "onnxruntime"

    def __init__(self, data: bytes) -> None:
        if find_spec("onnxruntime") is None:
            raise TableError("an ONNX model needs onnxruntime; run: pip install onnxruntime")
        runtime = import_module("onnxruntime")
        options = runtime.SessionOptions()
        options.intra_op_num_threads, options.log_severity_level = 1, 4  # errors are raised anyway
        self._session = runtime.InferenceSession(data, options, providers=["CPUExecutionProvider"])
        self._inputs = []
        for given in self._session.get_inputs():
            if given.type not in ONNX_TYPES:
                raise TableError(f"the model's input {given.name} must be of floats, not {given.type}")
            shape = [size if isinstance(size, int) else 1 for size in given.shape]  # a batch of one
            self._inputs.append((given.name, shape, ONNX_TYPES[given.type]))
        self.sizes = [prod(shape) for _, shape, _ in self._inputs]

    def run(self, inputs: list[np.ndarray]) -> list[np.ndarray]:
        feed = {name: x.astype(dtype).reshape(shape) for (name, shape, dtype), x in zip(self._inputs, inputs)}
        return [np.ravel(output) for output in self._session.run(None, feed)]


class _LiteRT(Interpreter):
    def __init__(self, data: bytes) -> None:
        package = next(filter(find_spec, LITERT_PACKAGES), None)
        if package is None:
            raise TableError("a TFLite model needs LiteRT or tflite_runtime; run: pip install ai-edge-litert")
        self.name = package.removeprefix("ai_edge_")
        self._model = model = import_module(f"{package}.interpreter").Interpreter(model_content=data)
        model.allocate_tensors()
        self._inputs, self._outputs = model.get_input_details(), model.get_output_details()
        self.sizes = [int(prod(given["shape"])) for given in self._inputs]

    def run(self, inputs: list[np.ndarray]) -> list[np.ndarray]:
        self.clipped = False
        for given, x in zip(self._inputs, inputs):
            step, zero = given["quantization"]
            if step:
                limits, exact = np.iinfo(given["dtype"]), np.rint(x / step) + zero
                x = np.clip(exact, limits.min, limits.max)
                self.clipped |= bool((x != exact).any())
            self._model.set_tensor(given["index"], x.astype(given["dtype"]).reshape(given["shape"]))
        self._model.invoke()
        return list(map(self._output, self._outputs))

    def _output(self, details: dict[str, Any]) -> np.ndarray:
        (step, zero), numbers = details["quantization"], self._model.get_tensor(details["index"]).ravel()
        return (numbers.astype(float) - zero) * step if step else numbers
