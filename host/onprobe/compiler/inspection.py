"""Describe a calibration or a table in words."""

import numpy as np

from onprobe.calibration import Calibration
from onprobe.calibration.scores import format_columns
from onprobe.compiler.boards import fitting
from onprobe.compiler.compiled_table import CompiledTable
from onprobe.compiler.compiling import draft, unfolded
from onprobe.compiler.costs import RUNTIME_BYTES, Costs, costs, multiplications
from onprobe.compiler.loading import load
from onprobe.compiler.networks import describe
from onprobe.compiler.predictions import describe_axis
from onprobe.data.sources import PathLike
from onprobe.errors import CheckFailed
from onprobe_edge.image import Image, Operation
from onprobe_shared import flags, layout
from onprobe_shared import opcodes as op

TYPES = {layout.FLOAT32: "float32", layout.INT8: "int8", layout.INT16: "int16", layout.INT32: "int32"}
RAM_NOTE = (
    f"RAM is an estimate for a 32-bit board without ulab. The runtime takes {RUNTIME_BYTES:,} bytes more."
)


def inspect(source: Calibration | CompiledTable | PathLike) -> str:
    """The operations, bytes, RAM and multiplications, before and after folding."""
    model = load(source)
    return "\n".join(_calibration(model) if isinstance(model, Calibration) else _table(model))


def _calibration(calibration: Calibration) -> list[str]:
    spectra = calibration.spectra
    lines = [
        f"Calibration {calibration.id}, from {len(spectra)} spectra",
        *_origin(calibration.serial, calibration.parent),
        _input(spectra.axis, spectra.axis_unit, spectra.quantity, calibration.extras),
        calibration.summary(),
    ]
    tables, failures, before = {}, [], b""
    for name, value_only in (("after folding", False), ("value only", True)):
        try:
            tables[name], _, own = draft(calibration, value_only)
        except CheckFailed as error:
            failures += ["", f"{name.capitalize()}: {error}"]
        else:
            before = before if value_only else own
    tables = {"before folding": before or unfolded(calibration), **tables}
    for name, data in tables.items():
        lines += ["", name.capitalize(), _operations(data)]
    versions = {name: costs(data) for name, data in tables.items()}
    return [*lines, *failures, "", _compared(versions), RAM_NOTE]


def _table(table: CompiledTable) -> list[str]:
    edge, about = table.edge, table.edge.description
    lines = [
        f"Table {edge.id}, format {layout.VERSION}, from calibration {about.get('calibration')}",
        *_origin(about.get("serial", ""), about.get("parent", "")),
        _input(table.axis, about.get("axis_unit", ""), about.get("quantity", ""), edge.extras),
        f"Method: {about.get('method')}",
    ]
    for name, unit, rmse in zip(edge.targets, edge.units, about.get("rmse", []), strict=False):
        error = f"{about.get('rmse_source', 'cross-validated RMSE')} {rmse} {unit}" if rmse else "no interval"
        lines.append(f"{name}: {error}".rstrip())
    if edge.library:
        lines.append("Library: " + ", ".join(f"{at} {name}" for at, name in enumerate(edge.library["names"])))
    limits = about.get("limits")
    lines.append(f"Limits: T² {limits['t2']}, Q {limits['q']}" if limits else "Value only: no T² or Q")
    if always := flags.names(Image(table.data).flags):
        lines.append(f"Every reading is flagged {'|'.join(always)}")
    versions = {"before folding": Costs(*about["unfolded"])} if "unfolded" in about else {}
    versions["after folding"] = costs(table.data)
    lines += ["", _operations(table.data), "", _compared(versions), RAM_NOTE]
    return [*lines, f"Fits: {', '.join(fitting(table.data))}"]


def _origin(serial: str, parent: str) -> list[str]:
    return [f"Serial number: {serial}"] * bool(serial) + [f"Parent calibration: {parent}"] * bool(parent)


def _input(axis: np.ndarray, unit: str, quantity: str, extras: list[str]) -> str:
    return ", ".join(filter(None, [f"Input: {describe_axis(axis, unit)}", quantity, *extras]))


def _compared(versions: dict[str, Costs]) -> str:
    rows = [[name, *(f"{number:,}" for number in vars(cost).values())] for name, cost in versions.items()]
    return format_columns([["", "operations", "bytes", "RAM", "multiplications"], *rows])


def _operations(data: bytes) -> str:
    image = Image(data)
    rows = [["  operation", "stored as", "in", "out", "bytes", "multiplications"]]
    for operation in image.operations():
        slots = (operation.a, operation.b, operation.c, operation.d)
        arrays = [at for at in slots if at != layout.NO_SLOT and image.slot(at).kind != layout.REGISTER]
        out = "" if operation.dst == layout.NO_SLOT else image.length(operation.dst)
        size, work = sum(len(image.raw(at)) for at in arrays), multiplications(image, operation)
        kind = TYPES.get(image.slot(arrays[0]).kind, "") if arrays else ""
        rows.append(
            [
                "  " + _name(operation),
                kind,
                *map(str, (image.length(operation.a), out, size or "", work or "")),
            ]
        )
    network = image.description.get("network")
    lines = [format_columns(rows, text_columns=2)] + ([f"  Network: {describe(network)}"] if network else [])
    if dropped := image.description.get("dropped"):
        lines.append(f"  Members and inducing rows that were dropped within the budget: {dropped}")
    return "\n".join(lines)


def _name(operation: Operation) -> str:
    if operation.code == op.CHECK:
        return f"check {flags.names(1 << operation.mode)[0]}"
    modes = {op.FUNCTION: op.FUNCTIONS, op.REDUCE: op.REDUCTIONS}.get(operation.code)
    return modes[operation.mode] if modes else op.NAMES[operation.code]
