"""The plugin as a user meets it: found by its entry point, in a pytest of its own."""

from xml.etree import ElementTree

import pytest

from pty_board import pty_board
from replays import as_lines, calibration, simulated, table
from runtimes import need

pytest_plugins = ["pytester"]

PROBE_TESTS = """
from onprobe_hil import Faults

def test_board_and_replay(onprobe_board, onprobe_replay):
    readings, verdict = onprobe_replay("t.opt", "r.txt", faults=Faults("cut"))
    assert verdict.board == onprobe_board.description
    assert onprobe_board.run("print(table.channels)") == "60\\n"

def test_another_calibration(onprobe_replay):
    assert not onprobe_replay("t.opt", "r.txt", calibration="other.opc", check=False).verdict.passed
    onprobe_replay("t.opt", "r.txt", calibration="other.opc")
"""


def run(pytester, *options):
    return pytester.runpytest_subprocess("-p", "no:hypothesispytest", "-W", "error", *options, timeout=300)


def test_the_same_tests_run_on_virtual_boards_and_on_a_port(pytester, tmp_path):
    need("micropython")
    table().save("t.opt")
    calibration(1).save("other.opc")
    (pytester.path / "r.txt").write_bytes(as_lines(simulated(4).values))
    pytester.makepyfile(PROBE_TESTS)
    with pty_board(tmp_path) as port:
        boards = ["--onprobe-runtime=numpy", "--onprobe-runtime=micropython", f"--onprobe-port={port}"]
        result = run(pytester, *boards, "--onprobe-heap-kb=200", "--junitxml=out.xml")
    result.assert_outcomes(passed=3, failed=3)
    result.stdout.fnmatch_lines_random(
        [
            "*onprobe ran on*",
            "CPython*(virtual board): 1 passed, 1 failed",
            "MicroPython*200 KB heap (virtual board): 1 passed, 1 failed",
            f"MicroPython*unix port*(at {port}): 1 passed*",
        ]
    )
    cases = {case.get("name"): case for case in ElementTree.parse("out.xml").iter("testcase")}
    for target, sign in (("numpy", "CPython"), ("micropython", "200 KB"), ("port", port)):
        assert sign in cases[f"test_board_and_replay[{target}]"].find("*/*[@name='onprobe_board']").get(
            "value"
        )
        assert "FAIL on" in cases[f"test_another_calibration[{target}]"].find("failure").get("message")


@pytest.mark.parametrize(
    ("options", "message"), [([], "*cannot open the port absent*"), (["-n2"], "*one test at a time*")]
)
def test_a_board_that_cannot_be_used_is_an_error_and_no_skip(pytester, options, message):
    need("micropython")
    pytester.makepyfile("def test_it(onprobe_board): pass")
    result = run(pytester, "--onprobe-port=absent", *options)
    result.assert_outcomes(errors=1)
    result.stdout.fnmatch_lines([message])


def test_without_options_a_virtual_board_is_used(pytester):
    pytester.makepyfile("def test_it(onprobe_board): assert onprobe_board.run('print(6 * 7)') == '42\\n'")
    run(pytester).stdout.fnmatch_lines(["*(virtual board): 1 passed"])


def test_a_project_that_does_not_use_it_is_left_alone(pytester):
    pytester.makeconftest(
        "def pytest_addoption(parser):\n"
        "    for name in '--port', '--runtime', '--seed', '--board': parser.addoption(name)"
    )
    pytester.makepyfile(
        """
        import sys

        def test_it():
            loaded = {name for name in sys.modules if name.startswith(("onprobe", "numpy", "serial"))}
            packages = {"onprobe", "onprobe.probes", "onprobe.probes.replays", "onprobe_hil", "onprobe_hil.errors"}
            assert loaded == packages | {"onprobe.probes.replays.pytest_plugin", "onprobe_hil.runtimes"}
        """
    )
    result = run(pytester, "--port=1")
    result.assert_outcomes(passed=1)
    result.stdout.no_fnmatch_line("*onprobe ran on*")
