from onprobe_hil.inlining import Inliner

SOURCES = {
    "p.sizes": b"import sys\nA, B = range(2)\nWIDE = B << 4\nHERE = len(sys.platform)\nALL = (A, WIDE)\n",
    "onprobe_edge.service.user": b"""from p import sizes
from p.sizes import (
    HERE,
    WIDE as W,
)
TWICE = 1
TWICE = 2
MINUS = -3
def _inner(_x):
    return ("\xc2\xb5 _inner W", W, sizes.B, MINUS**2, TWICE, _x)
RESULT = _inner(HERE)
""",
}


def test_inlined_code_means_the_same_on_the_same_lines():
    inliner = Inliner(SOURCES)
    sizes, user = (inliner.inlined(source, name).decode() for name, source in SOURCES.items())
    exec(sizes, names := {})
    assert (names["ALL"], "WIDE" in names, "HERE" in names) == ((0, 16), False, True)
    lines = user.splitlines()
    assert lines[:2] == ["pass", "from p.sizes import HERE"]
    exec("\n".join(["", "HERE = 5", *lines[2:]]), names := {})
    assert names["RESULT"] == ("µ _inner W", 16, 1, 9, 2, 5)
    assert "_inner" not in names
    assert len(lines) == 11
    assert lines[8].startswith("def _")
