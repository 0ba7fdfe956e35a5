import random

import numpy as np

import onprobe_hil
from runtimes import need

PARSE = """
from array import array
from binascii import hexlify
from onprobe_edge.instruments._numbers import read_decimals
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
