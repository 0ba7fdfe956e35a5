"""Have a board read a stand-in spectrometer through an instrument driver."""

import os
import pkgutil
import time
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from onprobe_edge import Reading, instruments
from onprobe_hil.board import TIMEOUT_S, Board
from onprobe_hil.errors import BoardTimeout, Unavailable
from onprobe_hil.pico.board import PicoBoard, Uart
from onprobe_hil.readings import parse_readings, put_module
from onprobe_hil.serial_board import SerialBoard
from onprobe_hil.stand_in import Link, Pty, Recording, StandIn, Tunnel
from onprobe_hil.virtual import DEVICE

READINGS_A_RUN = 16
QUIET_MS = 100  # after which the board reports back; the driver then carries on where it was


def driver_names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(instruments.__path__) if module.name[0] != "_"]


def driver_file(instrument: str) -> Path | None:
    """The file, if `instrument` is the path of a user's own driver; None for one of `driver_names`."""
    if instrument in driver_names():
        return None
    if instrument.endswith(".py") and Path(instrument).is_file():
        return Path(instrument)
    raise Unavailable(
        f"there is no instrument {instrument!r}; choose from {', '.join(driver_names())}, "
        "or give the .py file of your own driver"
    )


def replay(
    board: Board, stand_in: StandIn, instrument: str = "lines", settings: Mapping[str, Any] | None = None
) -> Generator[Reading, None, None]:
    """The readings of a board from `board_with`, until the stand-in ends.

    A virtual board reads it through a pty, the virtual Pico through a UART, and a real board through its console.
    """
    module = f"onprobe_edge.instruments.{instrument}"
    if path := driver_file(instrument):
        put_module(board, path, module := "onprobe_driver")
        board.run(f"import sys\nsys.modules.pop({module!r}, None)")  # an open board may know another driver
    put_module(board, DEVICE / "onprobe_ports.py")
    board.run(
        f"import onprobe_ports as ports, onprobe_edge.instruments as instruments\nfrom {module} import Driver"
    )
    given = {name: _for_board(board, name, value) for name, value in (settings or {}).items()}
    given |= {"timeout_ms": QUIET_MS, "from_start": True, "scans": 1}
    connect = f"instrument = instruments.open_instrument(Driver, stream, table, **{given!r})"
    recording = stand_in if isinstance(stand_in, Recording) else None
    while True:
        with closing(_link(board, stand_in)) as link:
            board.run(f"stream = {link.stream}\n{connect}")
            link.start()
            yield from _until_ended(board, link, recording)
        board.run("stream.close()")
        if not (recording and recording.carry_on("unplug")):
            return
        connect = "instrument.stream = stream"


def _for_board(board: Board, name: str, value: Any) -> Any:
    """A setting as a literal. A file that it names is copied to the board."""
    if isinstance(value, str) and os.path.isfile(value):
        board.put(f"setting_{name}", Path(value).read_bytes())
        return f"setting_{name}"
    if value is None or isinstance(value, str | bool):
        return value
    return [float(number) for number in value] if isinstance(value, Iterable) else str(value)


def _until_ended(board: Board, link: Link, recording: Recording | None) -> Iterator[Reading]:
    sent, heard = 0, time.monotonic()
    while True:
        printed = board.run(f"harness.measure(instrument, {READINGS_A_RUN})", 4 * TIMEOUT_S)
        yield from (readings := parse_readings(printed))
        if printed.endswith("ended\n"):
            return
        if printed.endswith("quiet\n"):
            # A stall lasts until the driver has run out of time there, however slow the machine.
            if recording and recording.halt == "stall" and link.is_drained():
                recording.carry_on("stall")
            link.end_if_spent()
        if link.sent > sent or (recording and recording.early):
            sent, heard = link.sent, time.monotonic()
        elif time.monotonic() - heard > (4 * TIMEOUT_S if readings else TIMEOUT_S):
            raise BoardTimeout(f"the replay stands still after {sent} bytes: the driver takes no more")


def _link(board: Board, stand_in: StandIn) -> Link:
    if isinstance(board, PicoBoard):
        return Uart(board, stand_in)
    if not isinstance(board, SerialBoard):
        return Pty(stand_in)
    tunnel = Tunnel(stand_in)
    board.answer = tunnel.answer
    return tunnel
