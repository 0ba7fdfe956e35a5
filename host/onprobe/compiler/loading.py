"""A calibration or a table, given as an object or as the path of its file."""

from onprobe.calibration import Calibration
from onprobe.calibration.opc_file import MAGIC
from onprobe.compiler.compiled_table import CompiledTable
from onprobe.data.sources import PathLike
from onprobe.errors import InputError
from onprobe_edge import TableError
from onprobe_edge.image import read_file
from onprobe_shared import layout


def load(source: Calibration | CompiledTable | PathLike) -> Calibration | CompiledTable:
    """A calibration (.opc) or a table (.opt), told apart by its first bytes."""
    if isinstance(source, Calibration | CompiledTable):
        return source
    try:
        with open(source, "rb") as file:
            magic = file.read(len(MAGIC))
        if magic == MAGIC:
            return Calibration.read(source)
        if magic == layout.MAGIC:
            return CompiledTable(bytes(read_file(source)))
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror}") from None
    except TableError as error:
        raise InputError(f"{source}: {error}") from None
    if len(magic) < len(MAGIC):
        raise InputError(f"{source} is empty or truncated")
    raise InputError(f"{source} is not an onprobe calibration (.opc) or table (.opt)")


def as_calibration(source: Calibration | PathLike) -> Calibration:
    if not isinstance(loaded := load(source), Calibration):
        raise InputError(
            f"{source} is a compiled table; this needs the calibration (.opc) that it was made from"
        )
    return loaded


def as_table(source: CompiledTable | PathLike) -> CompiledTable:
    if not isinstance(loaded := load(source), CompiledTable):
        raise InputError(f"{source} is a calibration; make a table of it with `onprobe compile` first")
    return loaded
