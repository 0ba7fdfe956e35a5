"""Make the runtime and the table that have passed in a real board's scratch folder the ones that it runs."""

import ast
import time
from collections.abc import Sequence
from typing import NamedTuple

from onprobe_hil.board import Board
from onprobe_hil.modules import PACKAGES
from onprobe_hil.readings import TABLE

# It uses the helpers that SerialBoard.install defines. Whole folders and files change places by renaming,
# so that nothing half-written ever has a name that a program would open.
_ACTIVATE = """
def _files(path):
    if _exists(path) & 0x4000:
        names = sorted(os.listdir(path))
        return [(name + "/" + rest, total) for name in names for rest, total in _files(path + "/" + name)]
    return [("", _checksum(path))] if _exists(path) else []
def _aside(name):
    path = _home + name + ".old"
    while _exists(path):
        path += "_"
    print(path)
    return path
def _activate(packages, files, kept):
    os.chdir(_home)
    moves = [(_home + name, _aside(name)) for name in kept]
    for name in packages:
        new, old = _scratch + "/" + name, _files(_home + name)
        if old == _files(new):
            continue
        if _exists(_home + name):
            aside = new + ".old"
            if any(not path.endswith(".mpy/") for path, _ in old):
                aside = _aside(name)
            moves.append((_home + name, aside))
        moves.append((new, _home + name))
    for source, target in moves + [(_scratch + "/" + name, _home + name) for name in files]:
        os.rename(source, target)
    _forget()  # a loaded package would look for its modules in the scratch folder, which they have left
    updated = any(map(_exists, ("state0.ops", "state1.ops", "slot1.opt", "slot2.opt", "slot3.opt")))
    if updated and _exists("onprobe_edge/service"):  # a small flash may have been spared the service
        from onprobe_edge.service.slots import Slots
        Slots(".", files[0]).reset()
    if hasattr(os, "sync"):
        os.sync()
    _forget()
"""

# The service is built as main.py would build it, but with the scratch folder's files, and a stopwatch for its watchdog.
_TRY_SERVICE = """
import time
class _Stopwatch:
    started = fed = time.ticks_ms()
    longest = 0
    def feed(self):
        now = time.ticks_ms()
        self.longest, self.fed = max(self.longest, time.ticks_diff(now, self.fed)), now
def _try_service(watch):
    from onprobe_edge.service import board, read_config
    sys.path.append(_home)
    board.watchdog, service = watch, None
    try:
        service = board.start(read_config("probe.json"))
        watch.feed()
        if not service.table:
            raise ValueError(service.troubles["table"])
        taken = time.ticks_diff(watch.fed, watch.started)
        service.disconnect()
        service.open_ports()
        gc.collect()
        print(gc.mem_free(), taken, watch.longest)
    finally:
        sys.path.pop()
        board.stop(service)
_try_service(_Stopwatch())
"""

_FILE_SYSTEM = """
import os
try:
    print(*[(found[1] * found[2], found[1]) for found in [os.statvfs(os.getcwd())]][0])
except (OSError, AttributeError):
    print(0, 0)
"""

_SET_CLOCK = """
try:
    __import__("machine").RTC().datetime({})
    print(True)
except (ImportError, AttributeError, OSError):
    print(False)
"""


class Start(NamedTuple):
    """The heap that the service leaves free, the time that it takes to start, and its watchdog's longest wait."""

    free_bytes: int
    taken_s: float
    unfed_s: float


def installed(board: Board, name: str, most: int = -1) -> bytes | None:
    """A file that the board held before it was opened."""
    path = f"_home + {name!r}"
    found: bytes | None = ast.literal_eval(
        board.run(f"print(open({path}, 'rb').read({most}) if _exists({path}) else None)").splitlines()[-1]
    )
    return found


def file_system(board: Board) -> tuple[int, int]:
    """Its size, and that of its blocks; both 0 if the board has none."""
    size, block = map(int, board.run(_FILE_SYSTEM).split()[-2:])
    return size, block


def try_service(board: Board) -> Start:
    """Start the service in the scratch folder, with all its ports, and stop it again."""
    free_bytes, taken_ms, unfed_ms = map(int, board.run(_TRY_SERVICE).split()[-3:])
    return Start(free_bytes, taken_ms / 1000, unfed_ms / 1000)


def set_clock(board: Board) -> bool:
    """To this computer's, in UTC. Gives whether the board has one."""
    year, month, day, hour, minute, second, weekday = time.gmtime(round(time.time()))[:7]
    return (
        board.run(_SET_CLOCK.format((year, month, day, weekday, hour, minute, second, 0))).split()[-1]
        == "True"
    )


def activate(board: Board, files: Sequence[str] = (), kept: Sequence[str] = ()) -> list[str]:
    """For a SerialBoard whose scratch folder holds the runtime and the table.

    `files` follow the table into place, and earlier updates are forgotten. An earlier runtime is dropped,
    unless it holds other files than .mpy; then it is put aside, like the files in `kept`. Gives their new names.
    """
    packages = [package.__name__ for package in PACKAGES]
    aside = board.run(f"{_ACTIVATE}\n_activate({packages}, {[TABLE, *files]}, {list(kept)})")
    return aside.splitlines()
