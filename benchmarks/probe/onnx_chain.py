"""A case's stages as an ONNX model: the bare chain, with no checks, interval or flags."""

import numpy as np
from onnx import TensorProto, helper, numpy_helper


def onnx_chain(stages, channels):
    nodes, constants = [], []

    def node(op, *inputs, **attributes):
        names = []
        for operand in inputs:
            if not isinstance(operand, str):
                array = np.asarray(operand)
                array = array.astype(np.int64 if array.dtype.kind == "i" else np.float32)
                constants.append(numpy_helper.from_array(array, f"c{len(constants)}"))
                operand = constants[-1].name
            names.append(operand)
        nodes.append(helper.make_node(op, names, [f"n{len(nodes)}"], **attributes))
        return nodes[-1].output[0]

    x, outputs = "x", []
    for name, *arrays in stages:
        if name == "savgol":
            x = node("Flatten", node("Conv", node("Unsqueeze", x, [1]), arrays[0][None, None]))
        elif name == "pds":
            (count, width), matrix = arrays[0].shape, np.zeros((len(arrays[0]), sum(arrays[0].shape) - 1))
            for row in range(count):
                matrix[row, row : row + width] = arrays[0][row]
            x = node("Gemm", x, matrix[:, width // 2 : width // 2 + count].T, arrays[1])
        elif name == "snv":
            x = node("LayerNormalization", x, np.ones(channels - len(stages[0][1]) + 1), epsilon=1e-20)
        elif name == "turbidity":
            x = node(
                "Sub", x, node("Gemm", node("MatMul", x, arrays[0][:, None]), arrays[1][None], arrays[2])
            )
        elif name == "dense":
            x = node("Gemm", x, arrays[0].T, arrays[1])
        elif name == "relu":
            x = node("Relu", x)
        elif name == "regress":
            outputs = [node("Gemm", node("Sub", x, arrays[0]), arrays[1][:, None], arrays[2])]
        else:
            centre, rotations, loadings, precisions, coefficients, intercept = arrays
            x = node("Sub", x, centre)
            scores = node("MatMul", x, rotations.T)
            outputs = [
                node("Gemm", scores, coefficients[:, None], intercept),
                node("MatMul", node("Mul", scores, scores), precisions[:, None]),
                node("ReduceSumSquare", node("Sub", x, node("MatMul", scores, loadings.T)), axes=[1]),
            ]
    ends = [helper.make_tensor_value_info(name, TensorProto.FLOAT, ["rows", 1]) for name in outputs]
    start = helper.make_tensor_value_info("x", TensorProto.FLOAT, ["rows", channels])
    graph = helper.make_graph(nodes, "chain", [start], ends, constants)
    return helper.make_model(
        graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8
    ).SerializeToString()
