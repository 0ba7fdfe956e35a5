"""Write tensor operations as an ONNX model."""

from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

from onprobe.compiler.exporting.tensors import FLOAT, INT, Model, Tensor
from onprobe_shared.opcodes import RELU

OPSET, IR_VERSION = 13, 7  # of 2020, so that an old runtime on a Pi reads them
SIMPLE = {
    "add": "Add", "subtract": "Sub", "multiply": "Mul", "divide": "Div", "maximum": "Max", "minimum": "Min",
    "log": "Log", "exp": "Exp", "sqrt": "Sqrt", "abs": "Abs", "tanh": "Tanh",
    "at_least": "GreaterOrEqual", "at_most": "LessOrEqual", "and": "And", "not": "Not", "where": "Where",
    "gather": "Gather", "expand": "MatMul",
}  # fmt: skip


def write(model: Model, description: str) -> bytes:
    writer = _Writer()
    names = {tensor: name for name, tensor in model.inputs.items()}
    for tensor in model.steps:
        names[tensor] = writer.translate(tensor, *(names[source] for source in tensor.inputs))
    writer.nodes += [helper.make_node("Identity", [names[x]], [name]) for name, x in model.outputs.items()]
    inputs, outputs = (
        [helper.make_tensor_value_info(name, _type(x.dtype), x.shape) for name, x in ends.items()]
        for ends in (model.inputs, model.outputs)
    )
    graph = helper.make_graph(writer.nodes, "onprobe", inputs, outputs, list(writer.constants.values()))
    written = helper.make_model(
        graph, producer_name="onprobe", ir_version=IR_VERSION, opset_imports=[helper.make_opsetid("", OPSET)]
    )
    helper.set_model_props(written, {"onprobe": description})
    onnx.checker.check_model(written, full_check=True)
    return bytes(written.SerializeToString(deterministic=True))


def _type(dtype: Any) -> int:
    return helper.np_dtype_to_tensor_dtype(np.dtype(dtype))


class _Writer:
    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: dict[tuple[Any, ...], onnx.TensorProto] = {}

    def constant(self, numbers: Any, dtype: Any) -> str:
        array = np.asarray(numbers, dtype)
        key = (array.dtype, array.shape, array.tobytes())
        if key not in self.constants:
            self.constants[key] = numpy_helper.from_array(array, f"c{len(self.constants)}")
        return self.constants[key].name

    def node(self, kind: str, *inputs: str, **attributes: Any) -> str:
        name = f"n{len(self.nodes)}"
        self.nodes.append(helper.make_node(kind, inputs, [name], **attributes))
        return name

    def cast(self, x: str, dtype: Any) -> str:
        return self.node("Cast", x, to=_type(dtype))

    def reshape(self, x: str, shape: tuple[int, ...]) -> str:
        return self.node("Reshape", x, self.constant(shape, np.int64))

    def translate(self, tensor: Tensor, *inputs: str) -> str:
        match tensor.op:
            case "constant":
                return self.constant(tensor.settings["array"], tensor.dtype)
            case "to_int":
                return self.cast(inputs[0], INT)
            case "reshape":
                return self.reshape(inputs[0], tensor.shape)
            case "join":
                return self.node("Concat", *inputs, axis=1)
            case "slice":
                start = tensor.settings["start"]
                bounds = (self.constant([at], np.int64) for at in (start, start + tensor.size, 1))
                return self.node("Slice", *inputs, *bounds)
            case "sum":
                return self.node("ReduceSum", *inputs, self.constant([1], np.int64))
            case "max":
                return self.node("ReduceMax", *inputs, axes=[1])
            case "dense":
                return self.node("Gemm", *inputs, transB=1)
            case "kernel":
                return self.reshape(
                    self.node("Conv", *(self.reshape(x, (1, 1, -1)) for x in inputs)), tensor.shape
                )
            case "layer":
                return self.layer(inputs[0], **tensor.settings)
        return self.node(SIMPLE[tensor.op], *inputs)

    def layer(
        self,
        x: str,
        weights: np.ndarray,
        terms: np.ndarray,
        mode: int,
        curve: np.ndarray | None,
        most_in: int,
        most_out: int,
    ) -> str:
        """The table's own integer arithmetic."""
        node, (bias, divisor) = self.node, terms.T

        def whole(numbers: Any) -> str:
            return self.constant(numbers, INT)

        def divided(size: str, by: Any) -> str:
            return node("Div", node("Add", size, whole(by // 2)), whole(by))

        x = node("Round", node("Clip", x, self.constant(-most_in, FLOAT), self.constant(most_in, FLOAT)))
        matrix = self.constant(weights.T, np.int8)
        if most_in <= np.iinfo(np.int8).max:
            total = node("MatMulInteger", self.cast(x, np.int8), matrix)
        else:
            total = node("MatMul", self.cast(x, INT), self.cast(matrix, INT))
        total = node("Add", total, whole(bias))
        total = node("Max", total, whole(0)) if mode == RELU else total
        # The sums of a spectrum that is not finite are arbitrary, and must still index the curve.
        size = node("Clip", divided(node("Abs", total), divisor), whole(0), whole(most_out))
        if curve is not None:
            span = (most_out + 1) // (len(curve) - 1)
            place, points = node("Div", size, whole(span)), self.cast(self.constant(curve, np.int16), INT)
            left, right = (node("Gather", points, at) for at in (place, node("Add", place, whole(1))))
            rise = node("Mul", node("Sub", right, left), node("Mod", size, whole(span)))
            size = divided(node("Add", node("Mul", left, whole(span)), rise), span)
        return self.cast(node("Mul", size, node("Sign", total)), FLOAT)
