"""What `onprobe run` can measure with: a table, an export, or a table before a network of the user's own."""

from collections.abc import Sequence
from pathlib import Path

from onprobe.compiler.compiled_table import CompiledTable
from onprobe.compiler.loading import as_table
from onprobe.data.sources import PathLike
from onprobe.errors import InputError
from onprobe_edge.pi.exported import Interpreted, load_export
from onprobe_edge.pi.own_network import OwnNetwork

SUFFIXES = (".onnx", ".tflite")


class InterpretedTable(CompiledTable):
    """It measures as a table does, but on a Pi only."""

    def __init__(self, data: bytes, edge: Interpreted) -> None:
        self.data, self.edge = data, edge


def as_runnable(
    path: PathLike, network: PathLike | None = None, half_widths: Sequence[float] = ()
) -> CompiledTable:
    is_export = Path(path).suffix.lower() in SUFFIXES
    if half_widths and network is None:
        raise InputError("--half-width is for --network; a table or an export has its own interval")
    if is_export and network is not None:
        raise InputError("--network goes behind a table (.opt) that was compiled with --features")
    if not is_export and network is None:
        return as_table(path)
    try:
        data = Path(path).read_bytes() if is_export else as_table(path).data
        return InterpretedTable(
            data, load_export(data) if is_export else OwnNetwork(data, network, half_widths)
        )
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"cannot read {error.filename}: {error.strerror}") from None
    except ValueError as error:
        raise InputError(f"{network or path}: {error}") from None
