"""Lower a plain NumPy function by running it on a stand-in for the batch of spectra."""

import operator
from collections.abc import Callable
from functools import partial, reduce
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from onprobe.fitting.pipelines.arithmetic import norm, power, ratio
from onprobe.fitting.pipelines.foreign import NotCompilable, quietly, summary
from onprobe.fitting.pipelines.probing import NOT_AFFINE
from onprobe.graph import Signal


def traced(function: Callable[[Any], Any], x: Signal) -> Signal:
    try:
        with quietly():
            return function(Rows(x)).signal
    except Exception as error:
        raise NotCompilable(f"{NOT_AFFINE} (following its function gave {summary(error)})") from error


def _raised(base: Any, exponent: Any) -> Signal:
    if isinstance(exponent, Signal):
        return (exponent * np.log(base)).apply("exp")
    return power(base, float(exponent))


def _bounded(side: str, a: Any, b: Any) -> Signal:
    x, bound = (a, b) if isinstance(a, Signal) else (b, a)
    return x.clip(**{side: float(bound)}) if np.ndim(bound) == 0 else (x - bound).clip(**{side: 0.0}) + bound


UFUNCS: dict[str, Callable[..., Signal]] = {
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": ratio,
    "negative": operator.neg,
    "matmul": lambda x, matrix: x.map(np.atleast_2d(matrix.T)),
    "power": _raised,
    "float_power": _raised,
    "square": lambda x: x * x,
    "reciprocal": partial(ratio, 1.0),
    "sqrt": lambda x: x.apply("sqrt"),
    "absolute": lambda x: x.apply("abs"),
    "fabs": lambda x: x.apply("abs"),
    "tanh": lambda x: x.apply("tanh"),
    "exp": lambda x: x.apply("exp"),
    "exp2": partial(_raised, 2.0),
    "exp10": partial(_raised, 10.0),
    "expm1": lambda x: x.apply("exp") - 1.0,
    "log": lambda x: x.apply("log"),
    "log2": lambda x: x.apply("log") / np.log(2),
    "log10": lambda x: x.apply("log") / np.log(10),
    "log1p": lambda x: (x + 1.0).apply("log"),
    "maximum": partial(_bounded, "low"),
    "minimum": partial(_bounded, "high"),
}


class Rows(NDArrayOperatorsMixin):
    """An array with one row a spectrum, of which a function can learn nothing but the width.

    Whatever looks at the values or across the rows raises, so no branch is ever frozen into a table.
    """

    ndim = 2

    def __init__(self, signal: Signal) -> None:
        self.signal = signal

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> "Rows":
        (out,) = options.pop("out", (None,))
        if method != "__call__" or options or ufunc.__name__ not in UFUNCS:
            raise TypeError(f"numpy.{ufunc.__name__} is not among a probe's operations")
        result = UFUNCS[ufunc.__name__](*(_operand(x, ufunc) for x in inputs))
        if out is None:
            return Rows(result)
        out.signal = result
        return out

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> "Rows":
        name = {"amin": "min", "amax": "max"}.get(function.__name__, function.__name__)
        if name == "concatenate" and len(args) > 1:
            args, options = args[:1], {"axis": args[1]}
        if name in ("hstack", "column_stack") or (name == "concatenate" and options.get("axis") in (1, -1)):
            return Rows(reduce(Signal.join, (part.signal for part in args[0])))
        if not hasattr(Rows, name):
            raise TypeError(f"numpy.{name} is not among a probe's operations")
        return getattr(args[0], name)(*args[1:], **options)

    def __array__(self, *_: Any, **__: Any) -> np.ndarray:
        raise TypeError("it needs a real array")

    def __bool__(self) -> bool:
        raise TypeError("it branches on the values")

    def __getitem__(self, index: Any) -> "Rows":
        if not (isinstance(index, tuple) and (index[0] is Ellipsis or index[0] == slice(None))):
            raise TypeError("it picks rows")
        which = index[1]
        if which is None:
            return self
        return Rows(self.signal[[which] if isinstance(which, int | np.integer) else which])

    @property
    def shape(self) -> tuple[None, int]:
        return None, len(self.signal)

    def copy(self) -> "Rows":
        return Rows(self.signal)

    def clip(self, min: Any = None, max: Any = None, *, a_min: Any = None, a_max: Any = None) -> "Rows":
        x = self.signal
        for side, bound in (("low", min), ("low", a_min), ("high", max), ("high", a_max)):
            if bound is not None and not np.isinf(bound).all():
                x = _bounded(side, x, bound)
        return Rows(x)

    def diff(self, n: int = 1, axis: int = -1) -> "Rows":
        return Rows(reduce(lambda x, _: x[1:] - x[:-1], range(n), self._along(axis)))

    def mean(self, axis: int | None = None, keepdims: bool = False) -> "Rows":
        return Rows(self._along(axis).mean())

    def sum(self, axis: int | None = None, keepdims: bool = False) -> "Rows":
        return Rows(self._along(axis).dot(np.ones(len(self.signal))))

    def min(self, axis: int | None = None, keepdims: bool = False) -> "Rows":
        return Rows(self._along(axis).reduce("min"))

    def max(self, axis: int | None = None, keepdims: bool = False) -> "Rows":
        return Rows(self._along(axis).reduce("max"))

    def var(self, axis: int | None = None, ddof: int = 0, keepdims: bool = False) -> "Rows":
        x = self._along(axis)
        return Rows((x - x.mean()).reduce("sumsq") / (len(x) - ddof))

    def std(self, axis: int | None = None, ddof: int = 0, keepdims: bool = False) -> "Rows":
        return Rows(self.var(axis, ddof).signal.apply("sqrt"))

    def norm(self, ord: float | None = None, axis: int | None = None, keepdims: bool = False) -> "Rows":
        return Rows(norm(self._along(axis), 2 if ord is None else ord))

    def _along(self, axis: int | None) -> Signal:
        if axis not in (1, -1):
            raise TypeError("it works across the rows of the batch")
        return self.signal


def _operand(x: Any, ufunc: np.ufunc) -> Any:
    if isinstance(x, Rows):
        return x.signal
    return np.asarray(x, float) if ufunc is np.matmul else np.asarray(x, float).squeeze()
