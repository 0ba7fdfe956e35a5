"""The pointwise functions for one Python float. Outside its domain, each raises an ArithmeticError."""

import math

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Callable


def _log(x: float) -> float:
    if not x > 0:
        raise ArithmeticError
    return math.log(x)


def _sqrt(x: float) -> float:
    if not x >= 0:
        raise ArithmeticError
    return math.sqrt(x)


def _exp(x: float) -> float:
    if not x < 88:  # float32 ends here, and MicroPython raises ValueError for some overflows
        raise ArithmeticError
    return math.exp(x)


def _tanh(x: float) -> float:
    """Not every port's `math` has it."""
    shrunk = math.exp(-2 * abs(x))
    return math.copysign((1 - shrunk) / (1 + shrunk), x)


POINTWISE: "dict[str, Callable[[float], float]]" = {
    "log": _log,
    "exp": _exp,
    "sqrt": _sqrt,
    "abs": abs,
    "tanh": _tanh,
}
