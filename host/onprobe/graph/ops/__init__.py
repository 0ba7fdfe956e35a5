"""The host's side of the operations in `onprobe_edge.ops`, a module for each, with three functions.

`meaning(x, **settings)`: the float64 result, one row a spectrum; NaN where there is none.
`operands(**settings)`: the fields b, c, d, mode, p and q of the table's operation. An array is stored as its
dtype says, except that a float64 matrix in b is left to the compiler to quantize.
`multiplications(image, operation)`: what it costs.
"""

from importlib import import_module
from types import ModuleType


def module(name: str) -> ModuleType:
    return import_module(f"{__name__}.{name}")
