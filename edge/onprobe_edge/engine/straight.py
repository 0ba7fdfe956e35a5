"""A table's program as one Python function, because for one spectrum NumPy's calls cost more than their sums.

A register of a few numbers becomes that many Python floats. The function handles a usable spectrum only: it
leaves every other to the engine's steps, which name the reason. Nothing of the table enters the source text
but slot numbers and flag bits.
"""

import contextvars
import math
from array import array
from collections.abc import Callable
from typing import Any

import numpy as np

from onprobe_edge.engine import LARGEST, optional
from onprobe_edge.engine.pointwise import POINTWISE
from onprobe_edge.image import Operation
from onprobe_shared import flags, layout
from onprobe_shared import opcodes as op

FEW = 3  # numbers that are held as Python floats
SIGNS = dict(zip((op.ADD, op.SUBTRACT, op.MULTIPLY, op.DIVIDE), "+-*/"))
Value = str | list[str]  # the name of an ndarray, or of each float


class Unusable(ArithmeticError):
    pass


class Writer:
    """`engine` is the NumPy engine, with its steps bound."""

    def __init__(self, engine: Any) -> None:
        self.engine, self.image, self.lines = engine, engine.image, list[str]()
        self.names: dict[str, Any] = {"Unusable": Unusable, "LARGEST": LARGEST, "outside": _outside}
        self.names |= {"float32": np.float32, "asarray": np.asarray, "array": array, "names": flags.names}
        self.values: dict[int, Value] = {0: "x" if self.image.length(0) > 1 else ["x.item()"]}
        self.whole: dict[str, float] = {}  # results of a layer, with their limit

    def name(self, thing: Any) -> str:
        self.names[name := f"k{len(self.names)}"] = thing
        return name

    def let(self, expression: str) -> str:
        self.lines.append(f"{(name := f'v{len(self.lines)}')} = {expression}")
        return name

    def numbers(self, slot: int) -> list[str]:
        """A register or an array of at most FEW numbers."""
        if slot not in self.values:
            return [self.name(number) for number in self.engine.floats(slot).tolist()]
        if isinstance(value := self.values[slot], list):
            return value
        return [self.let(f"{value}.item({at})") for at in range(self.image.length(slot))]

    def vector(self, slot: int) -> str:
        if slot not in self.values:
            return self.name(self.engine.floats(slot))
        value = self.values[slot]
        return value if isinstance(value, str) else self.let(f"asarray(({', '.join(value)},), float32)")

    def write(self, operation: Operation, step: Callable[[], Any]) -> None:
        name = "arithmetic" if operation.code in SIGNS else op.NAMES[operation.code]
        size = 0 if operation.dst == layout.NO_SLOT else self.image.length(operation.dst)
        result = getattr(self, name)(operation, size) if hasattr(self, name) else None
        if size:
            result = result or self.by_step(operation, step, size)
            self.values[operation.dst] = (
                self.let(result) if isinstance(result, str) else [*map(self.let, result)]
            )

    def by_step(self, operation: Operation, step: Callable[[], Any], size: int) -> Value:
        values, a = self.name(self.engine.values), operation.a
        x = self.vector(a) if self.image.length(a) > 1 else f"float32({self.numbers(a)[0]})"
        self.lines += [f"{values}[{a}] = {x}", f"{self.name(step)}()"]
        return f"{values}[{operation.dst}]" if size > 1 else [f"float({values}[{operation.dst}])"]

    def take(self, operation: Operation, size: int) -> Value:
        places, x = self.engine.places(operation), self.values[operation.a]
        if size <= FEW:
            return [x[at] if isinstance(x, list) else f"{x}.item({at})" for at in places]
        which = slice(places[0], places[-1] + 1) if self.image.length(operation.b) == 2 else np.array(places)
        return f"{self.vector(operation.a)}[{self.name(which)}]"

    def join(self, operation: Operation, size: int) -> Value:
        if size <= FEW:
            return self.numbers(operation.a) + self.numbers(operation.b)
        return f"{self.name(np.concatenate)}(({self.vector(operation.a)}, {self.vector(operation.b)}))"

    def matrix(self, operation: Operation, size: int) -> Value:
        weights, x = self.engine.weights(operation, size), self.vector(operation.a)
        has_bias = operation.d != layout.NO_SLOT
        if size > 1:
            return f"{self.name(weights.dot)}({x})" + (f" + {self.vector(operation.d)}" if has_bias else "")
        return [
            f"float({self.name(weights[0].dot)}({x}))"
            + (f" + {self.numbers(operation.d)[0]}" if has_bias else "")
        ]

    def expand(self, operation: Operation, size: int) -> Value:
        weights = self.engine.weights(operation, self.image.length(operation.a))
        return f"{self.vector(operation.a)}.dot({self.name(weights)})"

    def kernel(self, operation: Operation, size: int) -> Value:
        return f"{self.name(self.engine.correlation(operation))}({self.vector(operation.a)})"

    def arithmetic(self, operation: Operation, size: int) -> Value:
        sign, spread = SIGNS[operation.code], self.image.length(operation.b) == 1
        if size <= FEW:
            b = self.numbers(operation.b)
            return [f"{x} {sign} {b[0 if spread else at]}" for at, x in enumerate(self.numbers(operation.a))]
        if not spread:
            return f"{self.vector(operation.a)} {sign} {self.vector(operation.b)}"
        held = self.name(np.zeros((), np.float32))  # NumPy takes this sooner than a float
        self.lines.append(f"{held}[()] = {self.numbers(operation.b)[0]}")
        return f"{self.vector(operation.a)} {sign} {held}"

    def function(self, operation: Operation, size: int) -> Value:
        name = op.FUNCTIONS[operation.mode]
        if size <= FEW:
            return [f"{self.name(POINTWISE[name])}({x})" for x in self.numbers(operation.a)]
        return f"{self.name(getattr(np, name))}({self.vector(operation.a)})"

    def clip(self, operation: Operation, size: int) -> Value | None:
        if size > FEW:
            return None
        low, high = self.name(operation.p), self.name(operation.q)
        return [
            f"({low} if {x} < {low} else {high} if {x} > {high} else {x}) + 0.0 * {x}"
            for x in self.numbers(operation.a)
        ]

    def reduce(self, operation: Operation, size: int) -> Value | None:
        if op.REDUCTIONS[operation.mode] not in ("sum", "sumsq"):
            return None
        x = self.vector(operation.a)
        other = x if operation.mode else self.name(np.ones(self.image.length(operation.a), np.float32))
        return [f"float({x}.dot({other})) * {self.name(operation.p)} + {self.name(operation.q)}"]

    def layer(self, operation: Operation, size: int) -> Value:
        x = self.vector(operation.a)
        function = (
            optional("layer_numpy")
            .Layer(self.engine, operation)
            .for_one(self.whole.get(x, math.inf) <= operation.p)
        )
        self.whole[f"v{len(self.lines)}"] = operation.q  # the name that its result is about to get
        return f"{self.name(function)}({x})" if size > 1 else [f"{self.name(function)}({x})"]

    def check(self, operation: Operation, size: int) -> None:
        low, high, flag = self.name(operation.p), self.name(operation.q), 1 << operation.mode
        if self.image.length(operation.a) > FEW:
            self.lines.append(f"bits |= outside({self.vector(operation.a)}, {low}, {high}, {flag})")
            return
        for x in self.numbers(operation.a):
            self.lines.append(f"if not {low} <= {x} <= {high}: bits |= {flag} if abs({x}) <= LARGEST else 1")

    def screen(self, operation: Operation, size: int) -> None:
        x, length = self.vector(operation.a), self.image.length(operation.a)
        first, middle, last = (self.let(f"{x}.item({at})") for at in (0, length // 2, length - 1))
        low, high = self.name(operation.p), self.name(operation.q)
        level = " and ".join(f"{low} <= {number} <= {high}" for number in (first, middle, last))
        self.lines.append(
            f"if {first} == {middle} == {last} or not float({x}.dot({x})) <= LARGEST: raise Unusable"
        )
        self.lines.append(f"if not ({level}): bits |= {flags.SCALE}")

    def finished(self, reading: Any) -> Callable[..., Any]:
        image, extras = self.image, self.image.description["extras"]
        distances = [] if image.q == layout.NO_SLOT else [image.t2, image.q]
        numbers = [number for slot in (*image.targets, *distances) for number in self.numbers(slot)]
        triples = [f"r{at}, r{at + 1}, r{at + 2}" for at in range(0, 3 * len(image.targets), 3)]
        sound = " and ".join(
            f"-LARGEST <= r{at + 1} <= r{at + 2} <= LARGEST" for at in range(0, 3 * len(triples), 3)
        )
        fields = f"r0, r1, r2, {'t2, q' if distances else 'None, None'}, names(bits) if bits else ()"
        others = ", ".join(f"extras[{self.name(name)}]" for name in extras)
        body = [
            f"x, bits = asarray(spectrum, float32), {image.flags}",
            f"if x.shape != ({image.channels},): raise Unusable",
            *([f"x = {self.name(np.concatenate)}((x, asarray(({others},), float32)))"] if extras else []),
            *self.lines,
            f"{', '.join(triples + ['t2, q'] * bool(distances))} = array('f', ({', '.join(numbers)}))",
            f"if bits & {flags.UNUSABLE} or not ({sound}): raise Unusable",
            f"return {self.name(tuple.__new__)}({self.name(reading)}, ({fields}, (({'), ('.join(triples)}),)))",
        ]
        exec("def usable(spectrum, extras):\n    " + "\n    ".join(body), self.names)
        function: Callable[..., Any] = self.names["usable"]
        return function


def _outside(x: np.ndarray, low: float, high: float, flag: int) -> int:
    least, most = x.item(x.argmin()), x.item(x.argmax())  # sooner than min and max, and they too find NaN
    if low <= least and most <= high:
        return 0
    if not -LARGEST <= least <= most <= LARGEST:
        raise Unusable
    return flag


def straight(engine: Any, table: Any, reading: Any) -> Callable[..., Any]:
    """A stand-in for `table.predict`, as `Engine.shortcut` gives it."""
    writer, predict = Writer(engine), table.predict
    for operation, step in zip(engine.image.operations(), engine.steps):
        writer.write(operation, step)
    usable = writer.finished(reading)
    with np.errstate(all="ignore"):  # entering this for every spectrum would take as long as two operations
        quiet = contextvars.copy_context().copy

    def fast(spectrum: Any, extras: Any = None, axis: Any = None) -> Any:
        if axis is not None:
            table.check_axis(axis)
        try:
            return quiet().run(usable, spectrum, extras)
        except (ArithmeticError, LookupError, TypeError, ValueError):
            pass
        return predict(spectrum, extras)

    return fast
