"""The integer kernels against exact arithmetic: on real MicroPython, and on CPython with 32-bit words enforced."""

import ast
from pathlib import Path

import numpy as np
import pytest

import onprobe_edge
import onprobe_hil
from onprobe_hil.modules import runtime_files
from onprobe_shared.layout import MAX_LENGTH
from runtimes import need

SOURCES = [Path(onprobe_edge.__file__).parent / "engine" / name for name in ("kernels.py", "kernel_log.py")]
# The same calls serve both machines. x, y and w are bytes, and `out` takes float32.
CALLS = {
    "combine": "k.combine(x, y, out, tags, n, 1, how) or k.pack(out, tags, n)",
    "log": "log.logarithm(x, y, out, tags, n) or k.pack(out, tags, n)",
    "dot": "k.products(fixed, y, tags, shape, out, tags, base + power * k.fix(x, fixed, n)) or k.pack(out, tags, 1)",
    "within": "k.within(x, y, n)",
}
SETUP = "n = len(x) // 4; out, fixed, tags = bytearray(4 * n), bytearray(4 * n), bytearray(2 * n)\n"


class Words(ast.NodeTransformer):
    """Makes the kernels plain Python in which every intermediate must fit 32 bits."""

    def visit_FunctionDef(self, node):
        casts = [f"{a.arg} = {a.annotation.id}({a.arg})" for a in node.args.args if a.annotation.id != "int"]
        self.generic_visit(node)
        node.decorator_list, node.body = [], ast.parse("\n".join(casts)).body + node.body
        return node

    def visit_BinOp(self, node):
        self.generic_visit(node)
        bits = isinstance(node.op, ast.BitOr) or ast.unparse(node).endswith("<< 31")  # patterns, not numbers
        return node if bits else ast.Call(ast.Name("word", ast.Load()), [node], [])

    def visit_AugAssign(self, node):
        value = ast.BinOp(ast.Name(node.target.id, ast.Load()), node.op, node.value)
        return self.generic_visit(ast.Assign([node.target], value, lineno=0))

    def visit_Import(self, node):
        return None if node.names[0].name == "micropython" else node


def word(number):
    assert -(2**31) <= number < 2**31
    return number


class Pointer32:
    def __init__(self, buffer):
        self.signed, self.unsigned = (memoryview(buffer).cast(code) for code in "iI")

    def __getitem__(self, at):
        return self.signed[at]

    def __setitem__(self, at, number):
        self.unsigned[at] = number


@pytest.fixture(scope="module", params=["micropython", "32-bit words"])
def run(request):
    if request.param == "micropython":
        need("micropython")
        with onprobe_hil.open_board("micropython", heap_kb=2048) as board:

            def on_board(call, x, y, **names):
                board.put("x", x.tobytes())
                board.put("y", y.tobytes())
                code = "from onprobe_edge import kernels as k, kernel_log as log\n"
                code += "x, y = open('x', 'rb').read(), open('y', 'rb').read()\n"
                code += "".join(f"{name} = {value!r}\n" for name, value in names.items())
                status, out = board.run(f"{code}{SETUP}print({CALLS[call]}, out.hex())").split()
                return int(status), np.frombuffer(bytes.fromhex(out), np.float32)

            yield on_board
        return
    kernels = type(ast)("kernels")
    vars(kernels).update(word=word, ptr32=Pointer32, ptr8=lambda view: memoryview(view).cast("B"))
    kernels.ptr16 = lambda buffer: memoryview(buffer).cast("H")
    exec(
        ast.unparse(
            ast.fix_missing_locations(Words().visit(ast.parse("\n".join(map(Path.read_text, SOURCES)))))
        ),
        vars(kernels),
    )

    def in_words(call, x, y, **names):
        names |= {"k": kernels, "log": kernels, "x": x.tobytes(), "y": y.tobytes()}
        exec(SETUP, names)
        return eval(CALLS[call], names), np.frombuffer(names["out"], np.float32)

    yield in_words


def floats(seed, count=1500, decades=12):
    rng = np.random.default_rng(seed)
    numbers = rng.normal(size=count) * 10.0 ** rng.integers(-decades, decades + 1, count)
    numbers[rng.random(count) < 0.05] = 0
    return numbers.astype(np.float32)


def dot(run, x, weights):
    size = weights.itemsize if weights is not None else 0
    shape = np.array([1, len(x), size, 0, int(size > 0), 0], np.uint16).tobytes()
    power = 1 if size else 2
    base = 512 + {0: 30, 1: 6, 2: 15, 4: 31}[size] - 155 * power
    padded = x if weights is None else np.append(weights, weights[:1].repeat(len(weights) % 2))
    status, out = run("dot", x, padded, shape=shape, base=base, power=power)
    assert status == 0
    return float(out[0])


@pytest.mark.parametrize("how, exact", [(0, np.add), (1, np.subtract), (2, np.multiply)])
@pytest.mark.parametrize("decades", [0, 12])
def test_arithmetic_is_float32_to_the_last_place(run, how, exact, decades):
    x, y = floats(1, decades=decades), floats(2, decades=decades)
    y[:100], y[100:200] = x[:100], -np.nextafter(x[100:200], 1e9) * (x[100:200] != 0)  # cancellation
    status, out = run("combine", x, y, how=how)
    expected = exact(x.astype(float), y.astype(float))
    assert status == 0
    assert (np.abs(out - expected) <= 0.6 * np.spacing(np.abs(expected).astype(np.float32))).all()


@pytest.mark.parametrize("x, y, how", [(np.nan, 1, 0), (1, np.inf, 1), (-np.inf, 0, 2), (1e30, 1e30, 2)])
def test_what_is_not_finite_is_reported(run, x, y, how):
    assert run("combine", np.float32([1, x]), np.float32([1, y]), how=how)[0] == 1


def test_underflow_is_zero(run):
    assert run("combine", np.float32([1e-30]), np.float32([1e-30]), how=2)[1][0] == 0


LOGS = np.rint(-np.log(np.arange(64, 129) / 128) * 2**26).astype(np.int32)


def test_logarithm(run):
    x = np.concatenate([np.abs(floats(3, decades=30)) + 1e-37, np.linspace(0.5, 2, 1500)]).astype(np.float32)
    status, out = run("log", x, LOGS)
    assert status == 0
    np.testing.assert_allclose(out, np.log(x.astype(float)), rtol=2e-7, atol=1e-7)


@pytest.mark.parametrize("x", [0, -1, np.nan, np.inf])
def test_logarithm_outside_its_domain(run, x):
    assert run("log", np.float32([1, x]), LOGS)[0] == 1


@pytest.mark.parametrize("dtype, precision", [(np.int8, 2e-7), (np.int16, 1e-8), (np.int32, 1e-8)])
def test_dot_product(run, dtype, precision):
    x, limits = floats(4, 701, decades=1), np.iinfo(dtype)
    weights = np.random.default_rng(5).integers(limits.min, limits.max, len(x), dtype, endpoint=True)
    expected = x.astype(float) @ weights
    allowed = precision * 30 * np.abs(x).max() * limits.max + 1e-7 * abs(expected)
    assert dot(run, x, weights) == pytest.approx(expected, abs=allowed)


@pytest.mark.parametrize("dtype", [np.int8, np.int16, np.int32, None])
@pytest.mark.parametrize("sign", [1, -1])
def test_the_worst_case_at_the_longest_vector_does_not_overflow(run, dtype, sign):
    x = np.full(MAX_LENGTH, sign * np.nextafter(np.float32(2), 0))
    weights = dtype and np.full(MAX_LENGTH, np.iinfo(dtype).min if sign > 0 else np.iinfo(dtype).max, dtype)
    assert dot(run, x, weights) == pytest.approx(x.astype(float) @ (weights if dtype else x), rel=2e-7)


@pytest.mark.parametrize(
    "x, low, high, inside",
    [
        (1, 1, 1, 1),
        (-2, -3, -1, 1),
        (-0.0, 0, 1, 1),
        (-1e-9, 0, 1, 0),
        (-4, -3, 5, 0),
        (np.nan, -3e38, 3e38, 0),
    ],
)
def test_within(run, x, low, high, inside):
    assert run("within", np.float32([low, x, high]), np.float32([low, high]))[0] == inside


@pytest.mark.parametrize("architecture", ["armv6m", "armv7emsp", "xtensawin", "rv32imc"])
def test_compiles_for_boards(architecture):
    need("micropython")
    native = {name: data for name, data in runtime_files(architecture, False).items() if data[2] >> 2}
    assert {"onprobe_edge/engine/kernels.mpy", "onprobe_edge/engine/kernel_log.mpy"} <= native.keys()
