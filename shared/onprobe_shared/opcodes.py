"""The operations of a table. A code or a mode keeps its number for ever; new ones go at the end."""

CORE = (
    "take", "join", "matrix", "expand", "kernel", "band", "add", "subtract", "multiply", "divide",
    "function", "reduce", "check", "screen", "clip",
)  # fmt: skip
(
    TAKE, JOIN, MATRIX, EXPAND, KERNEL, BAND, ADD, SUBTRACT, MULTIPLY, DIVIDE,
    FUNCTION, REDUCE, CHECK, SCREEN, CLIP,
) = range(len(CORE))  # fmt: skip

IN_PLACE = (ADD, SUBTRACT, MULTIPLY, DIVIDE, FUNCTION, CLIP)  # may write over an operand

# Each of these is a module of onprobe_edge.ops. Their codes follow the core, so new operations go here.
OPTIONAL: "tuple[str, ...]" = ("hull", "robust", "layer", "best")
NAMES = CORE + OPTIONAL

FUNCTIONS = ("log", "exp", "sqrt", "abs", "tanh")
REDUCTIONS = ("sum", "sumsq", "min", "max")
LINEAR, RELU, CURVE = range(3)  # the modes of a layer
