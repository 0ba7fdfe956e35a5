"""The NumPy engine, made as inexact as the other engines are.

Choosing types on this keeps a table's bytes the same whether or not MicroPython is installed.
"""

from typing import Any

import numpy as np

from onprobe_edge.engine.batch import BatchEngine
from onprobe_edge.image import Operation
from onprobe_shared import layout, opcodes

PRODUCTS = (opcodes.MATRIX, opcodes.EXPAND, opcodes.KERNEL, opcodes.BAND)


class Pessimist(BatchEngine):
    def bind(self, operation: Operation) -> Any:
        """The integer kernels put a vector on one scale, where small numbers beside a large one lose digits."""
        step, values, a = super().bind(operation), self.values, operation.a
        if operation.code not in PRODUCTS:
            return step
        bits = 23 if self.image.slot(operation.b).kind == layout.INT8 else 29

        def coarse_step() -> None:
            exact = values[a]
            grid = np.ldexp(np.float32(1), np.frexp(np.abs(exact).max(axis=0))[1] - bits)
            values[a] = np.trunc(exact / grid) * grid
            step()
            values[a] = exact

        return coarse_step

    def matrix(self, operation: Operation) -> Any:
        """ulab adds a dot product up term by term, in float32."""
        rows = self.image.length(operation.dst)
        weights = self.weights(operation, rows)
        bias = 0 if operation.d == layout.NO_SLOT else self.constant(operation.d)

        def product(x: np.ndarray) -> np.ndarray:
            total = np.zeros((rows, x.shape[1]), np.float32)
            for column, channel in zip(weights.T, x, strict=True):
                total += column[:, None] * channel
            return (total if rows > 1 else total[0]) + bias

        return self.apply(operation, product)
