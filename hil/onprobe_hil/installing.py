"""Make the runtime and the table that have passed in a real board's scratch folder the ones that it runs."""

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
def _activate(packages, table):
    os.chdir(_home)
    moves = []
    for name in packages:
        new, old = _scratch + "/" + name, _files(_home + name)
        if old == _files(new):
            continue
        if _exists(_home + name):
            aside = new + ".old"
            if any(not path.endswith(".mpy/") for path, _ in old):
                aside = _home + name + ".old"
                while _exists(aside):
                    aside += "_"
                print(aside)
            moves.append((_home + name, aside))
        moves.append((new, _home + name))
    for source, target in moves + [(_scratch + "/" + table, _home + table)]:
        os.rename(source, target)
    if hasattr(os, "sync"):
        os.sync()
    _forget()
"""


def activate(board: Board) -> list[str]:
    """For a board from `board_with(port=...)`, on which `table` is then the installed one.

    An earlier runtime is dropped, unless it holds other files than .mpy. Gives the folders kept for that.
    """
    kept = board.run(f"{_ACTIVATE}\n_activate({[package.__name__ for package in PACKAGES]}, {TABLE!r})")
    board.run(f"import onprobe_edge\ngc.collect()\ntable = onprobe_edge.load({TABLE!r})")
    return kept.splitlines()
