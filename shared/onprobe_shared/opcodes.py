"""The operations of a table. A code or a mode keeps its number for ever; new ones go at the end."""

CORE = (
    "take", "join", "matrix", "expand", "kernel", "band", "add", "subtract", "multiply", "divide",
    "function", "reduce", "check", "screen", "clip",
)  # fmt: skip
(
    TAKE, JOIN, MATRIX, EXPAND, KERNEL, BAND, ADD, SUBTRACT, MULTIPLY, DIVIDE,
    FUNCTION, REDUCE, CHECK, SCREEN, CLIP,
) = range(len(CORE))  # fmt: skip

# Each of these is a module of onprobe_edge.ops.
OPTIONAL: "tuple[str, ...]" = ()
NAMES = CORE + OPTIONAL

FUNCTIONS = ("log", "exp", "sqrt", "abs", "tanh")
REDUCTIONS = ("sum", "sumsq", "min", "max")
