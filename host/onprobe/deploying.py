"""Put the runtime and a table on a board."""

import ast
import logging
from dataclasses import dataclass

from onprobe.errors import CheckFailed
from onprobe.sources import PathLike, as_table
from onprobe.table import CompiledTable
from onprobe_edge.image import Image
from onprobe_hil import Board
from onprobe_hil.installing import activate
from onprobe_hil.readings import TABLE, board_with

log = logging.getLogger("onprobe")

_READ_BACK = """
_reading = table.self_test()
gc.collect()
print(repr((table.id, table.engine, [r[0] for r in _reading.results] + [_reading.t2, _reading.q], gc.mem_free())))
"""


@dataclass(frozen=True)
class Deployment:
    """`answers` has, for each name in the known-answer test, the board's number and the calibration's."""

    board: str
    table: str
    path: str
    engine: str
    free_bytes: int
    answers: dict[str, tuple[float, float]]

    def __str__(self) -> str:
        lines = [
            f"Board: {self.board}",
            f"Table {self.table} is installed as {self.path}, and leaves {self.free_bytes // 1024} KB of heap free.",
            f"Known-answer test passed on the board's {self.engine} engine:",
        ]
        lines += [f"  {name}: {got:.6g} (expected {due:.6g})" for name, (got, due) in self.answers.items()]
        return "\n".join(lines)


def deploy(table: CompiledTable | PathLike, port: str) -> Deployment:
    """Install the runtime and the table on the MicroPython board at `port`.

    Both are first copied beside what the board holds, and replace it only once they have passed there.
    """
    table = as_table(table)
    with board_with(table.data, port=port) as board:
        _known_answer(board, table)
        for folder in activate(board):
            log.warning(f"The earlier runtime holds source files, and is kept on the board as {folder}")
        return _known_answer(board, table)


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
