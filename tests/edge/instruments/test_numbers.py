import random

import numpy as np
import pytest

import onprobe_hil
from runtimes import need

PARSE = """
from array import array
from binascii import hexlify
from onprobe_edge.instruments._decimals import read_decimals
out = array("f", [0])
for line in open("fields", "rb"):
    field = line.rstrip(b"\\n")
    print(hexlify(out).decode() if read_decimals(field + b",", len(field) + 1, out, 0)[1] else "-")
"""


def test_the_kernel_rounds_as_the_host_does_or_leaves_the_field_alone():
    need("micropython")
    chance = random.Random(0)
    exact = [
        "0",
        "-0.0",
        "5.",
        ".5",
        "007",
        "16777217",
        "16777219",
        "999999999",
        "0.000000000001",
        "1.99999999",
    ]
    for _ in range(3000):
        digits = str(chance.randrange(10 ** chance.randint(1, 9)))
        decimals = chance.randint(0, 12)
        digits = digits.rjust(decimals + 1, "0")
        exact.append(
            chance.choice(["", "-"])
            + digits[: len(digits) - decimals]
            + "."
            + digits[len(digits) - decimals :]
        )
    long = [repr(chance.uniform(0.01, 70000)) for _ in range(300)]
    left = [
        "",
        "-",
        ".",
        "-.",
        "1e5",
        "nan",
        "1.2.3",
        "--1",
        "+1",
        " 1",
        "1234567890",
        "0.0000000000001",
        "1-",
    ]
    with onprobe_hil.open_board("micropython") as board:
        board.put("fields", "\n".join(exact + long + left).encode())
        printed = board.run(PARSE).split()
    assert printed[-len(left) :] == ["-"] * len(left)
    found = np.frombuffer(bytes.fromhex("".join(printed[: -len(left)])), "<f4")
    np.testing.assert_array_equal(found[: len(exact)], np.array(exact, float).astype("f4"))
    np.testing.assert_array_max_ulp(found[len(exact) :], np.array(long, float).astype("f4"), 1)


BULK = """
from array import array
from onprobe_edge.instruments import _bulk
from onprobe_edge.instruments._numbers import number
if PLAIN:
    _bulk.np, _bulk.at_once = None, 256
quick = 0
for line in open("fields", "rb"):
    text = line.rstrip(b"\\n")
    fields, got = text.split(b",")[:-1], array("f", [0] * 4)
    at, count = _bulk.read_decimals(text, len(text), got, 1)
    assert list(got[1:count]) == list(array("f", map(number, fields[: count - 1]))), text
    assert at == sum(len(field) + 1 for field in fields[: count - 1]), text
    quick += count > 1
    sound = len(fields) > 3 and all(f.isdigit() and len(f) < 6 and int(f) < 65536 for f in fields[:4])
    at = _bulk.read_counts(bytearray(text), 0, len(text), got)
    assert at == (sum(map(len, fields[:4])) + 4 if sound else -1), text
    assert not sound or list(got) == [int(field) for field in fields[:4]], text
text, many = b"1," * (_bulk.at_once // 2), array("f", [0] * 1024)
assert _bulk.read_decimals(text, len(text), many, 0) == (len(text), sum(many))
for size in (1, 255, 1920):
    assert _bulk.byte_sum(memoryview(b"\\xfd" * size)) == 253 * size % 256
print(quick)
"""


@pytest.mark.parametrize("runtime", [*onprobe_hil.RUNTIMES, "plain"])
def test_fields_that_are_parsed_at_once_are_read_as_they_are_one_by_one(runtime):
    need(name := runtime.replace("plain", "micropython"))
    chance = random.Random(0)
    odd = [
        "",
        "0",
        "007",
        "000001",
        "65535",
        "65536",
        "-.",
        "-e1",
        "1e",
        "1e+",
        "1e3",
        "5.",
        ".5",
        "1-2",
        "-",
    ]
    odd += [
        "1.2.3",
        "+1",
        " 1",
        "1 2",
        "9" * 20,
        "9" * 45,
        "0" * 65,
        "1" * 65,
        "0." + "1" * 63,
        "-0.25",
        "[1]",
    ]
    lines = [
        "".join(
            (chance.choice(odd) if chance.random() < 0.2 else str(chance.randrange(65536))) + ","
            for _ in range(chance.randrange(7))
        )
        for _ in range(1500)
    ]
    with onprobe_hil.open_board(name) as board:
        board.put("fields", "\n".join(lines).encode())
        assert int(board.run(f"PLAIN = {runtime == 'plain'}\n{BULK}")) > 600
