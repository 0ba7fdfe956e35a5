"""Open a board of any kind, with the runtime on it."""

import os
from collections.abc import Iterator
from contextlib import closing, contextmanager

from onprobe_edge.image import Image
from onprobe_hil import modules, npm
from onprobe_hil.board import Board
from onprobe_hil.errors import Unavailable
from onprobe_hil.pico import flash
from onprobe_hil.runtimes import ALL_RUNTIMES
from onprobe_hil.virtual import NumpyBoard, UlabBoard, UnixBoard, unix_command
from onprobe_shared import layout

HEAP_KB = 128
HEAP_KB_RANGE = (16, 1 << 20)


def available(runtime: str) -> bool:
    """Whether `open_board(runtime)` has what it needs, or for ulab and pico the means to install it."""
    _check_name(runtime)
    if runtime == "micropython":
        command = unix_command()
        return modules.have_compiler() and command is not None and os.access(command[0], os.X_OK)
    if runtime == "pico":
        return modules.have_compiler() and flash.obtainable() and npm.RP2040JS.obtainable()
    return runtime == "numpy" or (modules.have_compiler() and npm.ULAB.obtainable())


@contextmanager
def open_board(
    runtime: str | None = None, *, port: str | None = None, heap_kb: int | None = None
) -> Iterator[Board]:
    """A virtual board of `runtime`, or the real one on `port`, on which `import onprobe_edge` works.

    With neither, it is "micropython" if that is installed, or else "numpy". `heap_kb` caps the heap of
    "micropython", at 128 KB by default; `heap_for` gives a cap that suits a table.
    """
    with closing(_start(runtime, port, heap_kb)) as board:
        board.identify()
        if board.facts.implementation != "cpython":
            modules.check_mpy_version(board.facts)
            board.install(modules.runtime_files(board.facts.architecture, bool(board.facts.ulab)))
        yield board


def default_runtime() -> str:
    return "micropython" if available("micropython") else "numpy"


def heap_for(table: bytes) -> int:
    """A heap in KB that leaves the unix port, with its 64-bit objects, ample room for this table."""
    image = Image(table)
    registers = [
        slot.length for slot in map(image.slot, range(image.slot_count)) if slot.kind == layout.REGISTER
    ]
    needed = (
        2 * len(table) + 8 * sum(registers) + 96 * max(registers, default=0) + 1024 * image.operation_count
    )
    return HEAP_KB * (1 + (needed + 64 * 1024) // (HEAP_KB * 1024))


def _start(runtime: str | None, port: str | None, heap_kb: int | None) -> Board:
    if port is not None and runtime is not None:
        raise Unavailable("give either a runtime, for a virtual board, or the port of a real one; not both")
    if port is None:
        runtime = runtime or ("micropython" if heap_kb is not None else default_runtime())
        _check_name(runtime)
    if heap_kb is not None:
        least, most = HEAP_KB_RANGE
        if runtime != "micropython":
            raise Unavailable("only the micropython runtime has a heap that can be capped")
        if not least <= heap_kb <= most:
            raise Unavailable(f"the heap must be between {least} and {most} KB, not {heap_kb}")
    if port is not None:
        from onprobe_hil.serial_board import SerialBoard

        return SerialBoard(port)
    if runtime == "micropython":
        return UnixBoard(heap_kb or HEAP_KB)
    if runtime == "pico":
        from onprobe_hil.pico.board import PicoBoard

        return PicoBoard()
    return UlabBoard() if runtime == "ulab" else NumpyBoard()


def _check_name(runtime: str) -> None:
    if runtime not in ALL_RUNTIMES:
        raise Unavailable(f"there is no runtime {runtime!r}; choose from {', '.join(ALL_RUNTIMES)}")
