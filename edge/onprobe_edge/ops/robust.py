"""Least squares, reweighted a fixed number of times. docs/reference/optional-operations.md is the specification.

The fit is written over "terms": the rows of the table's basis and, after them, the spectrum.
One of them is explained by all the others.
"""

from onprobe_edge.engine import LARGEST
from onprobe_shared.layout import INT8, INT16, INT32, NO_SLOT, REGISTER

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.engine import Step
    from onprobe_edge.image import Operation
    from onprobe_edge.validate import Validator

INVERSE = 128  # in the mode; the bits below it count the reweightings
MOST_ITERATIONS = 50
MOST_TERMS = 32
DAMPING = 1e-6  # keeps a step solvable when every channel of one term is rejected; it moves no converged fit


def fits(validator: "Validator", operation: "Operation") -> bool:
    _, mode, dst, a, b, c, d, p, q = operation
    length, count = validator.size(a, REGISTER), validator.image.length(dst)
    return bool(
        1 < count <= MOST_TERMS
        and count < length
        and validator.size(b, INT8, INT16, INT32) == count * length
        and c == d == NO_SLOT
        and 0 < mode % INVERSE <= MOST_ITERATIONS
        and 0 < p <= LARGEST
        and 0 < q <= LARGEST
    )


def turning_point(mode: int) -> "int | None":
    """An inverse fit begins as a forward one: a band in a regressor would have too much leverage to be rejected."""
    return (mode - INVERSE + 1) // 2 if mode >= INVERSE else None


def bind(engine: "Any", operation: "Operation") -> "Step":
    module = __import__("onprobe_edge.ops.robust_" + engine.name, None, None, ["Terms"])
    if engine.name == "numpy":
        batched: "Step" = module.bind(engine, operation)
        return batched
    terms, count = module.Terms(engine, operation), engine.image.length(operation.dst)

    def loop(x: "Any", out: "Any") -> None:
        factors, free = [0.0] * count + [1.0], list(range(count))
        for turn in range(operation.mode % INVERSE + 1):
            if turn == turning_point(operation.mode):
                factors, free[-1] = [factor / factors[count - 1] for factor in factors], count
            terms.mix(x, factors)
            terms.weigh(turn > 0)
            rows = [terms.moments(term) for term in free]
            pull = terms.moments(None)
            equations = [[row[other] for other in free] + [pull[term]] for term, row in zip(free, rows)]
            for term, change in zip(free, _solved(equations)):
                factors[term] -= change
        for at, term in enumerate(free):
            if not abs(factors[term]) <= LARGEST:
                raise ArithmeticError
            out[at] = -factors[term]

    step: "Step" = engine.looped(operation, loop)
    return step


def _solved(equations: "list[list[float]]") -> "list[float]":
    """Gauss-Jordan on damped normal equations, which need no pivoting. The last column is the right side."""
    for at, row in enumerate(equations):
        row[at] += DAMPING
    for at, pivot in enumerate(equations):
        for row in equations:
            if row is not pivot:
                ratio = row[at] / pivot[at]
                for column in range(at + 1, len(row)):
                    row[column] -= ratio * pivot[column]
    return [row[-1] / row[at] for at, row in enumerate(equations)]
