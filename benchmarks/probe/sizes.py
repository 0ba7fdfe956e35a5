"""The size of the runtime as .mpy, for each kind of board."""

from onprobe.calibration.scores import format_columns
from onprobe_hil.modules import runtime_files
from onprobe_hil.readings import board_with

ARCHITECTURES = ("armv6m", "armv7emsp", "xtensawin", "rv32imc")


def _imported(table, runtime):
    """The modules that loading this table needs, found by running it. The validator is unloaded afterwards."""
    with board_with(table, runtime) as board:
        names = [*board.run("import sys; print(*sys.modules)").split(), "onprobe_edge.validate"]
    return {name.replace(".", "/") + end for name in names for end in (".mpy", "/__init__.mpy")}


def _size(needed, files):
    """The modules were found on this computer's processor. On ARM, the Thumb kernels stand in for the viper ones."""
    if thumb := {name for name in files if "/engine/thumb_" in name}:
        needed = {name.replace("layer_plain", "layer_viper") for name in needed}
        needed = needed - {"onprobe_edge/engine/kernels.mpy"} | thumb
    return sum(len(files[name]) for name in needed & files.keys())


def table(tables):
    """`tables` maps a description to a table's bytes."""
    boards = [(name, runtime_files(name, False), "micropython") for name in ARCHITECTURES]
    boards.append(("ulab", runtime_files(None, True), "ulab"))
    rows = [["bytes of .mpy to run", *(name for name, _, _ in boards)]]
    for description, data in tables.items():
        needed = {runtime: _imported(data, runtime) for runtime in ("micropython", "ulab")}
        sizes = (_size(needed[runtime], files) for _, files, runtime in boards)
        rows.append([description, *(f"{size:,}" for size in sizes)])
    return format_columns(rows)
