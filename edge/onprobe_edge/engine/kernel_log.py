# mypy: disable-error-code="name-defined, no-any-return"
# ruff: noqa: F821  (the viper compiler provides ptr32)
"""The integer logarithm, apart from kernels.py because only a table that takes counts or reflectance needs it."""

import math
from array import array

import micropython

LOGS = array("i", [round(-math.log(r / 128) * (1 << 26)) for r in range(64, 129)])


@micropython.viper
def logarithm(x: ptr32, logs: ptr32, wide: ptr32, count: int) -> int:
    """Floats to wide. `logs[r - 64]` is log(128 / r) in units of 2**-26, for r from 64 to 128."""
    wide[0] = -26
    for i in range(count):
        exponent = ((x[i] >> 23) & 511) - 127
        if exponent > 127 or exponent == -127:  # negative, not finite or zero
            return 1
        mantissa = (x[i] & 0x7FFFFF) | 0x800000
        # Times r / 128, the mantissa is within 1/64 of one, where three terms of the series are enough.
        r = 0x20000000 // (mantissa >> 1)
        rest = 0x3FFFFFFF - mantissa * r + 1
        square = (rest >> 9) * (rest >> 9)
        total = logs[r - 64] - (rest >> 4) - (square >> 17) - (((square >> 16) * (rest >> 14) * 85) >> 24)
        total += exponent * (logs[0] & 0xFFFF)
        wide[i + i + 1] = exponent * (logs[0] >> 16) + (total >> 16)
        wide[i + i + 2] = total & 0xFFFF
    return 0
