"""Put the runtime and a table on a board."""

import ast
import json
import logging
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Any

from onprobe.compiler.compiled_table import CompiledTable
from onprobe.compiler.loading import as_table
from onprobe.data.sources import PathLike
from onprobe.errors import CheckFailed, InputError
from onprobe.probes.bundling import BOARD_MAIN, MAIN, board_files
from onprobe.probes.log_capacity import capacity
from onprobe.probes.service_options import ServiceOptions, as_json, check_serial
from onprobe_edge.image import Image
from onprobe_edge.service import CONFIG
from onprobe_hil import Board, BoardError
from onprobe_hil.installing import activate, installed, try_service
from onprobe_hil.readings import TABLE, board_with
from onprobe_hil.serial_board import SerialBoard

log = logging.getLogger("onprobe")

_READ_BACK = """
_reading = table.self_test()
gc.collect()
print(repr((table.id, table.engine, [r[0] for r in _reading.results] + [_reading.t2, _reading.q], gc.mem_free())))
"""

_STORED = """
try:
    from onprobe_edge.service.slots import Slots
    _slots = Slots(".", "table.opt")
    print("%08x %08x" % (_slots.active[1], _slots.previous[1]))
except ImportError:
    pass
"""


@dataclass(frozen=True)
class Deployment:
    """`answers` has, for each name in the known-answer test, the board's number and the calibration's.

    `instrument` is the one that the board's service reads, if it has one.
    """

    board: str
    table: str
    path: str
    engine: str
    free_bytes: int
    answers: dict[str, tuple[float, float]]
    instrument: str = ""
    log: str = ""

    def __str__(self) -> str:
        lines = [
            f"Board: {self.board}",
            f"Table {self.table} is installed as {self.path}, and leaves {self.free_bytes // 1024} KB of heap free.",
            f"Known-answer test passed on the board's {self.engine} engine:",
        ]
        lines += [f"  {name}: {got:.6g} (expected {due:.6g})" for name, (got, due) in self.answers.items()]
        if self.instrument:
            lines.append(
                f"The board measures from power-on, with the instrument {self.instrument}.\n{self.log}"
            )
        else:
            lines.append("No service is installed. To measure from power-on, deploy with --instrument NAME.")
        return "\n".join(lines)


def deploy(table: CompiledTable | PathLike, port: str, service: ServiceOptions | None = None) -> Deployment:
    """Install the runtime and the table on the MicroPython board at `port`.

    With `service`, the board measures from power-on; a service that it already has keeps its settings otherwise.
    All is first copied beside what the board holds, and replaces that only once it has passed there.
    """
    table = as_table(table)
    config = service.config(table, on_board=True) if service else {}
    with board_with(table.data, port=port) as board:
        assert isinstance(board, SerialBoard)
        _known_answer(board, table)
        main = installed(board, MAIN, 2 * len(BOARD_MAIN))
        has_service = main is not None and main.startswith(BOARD_MAIN.splitlines()[0])
        earlier = _earlier_config(board, needed=not service) if has_service else {}
        files, free_bytes = {}, None
        if service:
            # Forgetting an option must not take a probe's key or its serial number away.
            config["serial"] = service.serial or earlier.get("serial") or config["serial"]
            config["key"] = config["key"] or earlier.get("key", "")
            files = board_files(config, board.facts.architecture)
        if config := config or earlier:
            check_serial(table, config.get("serial", ""))
            for name, data in ({CONFIG: as_json(config)} | files).items():
                board.put(name, data)
            free_bytes = _try_service(board)
        for path in activate(board, list(files), [MAIN] if files and main not in (None, BOARD_MAIN) else []):
            log.warning(f"The board held source files of your own, which are kept there as {path}")
        if files:
            board.restart_when_closed()
        done = _known_answer(board, table)
        if free_bytes is None:
            return done
        return replace(
            done, instrument=config["instrument"], free_bytes=free_bytes, log=capacity(table, config)
        )


def stored_tables(port: str) -> str:
    """What a board holds on which no service answers. Its program is stopped for this, and started again."""
    with closing(SerialBoard(port)) as board:
        board.identify()
        tables = board.run(_STORED).split()
    if not tables or tables[0] == "00000000":
        return "No service answers, and the board holds no table."
    previous = f"\nPrevious table: {tables[1]}" if tables[1] != "00000000" else ""
    return f"No service answers on this port.\nTable: {tables[0]}{previous}"


def _earlier_config(board: Board, needed: bool) -> dict[str, Any]:
    with suppress(ValueError):
        config = json.loads(installed(board, CONFIG) or b"")
        if isinstance(config, dict) and "instrument" in config:
            return config
    if needed:
        raise InputError(
            f"the board's {CONFIG} is missing or damaged; deploy with --instrument to write it anew"
        )
    return {}


def _try_service(board: Board) -> int:
    try:
        return try_service(board)
    except BoardError as error:
        if not error.traceback:
            raise
        raise CheckFailed(
            f"the service does not start on {board.description}: {error.traceback.splitlines()[-1]}. "
            "Nothing there was changed. Check the UARTs and their pins, the settings and the free heap"
        ) from None


def _known_answer(board: Board, table: CompiledTable) -> Deployment:
    """The host judges the board's numbers as well, and does not take its word for them."""
    found, engine, numbers, free_bytes = ast.literal_eval(board.run(_READ_BACK).splitlines()[-1])
    if found != table.edge.id:
        raise CheckFailed(f"the board loaded table {found} instead of {table.edge.id}")
    image, answers = Image(table.data), {}
    known = list(image.numbers(image.known_answers))
    names = [*table.edge.targets, "T²", "Q"]
    for name, got, expected, tolerance in zip(names, numbers, known[::2], known[1::2], strict=False):
        if not abs(got - expected) <= tolerance + 1e-6 * abs(expected):  # a board prints about 7 digits
            raise CheckFailed(f"the known-answer test failed on the board: {name} is {got}, not {expected:g}")
        answers[name] = (got, expected)
    return Deployment(board.description, found, TABLE, engine, free_bytes, answers)
