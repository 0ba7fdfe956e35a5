"""The readings of a calibration or a table, for inputs that are on its axis."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TextIO

import numpy as np

import onprobe_hil
from onprobe.calibration import Calibration
from onprobe.compiler.compiled_table import CompiledTable
from onprobe.data.spectra import Spectra
from onprobe.data.writing import write_csv
from onprobe.errors import InputError, unknown
from onprobe_edge import Reading
from onprobe_edge.engine.batch import Batch
from onprobe_shared import flags as flag
from onprobe_shared.columns import result_columns
from onprobe_shared.layout import AXIS_TOLERANCE


@dataclass(frozen=True, eq=False)
class Predictions:
    """One reading for each id. `results` is (readings, targets, 3): value, low, high. No value is NaN."""

    ids: tuple[str, ...]
    targets: list[str]
    results: np.ndarray
    t2: np.ndarray
    q: np.ndarray
    flags: list[tuple[str, ...]]
    library: Mapping[str, Any] | None = None  # of a model that gives a label

    @classmethod
    def from_batch(
        cls,
        ids: Sequence[str],
        targets: Sequence[str],
        batch: Batch,
        library: Mapping[str, Any] | None = None,
    ) -> "Predictions":
        names = {bits: flag.names(bits) for bits in set(batch.flags.tolist())}
        return cls(
            tuple(ids), list(targets), *batch[:3], [names[bits] for bits in batch.flags.tolist()], library
        )

    @classmethod
    def from_readings(
        cls,
        ids: Sequence[str],
        targets: Sequence[str],
        readings: Iterable[Reading],
        library: Mapping[str, Any] | None = None,
    ) -> "Predictions":
        rows = list(readings)
        results = np.array([row.results for row in rows], dtype=float).reshape(len(rows), len(targets), 3)
        t2, q = np.array([(row.t2, row.q) for row in rows], dtype=float).reshape(len(rows), 2).T
        return cls(tuple(ids), list(targets), results, t2, q, [tuple(row.flags) for row in rows], library)

    def __len__(self) -> int:
        return len(self.ids)

    def __getitem__(self, target: str) -> np.ndarray:
        """The values of one target."""
        if target not in self.targets:
            raise unknown("target", target, self.targets)
        return self.results[:, self.targets.index(target), 0]

    @property
    def labels(self) -> list[str]:
        """The label of each reading; empty where there is none."""
        if not self.library:
            return [""] * len(self)
        places = self.results[:, self.library["target"], 0].tolist()
        return [self.library["names"][round(place)] if place == place else "" for place in places]

    soils = labels

    def doubted(self, bits: Sequence[int]) -> "Predictions":
        """With these flags as well, on each reading that has a value."""
        rows = zip(self.flags, bits, np.isfinite(self.results[:, 0, 0]).tolist(), strict=True)
        flags = [
            flag.names(flag.bits(names) | more) if more and valued else names for names, more, valued in rows
        ]
        return replace(self, flags=flags)

    def write_csv(self, stream: TextIO, more: Mapping[str, Sequence[object]] | None = None) -> None:
        """`more` has further columns, by their headers."""
        header = result_columns(self.targets, ["id", "t2", "q", "flags", *(more or ())])
        numbers = np.column_stack([self.results.reshape(len(self), len(header)), self.t2, self.q]).tolist()
        rows: Iterable[list[Any]] = (
            [sample, *(float(f"{number:.9g}") for number in row), "|".join(flags)]
            for sample, row, flags in zip(self.ids, numbers, self.flags, strict=True)
        )
        header = ["id", *header, "t2", "q", "flags"]
        if self.library:  # a label goes by its name, and a match has no interval
            at = 1 + 3 * self.library["target"]
            header[at : at + 9] = header[at : at + 9 : 3]
            named = zip(rows, self.labels, strict=True)
            rows = ([*row[:at], label, row[at + 3], row[at + 6], *row[at + 9 :]] for row, label in named)
        if more:
            header, rows = (
                [*header, *more],
                ([*row, *cells] for row, *cells in zip(rows, *more.values(), strict=True)),
            )
        write_csv(stream, header, rows)


def run_model(
    model: Calibration | CompiledTable, ids: Sequence[str], inputs: np.ndarray, runtime: str | None
) -> Predictions:
    """A calibration runs in float64, and a table on `runtime`."""
    if isinstance(model, Calibration):
        return Predictions.from_batch(
            ids, [target.name for target in model.targets], model.evaluate(inputs), model.library
        )
    return run_table(model, ids, inputs, runtime or "numpy")


def run_table(table: CompiledTable, ids: Sequence[str], inputs: np.ndarray, runtime: str) -> Predictions:
    """`inputs` are rows of `input_matrix`."""
    edge = table.edge
    if runtime == "numpy":
        extras = dict(zip(edge.extras, inputs[:, edge.channels :].T, strict=True))
        return Predictions.from_batch(
            ids, edge.targets, edge.predict_batch(inputs[:, : edge.channels], extras), edge.library
        )
    return Predictions.from_readings(
        ids, edge.targets, onprobe_hil.predict(table.data, inputs, runtime), edge.library
    )


def conformed_to(model: Calibration | CompiledTable, spectra: Spectra) -> Spectra:
    about = vars(model.spectra) if isinstance(model, Calibration) else model.edge.description
    return conformed(spectra, model.axis, about.get("quantity", ""), about.get("axis_unit", ""))


def axis_slack(axis: np.ndarray) -> np.ndarray:
    """How far each channel may lie from its place and still be that channel."""
    spacing = np.abs(np.gradient(axis)) if len(axis) > 1 else 0.0
    return AXIS_TOLERANCE * spacing + 1e-6 * np.abs(axis)


def conformed(spectra: Spectra, axis: np.ndarray, quantity: str = "", axis_unit: str = "") -> Spectra:
    """The spectra on `axis`. Columns in reverse order are turned round; any other difference is refused."""
    for given, expected in ((spectra.quantity, quantity), (spectra.axis_unit, axis_unit)):
        if given and expected and given != expected:
            raise InputError(f"{spectra.source} is in {given}, and the model expects {expected}")
    found = spectra.axis
    detail = ""
    if len(found) == len(axis):
        allowed = axis_slack(axis)
        if not (off := ~(np.abs(found - axis) <= allowed)).any():
            return spectra
        if (np.abs(found[::-1] - axis) <= allowed).all():
            return replace(spectra, values=spectra.values[:, ::-1], axis=found[::-1])
        detail = f" (channel {off.argmax() + 1} lies at {found[off][0]:g}, not {axis[off][0]:g})"
    raise InputError(
        f"{spectra.source} is on the wrong axis: it has {describe_axis(found)}, and the model expects "
        f"{describe_axis(axis)}{detail}. Resample the spectra to the model's axis"
    )


def describe_axis(axis: np.ndarray, unit: str = "") -> str:
    return f"{len(axis)} channels from {axis[0]:g} to {axis[-1]:g} {unit}".rstrip()
