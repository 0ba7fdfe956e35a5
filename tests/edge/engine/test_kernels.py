"""The viper kernels against exact arithmetic: on real MicroPython, and on CPython with 32-bit words enforced."""

import numpy as np
import pytest

import onprobe_hil
from machines import Viper, Words
from onprobe_hil.modules import runtime_files
from onprobe_shared.layout import MAX_LENGTH
from runtimes import need


@pytest.fixture(scope="module", params=["micropython", "32-bit words"])
def run(request):
    if request.param == "micropython":
        need("micropython")
        with onprobe_hil.open_board("micropython", heap_kb=8192) as board:
            yield Viper(board)
    else:
        yield Words()


def floats(seed, count=1500, decades=12):
    rng = np.random.default_rng(seed)
    numbers = rng.normal(size=count) * 10.0 ** rng.integers(-decades, decades + 1, count)
    numbers[rng.random(count) < 0.05] = 0
    return numbers.astype(np.float32)


def fixed(run, x):
    integers = np.zeros(1 + len(x), np.int32)
    assert run("fix", x, integers, len(x), 254) == 0
    return integers


def packed(run, wide):
    out = np.zeros(len(wide) // 2, np.float32)
    assert run("pack", wide, out, len(out), 0) == 0
    return out


def dot(run, x, weights):
    integers, wide, squares = fixed(run, x), np.zeros(3, np.int32), weights is None
    weights = integers.copy() if squares else np.append(weights, weights[: len(x) % 2])
    dropped = {1: 7, 2: 16, 4: 32}[weights.itemsize]
    run(
        "products",
        integers,
        weights,
        wide,
        np.uint16([1, len(x), weights.itemsize, 0, 1, 0, 255 + dropped, squares]),
    )
    return float(packed(run, wide)[0])


def combine(run, x, y, how):
    out = np.zeros(len(x), np.float32)
    return run("combine", np.float32(x), np.float32(y), out, len(x) << 3 | 4 | how), out


@pytest.mark.parametrize("how, exact", [(0, np.add), (1, np.subtract), (2, np.multiply), (3, np.divide)])
@pytest.mark.parametrize("decades", [0, 12])
def test_arithmetic_is_float32_to_the_last_place(run, how, exact, decades):
    x, y = floats(1, decades=decades), floats(2, decades=decades)
    y[:100], y[100:200] = x[:100], -np.nextafter(x[100:200], 1e9) * (x[100:200] != 0)  # cancellation
    y[(y == 0) & (exact is np.divide)] = 3
    status, out = combine(run, x, y, how)
    expected = exact(x.astype(float), y.astype(float))
    assert status == 0
    assert (np.abs(out - expected) <= 0.6 * np.spacing(np.abs(expected).astype(np.float32))).all()


@pytest.mark.parametrize(
    "x, y, how",
    [
        (np.nan, 1, 0),
        (1, np.inf, 1),
        (-np.inf, 0, 2),
        (1e30, 1e30, 2),
        (1, 0, 3),
        (0, 0, 3),
        (1e30, 1e-30, 3),
    ],
)
def test_what_is_not_finite_is_reported(run, x, y, how):
    assert combine(run, [1, x], [1, y], how)[0] == 1


def test_underflow_is_zero(run):
    assert combine(run, [1e-30], [1e-30], 2)[1][0] == 0


@pytest.mark.parametrize("level", [0, 1, 1e4, 1e7])
def test_taking_a_level_off_in_integers_keeps_every_digit(run, level):
    x, mean = floats(6, 300, decades=0) + np.float32(level), np.float32([level + 0.25])
    a, wide = fixed(run, x), np.zeros(1 + 2 * len(x), np.int32)
    run("sums", a, fixed(run, mean), wide, len(x) << 2 | 1)
    run("align", wide, a, len(x), 0)
    expected = x.astype(float) - float(mean[0])
    assert 2**29 <= np.abs(a).max() <= 2**30
    np.testing.assert_allclose(
        a[1:] * 2.0 ** int(a[0]), expected, rtol=0, atol=2**-28 * np.abs(expected).max()
    )


def test_gather(run):
    x, out = floats(7, 10), np.zeros(5, np.float32)
    run("gather", x, np.uint16([7, 3, 0, 1, 8, 1]), out, 3)
    np.testing.assert_array_equal(out, x[[7, 8, 9, 0, 8]])


LOGS = np.rint(-np.log(np.arange(64, 129) / 128) * 2**26).astype(np.int32)


def test_logarithm(run):
    x = np.concatenate([np.abs(floats(3, decades=30)) + 1e-37, np.linspace(0.5, 2, 1500)]).astype(np.float32)
    wide = np.zeros(1 + 2 * len(x), np.int32)
    assert run("logarithm", x, LOGS, wide, len(x)) == 0
    np.testing.assert_allclose(packed(run, wide), np.log(x.astype(float)), rtol=2e-7, atol=1e-7)


@pytest.mark.parametrize("x", [0, -1, np.nan, np.inf])
def test_logarithm_outside_its_domain(run, x):
    assert run("logarithm", np.float32([1, x]), LOGS, np.zeros(5, np.int32), 2) == 1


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
    "x, low, high, flag",
    [
        (1, 1, 1, 0),
        (-2, -3, -1, 0),
        (-0.0, 0, 1, 0),
        (-1e-9, 0, 1, 64),
        (-4, -3, 5, 64),
        (np.nan, -3e38, 3e38, 1),
        (-np.inf, 0, 1, 1),
    ],
)
def test_outside(run, x, low, high, flag):
    assert run("outside", np.float32([low, x, high]), np.float32([low, high, 3.4e38]), 3, 64) == flag


@pytest.mark.parametrize("architecture", ["armv6m", "armv7emsp", "xtensawin", "rv32imc"])
def test_compiles_for_boards(architecture):
    need("micropython")
    native = {name for name, data in runtime_files(architecture, False).items() if data[2] >> 2}
    assert {"onprobe_edge/engine/kernels.mpy", "onprobe_edge/engine/kernel_log.mpy"} <= native
    assert ("onprobe_edge/engine/thumb_fixed.mpy" in native) == architecture.startswith("arm")
