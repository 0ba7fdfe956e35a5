"""The operations of a table. A code or a mode keeps its number for ever; new ones go at the end."""

NAMES = (
    "take", "join", "matrix", "expand", "kernel", "band", "add", "subtract", "multiply", "divide",
    "function", "reduce", "check", "screen",
)  # fmt: skip
(
    TAKE, JOIN, MATRIX, EXPAND, KERNEL, BAND, ADD, SUBTRACT, MULTIPLY, DIVIDE,
    FUNCTION, REDUCE, CHECK, SCREEN,
) = range(len(NAMES))  # fmt: skip

FUNCTIONS = ("log", "exp", "sqrt", "abs")
REDUCTIONS = ("sum", "sumsq", "min", "max")
