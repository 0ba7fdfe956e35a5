"""The assembled Thumb kernels, under a processor emulator, against the viper kernels on real MicroPython."""

import numpy as np
import pytest
import unicorn

import onprobe_hil
from machines import Thumb, Viper
from onprobe_shared.layout import MAX_LENGTH
from runtimes import need

ODD_FLOATS = np.float32([0, -0.0, 1, -1, 1e-45, 1.2e-38, -1.2e-38, 1.7e38, 3.4e38, 2 - 2**-23, 1e-19, 1e19])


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
            assert result == (expected or 0) or name == "decimals"  # which is no step, and gives nothing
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


def fixed(numbers, exponent=-40):
    return np.int32([exponent, *numbers])


def wide(totals, exponent):
    return fixed(np.column_stack([totals >> 16, totals & 0xFFFF]).ravel(), exponent)


def room(words):
    return np.ones(1 + words, np.int32)


def test_every_arm_board_gets_the_same_armv6m_code():
    need("micropython")
    assert Thumb("armv7m").code == Thumb("armv7emdp").code == Thumb("armv6m").code


def test_the_emulator_notices_a_bad_access():
    need("micropython")
    with pytest.raises(unicorn.UcError):
        Thumb()("fix", np.zeros(8, np.uint8), room(2), 2, 254)  # not aligned
    with pytest.raises(AssertionError, match="0x2000"):
        Thumb()("fix", np.zeros(2, np.float32), room(3), 3, 254)  # past the end


def test_fix(same):
    rng = np.random.default_rng(0)
    cases = [floats(rng, count, decades) for count in (1, 2, 300) for decades in (0, 4, 30)]
    for x in (*cases, ODD_FLOATS, ODD_FLOATS[:2], np.float32([1, np.nan]), np.float32([-np.inf, 1])):
        for most in (190, 254):
            same("fix", x, room(len(x)), len(x), most)


def test_gather(same):
    same("gather", ODD_FLOATS, np.uint16([7, 5, 0, 1, 3, 2]), room(7), 3)


@pytest.mark.parametrize("dtype", [np.int8, np.int16, np.int32])
@pytest.mark.parametrize("width", [1, 2, 3, 11, 64])
def test_products(same, dtype, width):
    rng, rows, size = np.random.default_rng(width), 7, np.dtype(dtype).itemsize
    x, weights = fixed(integers(rng, width + rows, 30)), integers(rng, rows * width, 8 * size - 1, dtype)
    shapes = {
        "matrix": (width, 1, 0, 100, 0),
        "kernel": (0, 1, 1, 400, 0),
        "expand": (1, rows, 0, 255, 0),
        "sum": (0, 0, 0, 255, 0),
        "band": (width, 1, 2, 255, 0, *rng.integers(0, rows + 1, rows)),
    }
    for steps in shapes.values():
        same("products", x, weights, room(2 * rows), np.uint16([rows, width, size, *steps]))
    same("products", x, x, room(2), np.uint16([1, width, 4, 0, 1, 0, 287, 1]))


@pytest.mark.parametrize("dtype", [np.int8, np.int16, np.int32])
@pytest.mark.parametrize("x", [-(2**30), 2**30 - 1])
def test_the_largest_products(same, dtype, x):
    weights = np.array([np.iinfo(dtype).min, np.iinfo(dtype).max], dtype)
    shape = np.uint16([2, MAX_LENGTH, weights.itemsize, 1, 0, 0, 255, 0])
    totals = same("products", fixed([x] * MAX_LENGTH), weights, room(4), shape)[1][2]
    assert np.sign(totals[1]) == -np.sign(totals[3]) == -np.sign(x)


def test_sums(same):
    rng = np.random.default_rng(1)
    for exponent in (-400, -72, -71, -47, -40, -37, -9, -8, 300):
        for how in range(4):
            b = fixed(integers(rng, 50 if how & 2 else 1, 30), exponent)
            same("sums", fixed(integers(rng, 50, 30)), b, room(100), 50 << 2 | how)


def test_align_and_pack(same):
    rng = np.random.default_rng(2)
    for bits in (*range(0, 45, 3), 15, 16, 17, 29, 31, 44):
        totals = integers(rng, 40, bits, np.int64) >> rng.integers(0, bits + 1, 40) * (bits % 2)
        same("align", wide(totals, -20), room(40), 40, 0)
        for exponent in (-400, -150, -20, 100):
            same("pack", wide(totals, exponent), np.zeros(40, np.float32), 40, 0)
    same("align", wide(np.array([0, 0]), 5), room(2), 2, 0)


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


def test_skip(same):
    text = as_bytes("1,,23,4")
    assert [same("skip", text, 1, 7, count)[0] for count in range(5)] == [1, 2, 3, 6, -1]


def test_plain(same):
    found = [same("plain", np.uint8([49, byte, 44]), 3)[0] for byte in range(40, 62)]
    assert bytes(np.flatnonzero(found).astype(np.uint8) + 40) == b",-.0123456789"
