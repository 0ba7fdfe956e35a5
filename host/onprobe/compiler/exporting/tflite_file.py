"""Write tensor operations as a TFLite flatbuffer, in operators that TFLite Micro has too."""

from typing import Any

import flatbuffers
import numpy as np
from ai_edge_litert import schema_py_generated as schema

from onprobe.compiler.exporting.tensors import FLOAT, INT, Model, Tensor
from onprobe.compiler.layers import TANH_STEPS
from onprobe_shared.opcodes import CURVE, RELU

SCHEMA_VERSION, ALIGNMENT = 3, 16
# Each operator, and the table of options that it carries.
SIMPLE = {
    "add": ("ADD", "Add"), "subtract": ("SUB", "Sub"), "multiply": ("MUL", "Mul"), "divide": ("DIV", "Div"),
    "maximum": ("MAXIMUM", ""), "minimum": ("MINIMUM", ""),
    "log": ("LOG", ""), "exp": ("EXP", ""), "sqrt": ("SQRT", ""), "abs": ("ABS", ""), "tanh": ("TANH", ""),
    "at_least": ("GREATER_EQUAL", ""), "at_most": ("LESS_EQUAL", ""), "and": ("LOGICAL_AND", ""),
    "not": ("LOGICAL_NOT", ""), "where": ("SELECT_V2", ""), "to_int": ("CAST", ""),
    "gather": ("GATHER", "Gather"),
}  # fmt: skip


def write(model: Model, description: str) -> bytes:
    writer = _Writer()
    places = {tensor: writer.tensor(tensor.shape, FLOAT) for tensor in model.inputs.values()}
    steps = model.steps
    in_floats = {source for tensor in steps if tensor.op != "layer" for source in tensor.inputs}
    integers: dict[Tensor, int] = {}
    for tensor in steps:
        if tensor.op != "layer":
            places[tensor] = writer.translate(tensor, *(places[source] for source in tensor.inputs))
            continue
        source = tensor.inputs[0]
        integers[tensor] = writer.layer(
            (integers if source in integers else places)[source], **tensor.settings
        )
        if tensor in in_floats:  # never a curve's, so its scale is 1
            places[tensor] = writer.operator(
                "DEQUANTIZE", [integers[tensor]], writer.tensor(tensor.shape, FLOAT)
            )
    for name, tensor in (*model.inputs.items(), *model.outputs.items()):
        writer.tensors[places[tensor]].name = name

    inputs, outputs = ([places[x] for x in ends.values()] for ends in (model.inputs, model.outputs))
    graph = schema.SubGraphT(
        tensors=writer.tensors, inputs=inputs, outputs=outputs, operators=writer.operators
    )
    about = schema.MetadataT(name="onprobe", buffer=writer.buffer(description.encode()))
    codes = [
        schema.OperatorCodeT(deprecatedBuiltinCode=min(code, 127), builtinCode=code) for code in writer.codes
    ]
    written = schema.ModelT(
        version=SCHEMA_VERSION,
        operatorCodes=codes,
        subgraphs=[graph],
        description="onprobe",
        buffers=[
            schema.BufferT(),
            *(_Aligned(data=np.frombuffer(data, np.uint8)) for data in writer.buffers),
        ],
        metadata=[about],
    )
    builder = flatbuffers.Builder()
    builder.Finish(written.Pack(builder), file_identifier=b"TFL3")
    return bytes(builder.Output())


class _Aligned(schema.BufferT):
    """A microcontroller reads the arrays in place."""

    def Pack(self, builder: Any) -> Any:
        builder.Prep(ALIGNMENT, len(self.data))
        return super().Pack(builder)


class _Writer:
    """A tensor is known by its place in `tensors`."""

    def __init__(self) -> None:
        self.tensors: list[Any] = []
        self.operators: list[Any] = []
        self.buffers: dict[bytes, int] = {}
        self.codes: dict[int, int] = {}

    def buffer(self, data: bytes) -> int:
        return self.buffers.setdefault(data, len(self.buffers) + 1)  # the first is empty, by convention

    def tensor(self, shape: Any, dtype: Any, scale: Any = None, buffer: int = 0) -> int:
        kind = getattr(schema.TensorType, np.dtype(dtype).name.upper())
        made = schema.TensorT(shape=list(shape), type=kind, buffer=buffer, name=f"n{len(self.tensors)}")
        if scale is not None:
            scales = np.atleast_1d(scale).tolist()
            made.quantization = schema.QuantizationParametersT(scale=scales, zeroPoint=[0] * len(scales))
        self.tensors.append(made)
        return len(self.tensors) - 1

    def constant(self, numbers: Any, dtype: Any, scale: Any = None) -> int:
        array = np.asarray(numbers, np.dtype(dtype).newbyteorder("<"))
        return self.tensor(array.shape, dtype, scale, self.buffer(array.tobytes()))

    def operator(self, name: str, inputs: list[int], output: int, options: str = "", **fields: Any) -> int:
        code = self.codes.setdefault(getattr(schema.BuiltinOperator, name), len(self.codes))
        made = schema.OperatorT(opcodeIndex=code, inputs=inputs, outputs=[output])
        if options:
            made.builtinOptionsType = getattr(schema.BuiltinOptions, f"{options}Options")
            made.builtinOptions = getattr(schema, f"{options}OptionsT")(**fields)
        self.operators.append(made)
        return output

    def reshape(self, x: int, shape: tuple[int, ...]) -> int:
        return self.operator("RESHAPE", [x, self.constant(shape, INT)], self.tensor(shape, FLOAT))

    def translate(self, tensor: Tensor, *inputs: int) -> int:
        def operator(name: str, *others: int, options: str = "", **fields: Any) -> int:
            return self.operator(
                name, [*inputs, *others], self.tensor(tensor.shape, tensor.dtype), options, **fields
            )

        match tensor.op:
            case "constant":
                return self.constant(tensor.settings["array"], tensor.dtype)
            case "reshape":
                return self.reshape(inputs[0], tensor.shape)
            case "join":
                return operator("CONCATENATION", options="Concatenation", axis=1)
            case "slice":
                start = self.constant([0, tensor.settings["start"]], INT)
                return operator("SLICE", start, self.constant(tensor.shape, INT))
            case "sum" | "max":
                name = "SUM" if tensor.op == "sum" else "REDUCE_MAX"
                return operator(name, self.constant([1], INT), options="Reducer", keepDims=True)
            case "dense":
                return operator("FULLY_CONNECTED", -1, options="FullyConnected")
            case (
                "expand"
            ):  # BATCH_MATMUL could share the weights, but TFLite Micro would transpose them into RAM
                weights = self.constant(tensor.inputs[1].settings["array"].T, FLOAT)
                output = self.tensor(tensor.shape, FLOAT)
                return self.operator("FULLY_CONNECTED", [inputs[0], weights, -1], output, "FullyConnected")
            case "kernel":
                return self.reshape(self.convolution(tensor, inputs[0]), tensor.shape)
        name, options = SIMPLE[tensor.op]
        return operator(name, options=options)

    def convolution(self, tensor: Tensor, x: int) -> int:
        source, taps = tensor.inputs
        inputs = [
            self.reshape(x, (1, 1, source.size, 1)),
            self.constant(taps.settings["array"].reshape(1, 1, -1, 1), FLOAT),
            self.constant([0], FLOAT),
        ]
        output = self.tensor((1, 1, tensor.size, 1), FLOAT)
        return self.operator(
            "CONV_2D", inputs, output, "Conv2D", padding=schema.Padding.VALID, strideW=1, strideH=1
        )

    def layer(
        self,
        x: int,
        weights: np.ndarray,
        terms: np.ndarray,
        mode: int,
        curve: np.ndarray | None,
        most_in: int,
        most_out: int,
    ) -> int:
        """TFLite's own quantized kernels, on the table's weights. They may round a step differently."""
        narrow, given = max(most_in, most_out) <= np.iinfo(np.int8).max, self.tensors[x]
        dtype, shape = np.int8 if narrow else np.int16, (1, len(weights))
        step_in = given.quantization.scale[0] if given.quantization else 1.0
        if given.type != (schema.TensorType.INT8 if narrow else schema.TensorType.INT16):
            x = self.operator("QUANTIZE", [x], self.tensor(given.shape, dtype, step_in))
        step_out = 1 / TANH_STEPS[most_out] if mode == CURVE else 1.0
        grain = step_out / terms[:, 1]
        inputs = [
            x,
            self.constant(weights, np.int8, grain / step_in),
            self.constant(terms[:, 0], np.int32 if narrow else np.int64, grain),
        ]
        fused = schema.ActivationFunctionType.RELU if mode == RELU else schema.ActivationFunctionType.NONE
        output = self.tensor(shape, dtype, step_out)
        self.operator("FULLY_CONNECTED", inputs, output, "FullyConnected", fusedActivationFunction=fused)
        if mode != CURVE:
            return output
        step = 1 / (most_out + 1)
        output = self.operator("TANH", [output], self.tensor(shape, dtype, step))
        if not narrow:
            return output
        floor = self.constant([[-most_out]], dtype, step)  # TFLite's reaches -128
        return self.operator("MAXIMUM", [output, floor], self.tensor(shape, dtype, step))
