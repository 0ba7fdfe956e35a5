"""Make the runtime and the table that have passed in a real board's scratch folder the ones that it runs."""

import ast
from collections.abc import Sequence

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
    if any(map(_exists, ("state0.ops", "state1.ops", "slot1.opt", "slot2.opt", "slot3.opt"))):
        from onprobe_edge.service.slots import Slots
        Slots(".", files[0]).reset()
    if hasattr(os, "sync"):
        os.sync()
    _forget()
"""

# The service is built as main.py would build it, but without its watchdog, and with the scratch folder's files.
_TRY_SERVICE = """
def _try_service():
    from onprobe_edge.service import board, read_config
    sys.path.append(_home)
    try:
        service = board.start(read_config("probe.json"))
        if not service.table:
            raise ValueError(service.troubles["table"])
        service.disconnect()
        service.open_ports()
        gc.collect()
        print(gc.mem_free())
    finally:
        sys.path.pop()
del table
gc.collect()
_try_service()
"""


def installed(board: Board, name: str, most: int = -1) -> bytes | None:
    """A file that the board held before it was opened."""
    path = f"_home + {name!r}"
    found: bytes | None = ast.literal_eval(
        board.run(f"print(open({path}, 'rb').read({most}) if _exists({path}) else None)").splitlines()[-1]
    )
    return found


def try_service(board: Board) -> int:
    """Start the service in the scratch folder, with all its ports, and give the heap that it leaves free."""
    return int(board.run(_TRY_SERVICE).split()[-1])


def activate(board: Board, files: Sequence[str] = (), kept: Sequence[str] = ()) -> list[str]:
    """For a board from `board_with(port=...)`, on which `table` is then the installed one.

    `files` follow the table into place, and earlier updates are forgotten. An earlier runtime is dropped,
    unless it holds other files than .mpy; then it is put aside, like the files in `kept`. Gives their new names.
    """
    packages = [package.__name__ for package in PACKAGES]
    aside = board.run(f"{_ACTIVATE}\n_activate({packages}, {[TABLE, *files]}, {list(kept)})")
    board.run(f"import onprobe_edge\ngc.collect()\ntable = onprobe_edge.load({TABLE!r})")
    return aside.splitlines()
