# mypy: disable-error-code="name-defined, no-any-return"
# ruff: noqa: F821  (the viper compiler provides ptr32)
"""The vector work of the robust fit, in integer kernels. robust_plain.py says what each method does."""

import micropython

from onprobe_edge.engine.buffers import as_call, run_calls, zeros
from onprobe_edge.engine.viper import ONE
from onprobe_shared.layout import ITEM_SIZE
from onprobe_shared.opcodes import ADD, MULTIPLY, SUBTRACT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.engine.buffers import Call
    from onprobe_edge.engine.viper import ViperEngine
    from onprobe_edge.image import Operation


@micropython.viper
def middle_size(x: ptr32, out: ptr32, count: int) -> int:
    """Put the median of |x| in `out`, finding it bit by bit. Sizes of floats order as their bits do."""
    mask = 0x3FFFFFFF
    mask += mask + 1
    found = 0
    bit = 0x20000000
    bit += bit
    while bit:
        trial = found | bit
        below = 0
        i = 0
        while i < count:
            if (x[i] & mask) < trial:
                below += 1
            i += 1
        if below <= count >> 1:
            found = trial
        bit >>= 1
    out[0] = found
    return 0


@micropython.viper
def keep_negative(x: ptr32, count: int) -> int:
    for i in range(count):
        if not x[i] >> 31:
            x[i] = 0
    return 0


def _run(steps: "list[Call]") -> None:
    if run_calls(steps):
        raise ArithmeticError


class Terms:
    def __init__(self, engine: "ViperEngine", operation: "Operation") -> None:
        x, count = engine.values[operation.a], engine.image.length(operation.dst)
        kind, exponent, _, _ = engine.image.slot(operation.b)
        basis, size, length = engine.image.raw(operation.b), ITEM_SIZE[kind], len(x)
        residual, weights, work = zeros(length), zeros(length), zeros(length)
        self.few, self.number, one = zeros(count), zeros(1), zeros(1)
        self.width, self.least, self.residual, one[0] = operation.p, operation.q, residual, 1.0

        def each(code: int, dst: "Any", a: "Any", b: "Any") -> "Call":
            return engine.combine(code, dst, a, b, length, int(len(b) > 1))

        self.mixing = engine.float_dots(residual, self.few, basis, exponent, (count, size, 1, length, 0)) + [
            each(MULTIPLY, work, x, self.number),
            each(ADD, residual, residual, work),
        ]
        self.weighing = [
            each(MULTIPLY, work, residual, self.number),
            each(MULTIPLY, work, work, work),
            each(SUBTRACT, work, work, one),
            as_call(lambda: keep_negative(work, length)),
            each(MULTIPLY, weights, work, work),
        ]
        weigh_work = each(MULTIPLY, work, work, weights)
        self.loading: "dict[int | None, list[Call]]" = {
            None: [each(MULTIPLY, work, residual, weights)],
            count: [each(MULTIPLY, work, x, weights)],
        }
        for row in range(count):
            as_floats = engine.float_dots(
                work, one, basis[row * length * size :], exponent, (1, size, 1, 0, 0)
            )
            self.loading[row] = as_floats + [weigh_work]
        self.summing = engine.float_dots(self.few, work, basis, exponent, (length, size, length, 1, 0))
        self.summing.append(each(MULTIPLY, work, work, x))
        self.summing += engine.float_dots(self.number, work, ONE, -14, (length, 2, 0, 0, 0))

    def mix(self, x: "Any", factors: "list[float]") -> None:
        for at in range(len(self.few)):
            self.few[at] = factors[at]
        self.number[0] = factors[-1]
        _run(self.mixing)

    def weigh(self, robustly: bool) -> None:
        self.number[0] = 0.0
        if robustly:
            middle_size(self.residual, self.number, len(self.residual))
            self.number[0] = 1 / max(self.width * self.number[0], self.least)
        _run(self.weighing)

    def moments(self, index: "int | None") -> "list[float]":
        _run(self.loading[index])
        _run(self.summing)
        return list(self.few) + [self.number[0]]
