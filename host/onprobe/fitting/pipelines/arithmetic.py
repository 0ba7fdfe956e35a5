"""Ratios, powers and norms, from the probe's operations."""

from typing import Any

import numpy as np

from onprobe.graph import Signal
from onprobe.steps.normalise import guard_divisor, rounding_noise


def ratio(x: Any, size: Any, noise: float = 0.0) -> Signal:
    """x / size. A spectrum is refused where one number that divides all of it has vanished or changed sign."""
    if isinstance(x, Signal) and isinstance(size, Signal) and len(size) == 1:
        sizes = size.training
        positive = size if (sizes >= 0).all() else -size if (sizes <= 0).all() else size.apply("abs")
        guard_divisor(positive, max(noise, rounding_noise(size)))
    return x / size


def power(x: Signal, exponent: float) -> Signal:
    if exponent < 0:
        return 1.0 / power(x, -exponent)
    if exponent == 0.5:
        return x.apply("sqrt")
    if exponent == 1:
        return x
    if exponent == 0 or exponent % 1:
        return (x.apply("log") * exponent).apply("exp")
    half = power(x, exponent // 2)
    return half * half * x if exponent % 2 else half * half


def norm(x: Signal, order: float) -> Signal:
    if order == 2:
        return x.reduce("sumsq").apply("sqrt")
    if order == np.inf:
        return x.apply("abs").reduce("max")
    return power(power(x.apply("abs"), order).dot(np.ones(len(x))), 1 / order)
