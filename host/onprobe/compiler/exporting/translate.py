"""The compiler's program as tensor operations, with float32 weights outside its networks."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from onprobe.compiler.exporting.guards import Guards
from onprobe.compiler.exporting.tensors import (
    FLOAT,
    INT,
    Model,
    Tensor,
    constant,
    each,
    gathered,
    joined,
    reduced,
    reshaped,
    taken,
)
from onprobe.compiler.program import Instruction, Program, Register, Weights
from onprobe.errors import InputError
from onprobe.graph import Graph
from onprobe_edge.engine import LARGEST
from onprobe_shared import opcodes

EXPRESSED = ("layer", "best")  # of the optional operations
MADE_BY = {
    "hull": " (the convex hull of continuum removal or of a rubber-band baseline)",
    "robust": " (the reweighted fit of a robust scatter correction)",
}


def require_expressible(graph: Graph, format_name: str) -> None:
    for node in graph.nodes:
        if node.op in opcodes.OPTIONAL and node.op not in EXPRESSED:
            raise InputError(
                f"the operation {node.op!r}{MADE_BY.get(node.op, '')} cannot be exported to {format_name}. "
                "Train without that step, or use `onprobe compile`: a table runs it on a Pi too"
            )


def translate(program: Program, extras: Sequence[str], results: Sequence[str], always: int) -> Model:
    """`results` name the targets among the program's outputs; `always` are the flags of every reading."""
    inputs = {"spectrum": Tensor("input", (1, program.input.size - len(extras)))}
    inputs |= {f"extra_{name}": Tensor("input", (1, 1)) for name in extras}
    values, guards = {program.input: joined(list(inputs.values()))}, Guards()

    def operand(x: Any) -> Any:
        if isinstance(x, Register):
            return values[x]
        return x and constant(x.matrix if isinstance(x, Weights) else x.numbers)

    for instruction in program.instructions:
        result = _translated(instruction, operand(instruction.a), operand(instruction.b), guards)
        if instruction.dst and result:
            values[instruction.dst] = result

    triples = [guards.finite(values[program.outputs[name]]) for name in results]
    numbers = {
        name: joined([taken(triple, [at]) for triple in triples])
        for at, name in enumerate(("value", "low", "high"))
    }
    for name in ("t2", "q"):
        numbers[name] = values[program.outputs[name]] if name in program.outputs else constant(np.nan)
    usable, flags = guards.conclude(always)
    return Model(
        inputs, {name: each("where", usable, x, np.nan) for name, x in numbers.items()} | {"flags": flags}
    )


def _translated(instruction: Any, a: Tensor, b: Tensor, guards: Guards) -> Tensor | None:
    name, mode, p, q = opcodes.NAMES[instruction.code], instruction.mode, instruction.p, instruction.q
    shape = (1, instruction.dst.size if instruction.dst else 0)
    match name:
        case "check":
            guards.check(a, p, q, 1 << mode)
        case "screen":
            guards.screen(a, p, q)
        case "take":
            runs = instruction.b.numbers.reshape(-1, 2)
            return taken(a, np.concatenate([start + np.arange(count) for start, count in runs]))
        case "join":
            return joined([a, b])
        case "matrix":
            product = Tensor("dense", shape, FLOAT, (a, b))
            return each("add", product, constant(instruction.d.numbers)) if instruction.d else product
        case "expand" | "kernel":
            return Tensor(name, shape, FLOAT, (a, b))
        case "band":  # the indices are computed, since stored they would double its size
            starts, lags = constant(instruction.d.numbers[:, None], INT), constant(np.arange(b.size), INT)
            return reshaped(
                reduced("sum", each("multiply", gathered(a, each("add", starts, lags)), b)), *shape
            )
        case "add" | "subtract" | "multiply":
            return each(name, a, b)
        case "divide":
            return guards.finite(each(name, a, b))
        case "function":
            return guards.finite(each(opcodes.FUNCTIONS[mode], a))
        case "clip":
            return each("minimum", each("maximum", guards.finite(a), p), q)
        case "reduce":
            return _reduction(opcodes.REDUCTIONS[mode], a, p, q, guards)
        case "best":
            return _best(guards.finite(a))
        case _:
            return Tensor("layer", shape, FLOAT, (a,), _layer_settings(instruction))
    return None


def _reduction(name: str, x: Tensor, gain: float, offset: float, guards: Guards) -> Tensor:
    if name == "sumsq":
        result = reduced("sum", each("multiply", x, x))
    else:
        result = reduced(name, x if name == "sum" else guards.finite(x))
    result = result if gain == 1 else each("multiply", result, gain)
    return each("add", result, offset) if offset else result


def _best(scores: Tensor) -> Tensor:
    places, best = constant(np.arange(scores.size)), reduced("max", scores)
    place = reduced("min", each("where", each("at_least", scores, best), places, scores.size))
    chosen = each("at_most", each("abs", each("subtract", places, place)), 0.5)
    second = reduced("max", each("where", chosen, -LARGEST, scores))
    return joined([each("where", chosen, 1, 0), place, best, each("subtract", best, second)])


def _layer_settings(instruction: Instruction) -> dict[str, Any]:
    weights, terms, curve = (
        getattr(x, "numbers", None) for x in (instruction.b, instruction.c, instruction.d)
    )
    return {
        "weights": weights,
        "terms": terms,
        "mode": instruction.mode,
        "curve": curve,
        "most_in": int(instruction.p),
        "most_out": int(instruction.q),
    }
