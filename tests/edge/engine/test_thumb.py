"""The assembled Thumb kernels, under a processor emulator, against the viper kernels on real MicroPython."""

import numpy as np
import pytest
import unicorn

import onprobe_hil
from machines import Thumb, Viper
from onprobe_shared.layout import MAX_LENGTH
from runtimes import need

ODD_FLOATS = np.float32([0, -0.0, 1, -1, 1e-45, 1.2e-38, -1.2e-38, 1.7e38, 3.4e38, 2 - 2**-23, 1e-19, 1e19])
NO_RESULT = ("products", "sums", "decimals")


@pytest.fixture(scope="module")
def same():
    """Runs a kernel on both machines, holds them to the same bits, and gives its result and its arguments."""
    need("micropython")
    thumb = Thumb()
    with onprobe_hil.open_board("micropython", heap_kb=8192) as board:
        viper = Viper(board)

        def run(name, *arguments):
            ours, theirs = ([x if isinstance(x, int) else x.copy() for x in arguments] for _ in range(2))
            result, expected = thumb(name, *ours), viper(name, *theirs)
            assert name in NO_RESULT or result == expected
            for found, wanted in zip(ours, theirs, strict=True):
                assert np.asarray(found).tobytes() == np.asarray(wanted).tobytes()
            return result, ours

        yield run


def floats(rng, count, decades):
    numbers = np.float32(rng.normal(size=count) * 10.0 ** rng.uniform(-decades, decades, count))
    return np.where(rng.random(count) < 0.03 * (decades > 3), rng.choice(ODD_FLOATS[:7], count), numbers)


def integers(rng, count, bits, dtype=np.int32):
    """A fifth of them at the ends of their range."""
    numbers = rng.integers(-(2**bits), 2**bits, count)
    ends = rng.choice([-(2**bits), 2**bits - 1, 0, -1], count)
    return np.where(rng.random(count) < 0.2, ends, numbers).astype(dtype)


def wide(totals):
    return np.column_stack([totals >> 16, totals & 0xFFFF]).astype(np.int32).ravel()


def test_every_arm_board_gets_the_same_armv6m_code():
    need("micropython")
    assert Thumb("armv7m").code == Thumb("armv7emdp").code == Thumb("armv6m").code


def test_the_emulator_notices_a_bad_access():
    need("micropython")
    with pytest.raises(unicorn.UcError):
        Thumb()("fix", np.zeros(8, np.uint8), np.zeros(2, np.int32), 2)  # not aligned
    with pytest.raises(AssertionError, match="0x2000"):
        Thumb()("fix", np.zeros(2, np.float32), np.zeros(2, np.int32), 3)  # past the end


def test_fix(same):
    rng = np.random.default_rng(0)
    cases = [floats(rng, count, decades) for count in (1, 2, 300) for decades in (0, 4, 30)]
    for x in (*cases, ODD_FLOATS, ODD_FLOATS[:2], np.float32([1, np.nan]), np.float32([-np.inf, 1])):
        same("fix", x, np.zeros(len(x), np.int32), len(x))


@pytest.mark.parametrize("dtype", [np.int8, np.int16, np.int32])
@pytest.mark.parametrize("width", [1, 2, 3, 11, 64])
def test_products(same, dtype, width):
    rng, rows, size = np.random.default_rng(width), 7, np.dtype(dtype).itemsize
    x, weights = integers(rng, width + rows, 30), integers(rng, rows * width, 8 * size - 1, dtype)
    shapes = {
        "matrix": (width, 1, 0),
        "kernel": (0, 1, 1),
        "expand": (1, rows, 0),
        "sum": (0, 0, 0),
        "band": (width, 1, 2, *rng.integers(0, rows + 1, rows)),
    }
    for steps in shapes.values():
        same("products", x, weights, np.zeros(2 * rows, np.int32), np.uint16([rows, width, size, *steps]))


@pytest.mark.parametrize("dtype", [np.int8, np.int16, np.int32])
@pytest.mark.parametrize("x", [-(2**30), 2**30 - 1])
def test_the_largest_products(same, dtype, x):
    weights = np.array([np.iinfo(dtype).min, np.iinfo(dtype).max], dtype)
    shape = np.uint16([2, MAX_LENGTH, weights.itemsize, 1, 0, 0])
    _, (_, _, (high, _, other, _), _) = same(
        "products", np.full(MAX_LENGTH, x, np.int32), weights, np.zeros(4, np.int32), shape
    )
    assert np.sign(high) == -np.sign(other) == -np.sign(x)


def test_sums(same):
    rng = np.random.default_rng(1)
    for shifts in (0, 3, 31, 7 << 5, 31 << 5):
        for how in range(4):
            b = integers(rng, 50 if how & 2 else 1, 30)
            same("sums", integers(rng, 50, 30), b, np.zeros(100, np.int32), 50 << 12 | how << 10 | shifts)


def test_align_and_pack(same):
    rng = np.random.default_rng(2)
    for bits in (*range(0, 45, 3), 15, 16, 17, 29, 31, 44):
        totals = wide(integers(rng, 40, bits, np.int64) >> rng.integers(0, bits + 1, 40) * (bits % 2))
        same("align", totals, np.zeros(40, np.int32), 40)
        for scale in (-400, -150, -20, 100):
            same("pack", totals, np.zeros(40, np.float32), 40, scale)
    same("align", wide(np.array([0, 0])), np.ones(2, np.int32), 2)


@pytest.mark.parametrize("how", range(4))
def test_combine(same, how):
    rng = np.random.default_rng(how)
    for decades in (0, 3, 15):
        x, y = floats(rng, 600, decades), floats(rng, 600, decades)
        y[:50], y[50:100] = x[:50], -np.nextafter(x[50:100], 1e30)
        tiny = (np.abs(x) < 1e-30) | (np.abs(y) < 1e-30)
        y[tiny & (how == 3)] = 0.7
        assert same("combine", x, y, np.zeros(600, np.float32), 600 << 3 | 4 | how)[0] == 0
        assert same("combine", x, np.float32([-0.3]), np.zeros(600, np.float32), 600 << 3 | how)[0] == 0
    for y in (*ODD_FLOATS, np.nan, np.inf):
        for x in (ODD_FLOATS[:7], ODD_FLOATS[:6:-1], np.float32([1, -np.inf])):
            same("combine", x, np.float32([y]), np.zeros(len(x), np.float32), len(x) << 3 | how)


def test_outside(same):
    rng, found = np.random.default_rng(3), set()
    for _ in range(200):
        x = rng.choice(np.float32([*ODD_FLOATS, np.nan, -np.inf]), rng.integers(1, 3))
        limits = np.float32([*np.sort(rng.choice(ODD_FLOATS, 2)), rng.choice([1.8e19, 3.4e38])])
        found.add(same("outside", x, limits, len(x), 1 << 29)[0])
    assert found == {0, 1, 1 << 29}


def as_bytes(text):
    return np.frombuffer(text.encode(), np.uint8)


def test_decimals(same):
    rng = np.random.default_rng(4)
    fields = ["0", "-0.0", "5.", ".5", "16777215", "16777217", "16777219", "999999999", "0.000000000001"]
    for _ in range(1000):
        digits = str(rng.integers(10 ** rng.integers(1, 10))).rjust(rng.integers(1, 13), "0")
        point = rng.integers(len(digits) + 1)
        fields.append(rng.choice(["", "-"]) + digits[:point] + rng.choice(["", "."]) + digits[point:])
    fields += [repr(x) for x in rng.uniform(0.01, 7e4, 100).tolist()]
    text, count = as_bytes(",".join(fields) + ","), len(fields)
    numbers = np.zeros(count, np.float32)
    _, (_, cursor, numbers, _) = same("decimals", text, np.int32([0, 0, count, 0]), numbers, len(text))
    assert list(cursor[:2]) == [len(text), count]
    np.testing.assert_array_max_ulp(numbers, np.array(fields, float).astype(np.float32), 1)


@pytest.mark.parametrize("counts", [0, 1])
def test_decimals_stop_at_the_same_field(same, counts):
    odd = ["", "-", ".", "-.", "1e5", "1.2.3", "--1", "+1", " 1", "1-", "/", ":", "µ", "1234567890", "65535"]
    odd += ["65536", "000001", "00001", "-1", "1.", "0.0000000000001", "1." + "2" * 22, "1." + "2" * 23]
    for field in odd:
        text = as_bytes(f"x12,{field},3,4,")
        for end in (len(text), len(text) - 5, 4):
            same("decimals", text[:end], np.int32([1, 1, 4, counts]), np.zeros(4, np.float32), end)


def test_scan_and_total(same):
    text = np.random.default_rng(5).choice(np.uint8([0, 9, 10, 11, 12, 13, 14, 48, 83, 255]), 60)
    for at in range(0, 61, 2):
        same("scan", text, at, min(60, at + 3), 83)
        same("total", text, at)
