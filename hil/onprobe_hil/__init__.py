"""Hardware in the loop: run the edge runtime on a virtual or a real board.

with onprobe_hil.open_board("micropython") as board:
    board.put("soil.opt", data)
    print(board.run("import onprobe_edge; print(onprobe_edge.load('soil.opt').self_test())"))
"""

from onprobe_hil.board import Board
from onprobe_hil.errors import BoardError, BoardTimeout, Unavailable
from onprobe_hil.opening import RUNTIMES, available, open_board
from onprobe_hil.readings import predict

__all__ = [
    "RUNTIMES",
    "Board",
    "BoardError",
    "BoardTimeout",
    "Unavailable",
    "available",
    "open_board",
    "predict",
]
