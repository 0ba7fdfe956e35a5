"""Run a table on a board, and bring its readings back."""

import struct
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

from onprobe_edge import AxisError, Reading
from onprobe_edge.image import Image
from onprobe_hil.board import TIMEOUT_S, Board
from onprobe_hil.errors import BoardError
from onprobe_hil.modules import compiled
from onprobe_hil.opening import default_runtime, heap_for, open_board
from onprobe_hil.virtual import DEVICE

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

TABLE = "table.opt"
# The work of one `run`, in bytes of table and spectrum. The ulab board collects garbage only between runs.
# A Pico's flash must hold the spectra of two runs.
BYTES_A_RUN, BYTES_A_PICO_RUN = 1 << 21, 1 << 18


def predict(table: bytes, inputs: "ArrayLike", runtime: str, engine: str | None = None) -> list[Reading]:
    """The readings of `Table.predict` on a virtual board.

    A row of `inputs` is the table's channels followed by its extras, and reaches the board as float32.
    """
    import numpy as np

    image = Image(table)
    width = image.channels + len(image.description["extras"])
    rows = np.asarray(inputs)
    if rows.ndim != 2 or rows.shape[1] != width:
        raise AxisError(f"the table takes rows of {width} numbers, not an array of shape {rows.shape}")
    readings: list[Reading] = []
    step = max(1, (BYTES_A_PICO_RUN if runtime == "pico" else BYTES_A_RUN) // (len(table) + 4 * width))
    with board_with(table, runtime, engine=engine) as board:
        for start in range(0, len(rows), step):
            with np.errstate(over="ignore"):
                board.put("inputs", rows[start : start + step].astype("<f4").tobytes())
            readings += parse_readings(board.run("harness.predict_file(table, 'inputs')", 4 * TIMEOUT_S))
    if len(readings) != len(rows):
        raise BoardError(f"the board gave {len(readings)} readings for {len(rows)} spectra")
    return readings


@contextmanager
def board_with(
    table: bytes,
    runtime: str | None = None,
    *,
    port: str | None = None,
    heap_kb: int | None = None,
    engine: str | None = None,
    spare_kb: int = 0,
) -> Iterator[Board]:
    """As `open_board`, with room for the table and `spare_kb`. On the board, `table` and `harness` are ready."""
    if port is None and heap_kb is None and (runtime or default_runtime()) == "micropython":
        heap_kb = heap_for(table) + spare_kb
    with open_board(runtime, port=port, heap_kb=heap_kb) as board:
        load_table(board, table, engine)
        yield board


def load_table(board: Board, table: bytes, engine: str | None = None) -> None:
    put_module(board, DEVICE / "onprobe_harness.py")
    board.put(TABLE, table)
    board.run("import onprobe_harness as harness")
    load_stored_table(board, engine)


def load_stored_table(board: Board, engine: str | None = None) -> None:
    try:
        board.run(
            "import gc, onprobe_edge\ntable = instrument = None\n"
            f"gc.collect()\ntable = onprobe_edge.load({TABLE!r}, {engine!r})"
        )
    except BoardError as error:
        if not error.traceback:
            raise
        reason = error.traceback.splitlines()[-1]
        if "MemoryError" in reason:
            reason += ". Compile with --value-only or fewer factors, or use a larger heap"
        raise BoardError(f"the table does not load on {board.description}: {reason}") from error


def put_module(board: Board, path: Path, name: str | None = None) -> None:
    """Make a source file importable on the board. Compiling it there would take much of a small heap."""
    name = name or path.stem
    if board.facts.implementation == "cpython":
        board.put(f"{name}.py", path.read_bytes())
    else:
        board.put(f"{name}.mpy", compiled(path.read_bytes(), path.name, board.facts.architecture))


def parse_readings(printed: str) -> list[Reading]:
    """The readings among the lines that a board printed; see device/onprobe_harness.py."""
    return [_reading(line) for line in printed.splitlines() if line.startswith("=")]


def _reading(line: str) -> Reading:
    digits, _, flags = line[1:].partition(" ")
    try:
        packed = struct.iter_unpack("<d", bytes.fromhex(digits))
        t2, q, *numbers = (number if number == number else None for (number,) in packed)
        results = tuple(zip(numbers[::3], numbers[1::3], numbers[2::3], strict=True))
        value, low, high = results[0]
    except (ValueError, IndexError, struct.error):
        raise BoardError(f"a reading was damaged on its way from the board: {line[:80]!r}") from None
    return Reading(value, low, high, t2, q, tuple(flags.split("|")) if flags else (), results)
