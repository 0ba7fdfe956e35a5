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
from onprobe.probes.board_flash import Flash
from onprobe.probes.board_uarts import with_uarts_for
from onprobe.probes.bundling import BOARD_MAIN, MAIN, board_files
from onprobe.probes.log_capacity import capacity
from onprobe.probes.service_options import ServiceOptions, as_json, check_serial
from onprobe_edge.image import Image
from onprobe_edge.service import CONFIG
from onprobe_hil import Board, BoardError
from onprobe_hil.board import Facts
from onprobe_hil.installing import Start, activate, file_system, installed, set_clock, try_service
from onprobe_hil.modules import check_mpy_version, runtime_files
from onprobe_hil.readings import TABLE, load_stored_table
from onprobe_hil.serial_board import SerialBoard

log = logging.getLogger("onprobe")

WATCHDOG_MARGIN = 2
LONGEST_WATCHDOG_S = 8  # to which a board falls back that has no longer one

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

    `instrument` is the one that the board's service reads, if it has one, and `start_s` how long that takes to start.
    """

    board: str
    table: str
    path: str
    engine: str
    free_bytes: int
    answers: dict[str, tuple[float, float]]
    instrument: str = ""
    log: str = ""
    start_s: float = 0
    clock_set: bool = False

    def __str__(self) -> str:
        lines = [
            f"Board: {self.board}",
            f"Table {self.table} is installed as {self.path}, and leaves {self.free_bytes // 1024} KB of heap free.",
            f"Known-answer test passed on the board's {self.engine} engine:",
        ]
        lines += [f"  {name}: {got:.6g} (expected {due:.6g})" for name, (got, due) in self.answers.items()]
        if self.instrument:
            lines += [
                f"The board measures from power-on, with the instrument {self.instrument}. "
                f"It starts in {self.start_s:.1f} s.",
                self.log,
                "Its clock is set. Unless that has a battery, a reset loses it; see `onprobe update --set-clock`."
                if self.clock_set
                else "It has no clock, so its times count from each start.",
            ]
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
    with closing(SerialBoard(port)) as board:
        board.identify()
        facts = board.facts
        check_mpy_version(facts)
        board.install({})
        main = installed(board, MAIN, 2 * len(BOARD_MAIN))
        has_service = main is not None and main.startswith(BOARD_MAIN.splitlines()[0])
        earlier = _earlier_config(board, needed=not service) if has_service else {}
        if service:
            # Forgetting an option must not take a probe's key or its serial number away.
            config["serial"] = service.serial or earlier.get("serial") or config["serial"]
            config["key"] = config["key"] or earlier.get("key", "")
            config = with_uarts_for(config, _board_name(facts), facts.platform)
        if config := config or earlier:
            check_serial(table, config.get("serial", ""))
        runtime = runtime_files(facts.architecture, bool(facts.ulab))
        if (flash := Flash(*file_system(board), "the board")).size:
            runtime = flash.runtime_for(runtime, table.data, config)
            if service:
                config = flash.with_log(runtime, table.data, config, chosen=service.log_kb is not None)
        files = board_files(config, facts.architecture) if service else {}
        board.install(runtime | {TABLE: table.data} | ({CONFIG: as_json(config)} if config else {}) | files)

        _known_answer(board, table, afresh=bool(config))
        start = _try_service(board, config) if config else None
        for path in activate(board, list(files), [MAIN] if files and main not in (None, BOARD_MAIN) else []):
            log.warning(f"The board held source files of your own, which are kept there as {path}")
        if files:
            board.restart_when_closed()
        done = _known_answer(board, table, afresh=bool(config))
        if not start:
            return done
        if board.has_watchdog and not config.get("watchdog_s"):
            log.warning(
                "The board's watchdog cannot be stopped, so it will reset the board once within seconds. "
                "Then set the clock with `onprobe update --set-clock`."
            )
        return replace(
            done,
            instrument=config["instrument"],
            free_bytes=start.free_bytes,
            log=capacity(table, config),
            start_s=start.taken_s,
            clock_set=set_clock(board),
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


def _board_name(facts: Facts) -> str:
    """The listed board whose pins it shares, if there is one."""
    chip = facts.machine.rpartition(" with ")[2]
    if chip == "ESP32":
        return "esp32-psram" if "SPIRAM" in facts.machine else "esp32"
    return {"RP2040": "pico", "ESP32C3": "esp32-c3"}.get(chip, "this board")


def _try_service(board: SerialBoard, config: dict[str, Any]) -> Start:
    board.free_heap()
    try:
        start = try_service(board)
    except BoardError as error:
        if not error.traceback:
            raise
        raise CheckFailed(
            f"the service does not start on {board.description}: {error.traceback.splitlines()[-1]}. "
            "Nothing there was changed. Check the UARTs and their pins, the settings and the free heap"
        ) from None
    if 0 < min(config.get("watchdog_s", 0), LONGEST_WATCHDOG_S) < WATCHDOG_MARGIN * start.unfed_s:
        raise CheckFailed(
            f"the service leaves the watchdog unfed for {start.unfed_s:.1f} s while it starts, so the board might "
            "reset for ever. Nothing there was changed. Give a longer --watchdog-s, or use a smaller table"
        )
    return start


def _known_answer(board: SerialBoard, table: CompiledTable, afresh: bool) -> Deployment:
    """The host judges the board's numbers as well, and does not take its word for them."""
    if afresh:  # a heap that has been in use may have no gap as large as the table
        board.free_heap()
    load_stored_table(board)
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
