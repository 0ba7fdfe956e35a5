"""Fixtures that run the same tests on any virtual board, or on a real one. See docs/walkthroughs/testing-your-probe.md.

pytest loads this in every project that has onprobe installed, so all real work waits until a fixture is used.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

from onprobe_hil.runtimes import ALL_RUNTIMES

if TYPE_CHECKING:
    from onprobe.probes.replays.replay import Replay
    from onprobe_hil import Board

_BOARD = "onprobe_board"
_PORT = "port"


def pytest_addoption(parser: pytest.Parser) -> None:
    group = parser.getgroup("onprobe", "boards for the fixtures onprobe_board and onprobe_replay")
    group.addoption(
        "--onprobe-runtime",
        action="append",
        choices=ALL_RUNTIMES,
        help="A virtual board to test on; may be repeated. Default: micropython if it is installed, or else numpy.",
    )
    group.addoption("--onprobe-port", metavar="PORT", help="The serial port of a real board to test on.")
    group.addoption("--onprobe-heap-kb", type=int, metavar="KB", help="The heap of the micropython board.")


def pytest_generate_tests(metafunc: pytest.Metafunc) -> None:
    if "_onprobe_target" in metafunc.fixturenames:
        from onprobe_hil.opening import default_runtime

        options = metafunc.config.option
        targets = [*dict.fromkeys(options.onprobe_runtime or []), *([_PORT] if options.onprobe_port else [])]
        metafunc.parametrize("_onprobe_target", targets or [default_runtime()], indirect=True)


def pytest_terminal_summary(terminalreporter: "pytest.TerminalReporter") -> None:
    boards: dict[str, Counter[str]] = {}
    for outcome, reports in terminalreporter.stats.items():
        for report in reports:
            if getattr(report, "when", None) == "call":
                for name, value in getattr(report, "user_properties", ()):
                    if name == _BOARD:
                        boards.setdefault(value, Counter())[outcome] += 1
    if boards:
        terminalreporter.section("onprobe ran on")
    for board, outcomes in boards.items():
        terminalreporter.line(f"{board}: {', '.join(f'{count} {name}' for name, count in outcomes.items())}")


@pytest.fixture
def _onprobe_target(request: pytest.FixtureRequest) -> dict[str, Any]:
    """The arguments of `open_board`."""
    options, target = request.config.option, getattr(request, "param", None)
    if target is None:
        pytest.fail(
            "name onprobe's fixtures as arguments of a test function or of its fixtures", pytrace=False
        )
    if target != _PORT:
        return {"runtime": target, "heap_kb": options.onprobe_heap_kb if target == "micropython" else None}
    if getattr(request.config, "workerinput", {}).get("workercount", 1) > 1:
        pytest.fail("a real board serves one test at a time; run --onprobe-port without -n", pytrace=False)
    return {"port": options.onprobe_port}


@pytest.fixture
def onprobe_board(request: pytest.FixtureRequest, _onprobe_target: dict[str, Any]) -> "Iterator[Board]":
    """A fresh board with the edge runtime on it: `put(name, data)`, `run(code)`, `description`."""
    from onprobe_hil import Unavailable, open_board

    with ExitStack() as stack:
        try:
            board = stack.enter_context(open_board(**_onprobe_target))
        except Unavailable as error:  # not a skip: a board that is missing must not look like a pass
            raise pytest.fail.Exception(str(error), pytrace=False) from None
        _note_board(request, board.description)
        yield board


@pytest.fixture
def onprobe_replay(
    request: pytest.FixtureRequest, _onprobe_target: dict[str, Any]
) -> "Callable[..., Replay]":
    """`onprobe.hil` on the chosen board. A verdict that fails also fails the test, unless `check=False`."""
    from onprobe.probes.replays.replay import hil

    # A port can be opened only once. A virtual board of the replay's own has a heap that suits the table.
    shares = "port" in _onprobe_target or _BOARD in request.fixturenames
    where = {"board": request.getfixturevalue(_BOARD)} if shares else _onprobe_target

    def replay(table: Any, recording: Any, *, check: bool = True, **options: Any) -> "Replay":
        __tracebackhide__ = True
        result = hil(table, recording, **where, **options)
        _note_board(request, result.verdict.board)
        request.node.user_properties.append(("onprobe_verdict", str(result.verdict)))
        if check and not result.verdict.passed:
            raise AssertionError(str(result.verdict))
        return result

    return replay


def _note_board(request: pytest.FixtureRequest, description: str) -> None:
    """A test's properties reach both JUnit output and the summary, even from a worker of pytest-xdist."""
    if (_BOARD, description) not in request.node.user_properties:
        request.node.user_properties.append((_BOARD, description))
