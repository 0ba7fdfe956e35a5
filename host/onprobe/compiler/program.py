"""A graph as a list of the edge's operations, with its weights still in float64."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from onprobe.compiler.forms import Form, recognise, stacked
from onprobe.graph import Graph, Node, ops
from onprobe_shared import opcodes as op
from onprobe_shared.layout import FLOAT32, INDEX, ITEM_CODE

KIND_OF = {np.dtype("<" + code): kind for kind, code in enumerate(ITEM_CODE) if code != " "}


@dataclass(eq=False)
class Register:
    size: int


@dataclass(eq=False)
class Constant:
    numbers: np.ndarray
    kind: int = FLOAT32

    @property
    def size(self) -> int:
        return self.numbers.size


@dataclass(eq=False)
class Weights:
    """A matrix that will be stored as integers. `inputs`, for a dense one, are vectors that it will meet."""

    matrix: np.ndarray
    inputs: np.ndarray | None = field(default=None, repr=False)


Vector = Register | Constant


@dataclass
class Instruction:
    code: int
    dst: Register | None
    a: Vector
    b: Vector | Weights | None = None
    c: Constant | None = None
    d: Constant | None = None
    mode: int = 0
    p: float = 0.0
    q: float = 0.0


class Program:
    """`samples` are calibration inputs. With `conditioned`, what meets a matrix is first centred and scaled.

    That costs bytes and time, and keeps the digits of a small signal on a large level.
    """

    def __init__(self, graph: Graph, samples: np.ndarray, conditioned: bool = False) -> None:
        self.instructions: list[Instruction] = []
        self.weights: list[Weights] = []
        self.input = Register(graph.input.size)
        self._graph, self._conditioned = graph, conditioned
        self._samples = graph.trace(samples)
        self._vectors: dict[Node, Vector] = {graph.input: self.input}
        for node in graph.nodes[1:]:
            self._translate(node)
        self.outputs = {name: self._register(self._vectors[node]) for name, node in graph.outputs.items()}

    def _emit(
        self, code: int, size: int, a: Vector, b: Vector | Weights | None = None, **rest: Any
    ) -> Register:
        if not (code == op.JOIN or op.ADD <= code <= op.DIVIDE):
            a = self._register(a)
        dst = Register(size)
        self.instructions.append(Instruction(code, dst if size else None, a, b, **rest))
        return dst

    def _register(self, x: Vector) -> Register:
        return x if isinstance(x, Register) else self._emit(op.ADD, x.size, x, Constant(np.zeros(1)))

    def _translate(self, node: Node) -> None:
        inputs, settings = [self._vectors[source] for source in node.inputs], node.settings
        if node.op == "linear":
            result = self._linear(node)
        elif node.op == "reduce":
            result = self._reduce(inputs[0], settings["name"])
        elif node.op == "function":
            result = self._emit(op.FUNCTION, node.size, inputs[0], mode=op.FUNCTIONS.index(settings["name"]))
        elif node.op in op.OPTIONAL:
            fields = {
                name: self._stored(value) for name, value in ops.module(node.op).operands(**settings).items()
            }
            result = self._emit(op.NAMES.index(node.op), node.size, inputs[0], **fields)
        else:
            mode = settings["flag"].bit_length() - 1 if "flag" in settings else 0
            limits = {"p": settings.get("low", 0.0), "q": settings.get("high", 0.0)}
            result = self._emit(op.NAMES.index(node.op), node.size, *inputs, mode=mode, **limits)
        self._vectors[node] = result

    def _stored(self, value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return value
        if value.dtype != np.float64:
            return Constant(value, KIND_OF[value.dtype])
        self.weights.append(Weights(value))
        return self.weights[-1]

    def _reduce(self, x: Vector, name: str, gain: float = 1.0, offset: float = 0.0) -> Vector:
        if x.size == 1:
            return self._emit(op.MULTIPLY, 1, x, x) if name == "sumsq" else x
        return self._emit(op.REDUCE, 1, x, mode=op.REDUCTIONS.index(name), p=gain, q=offset)

    def _linear(self, node: Node) -> Vector:
        bias = node.settings["bias"].copy()
        if reduced := self._scaled_reduction(node):
            return reduced
        if blocks := stacked(node):
            ends = np.cumsum([matrix.shape[0] for _, matrix in blocks])[:-1]
            joined, *rest = [
                self._sum([block], part) for block, part in zip(blocks, np.split(bias, ends), strict=True)
            ]
            for tail in rest:
                joined = self._emit(op.JOIN, joined.size + tail.size, joined, tail)
            return joined
        return self._sum(node.terms, bias)

    def _scaled_reduction(self, node: Node) -> Vector | None:
        """A reduction has a gain and an offset of its own, which serve where nothing else reads it."""
        if node.size != 1 or [source.op for source in node.inputs] != ["reduce"]:
            return None
        (source, matrix), last = node.terms[0], self.instructions[-1]
        shared = len(self._graph.consumers(source)) > 1 or source in self._graph.outputs.values()
        if (
            shared
            or last.code != op.REDUCE
            or last.dst is not self._vectors[source]
            or source.inputs[0].size == 1
        ):
            return None
        last.p, last.q = matrix.data[0], node.settings["bias"][0]
        return last.dst

    def _sum(self, terms: list[tuple[Node, sparse.csr_array]], bias: np.ndarray) -> Vector:
        """The sum of the terms and `bias`. A term that can absorb the bias sets it to zero."""
        size, parts = len(bias), list[tuple[Vector, int]]()
        for source, matrix in terms:
            x, sign = self._term(source, matrix, bias)
            if (
                parts and parts[0][1] > 0 and parts[0][0].size == x.size == size
            ):  # at once, to free its register
                parts[0] = self._emit(op.ADD if sign > 0 else op.SUBTRACT, size, parts[0][0], x), 1
            else:
                parts.append((x, sign))
        if bias.any() or not any(x.size == size for x, _ in parts):
            uniform = parts and max(x.size for x, _ in parts) == size and (bias == bias[0]).all()
            parts.append((Constant(bias[:1] if uniform else bias), 1))
        # The first operand has the full size, and only the second may be subtracted.
        (total, sign), *rest = sorted(parts, key=lambda part: (-part[0].size, -part[1]))
        if sign < 0:
            total = self._emit(op.MULTIPLY, size, total, Constant(-np.ones(1)))
        for x, sign in rest:
            total = self._emit(op.ADD if sign > 0 else op.SUBTRACT, size, total, x)
        return total

    def _term(self, source: Node, matrix: sparse.csr_array, bias: np.ndarray) -> tuple[Vector, int]:
        """matrix @ source, as a vector or a scalar to spread, and the sign with which it counts."""
        form, rows = recognise(matrix), matrix.shape[0]
        x = self._take(self._vectors[source], form.columns)
        if form.is_sign:
            return x, int(form.weights[0])
        if form.kind == "scale":
            a, b = sorted([x, Constant(form.weights)], key=lambda operand: -operand.size)
            return self._emit(op.MULTIPLY, a.size, a, b), 1
        if form.kind == "total":
            offset, bias[0] = bias[0], 0.0
            return self._reduce(x, "sum", form.weights[0], offset), 1
        for earlier in self.weights if form.kind == "dense" and rows > 1 else []:
            for sign in (1, -1):
                if earlier.inputs is not None and np.array_equal(earlier.matrix.T, sign * form.weights):
                    return self._emit(op.EXPAND, rows, x, earlier), sign
        samples = self._samples[source][:, form.columns]
        usable = np.isfinite(samples).all(axis=1)  # a spectrum that a guard refuses guides nothing
        return self._product(x, form, matrix, samples if usable.all() else samples[usable], bias), 1

    def _product(
        self, x: Vector, form: Form, matrix: sparse.csr_array, samples: np.ndarray, bias: np.ndarray
    ) -> Register:
        rows, numbers = matrix.shape[0], np.atleast_2d(form.weights)
        if self._conditioned:
            centre = samples.mean(axis=0).astype(np.float32).astype(float)
            x, samples = self._emit(op.SUBTRACT, x.size, x, Constant(centre)), samples - centre
            bias += matrix[:, form.columns] @ centre
            spread = np.abs(samples).max(axis=0)
            if form.kind == "dense" and spread.any():
                scale = 2.0 ** np.round(np.log2(np.where(spread > 0, spread, spread.max())))
                x, samples = self._emit(op.MULTIPLY, x.size, x, Constant(1 / scale)), samples / scale
                numbers = numbers * scale
        weights = Weights(numbers, samples if form.kind == "dense" else None)
        self.weights.append(weights)
        if form.kind == "kernel":
            return self._emit(op.KERNEL, rows, x, weights)
        if form.starts is not None:
            return self._emit(op.BAND, rows, x, weights, d=Constant(form.starts, INDEX))
        absorbed, bias[:] = Constant(bias.copy()) if bias.any() else None, 0.0
        return self._emit(op.MATRIX, rows, x, weights, d=absorbed)

    def _take(self, x: Vector, columns: np.ndarray) -> Vector:
        if np.array_equal(columns, np.arange(x.size)):
            return x
        firsts = np.flatnonzero(np.diff(columns, prepend=-2) != 1)
        runs = np.column_stack([columns[firsts], np.diff(firsts, append=len(columns))])
        return self._emit(op.TAKE, len(columns), x, Constant(runs.ravel(), INDEX))
