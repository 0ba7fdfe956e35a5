"""A fitted calibration: its graph, and all that is needed to judge it, compile it and fit it again."""

import hashlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from onprobe.calibration.instrument_drift import Drift
from onprobe.calibration.opc_checks import check_fields, check_graph, check_spectra
from onprobe.calibration.opc_file import read_parts, refusing_damage, write_parts
from onprobe.calibration.scores import Score, format_scores
from onprobe.calibration.shape_guards import Sample
from onprobe.calibration.targets import Target
from onprobe.data.spectra import Spectra
from onprobe.graph import Graph
from onprobe.graph.signal import input_matrix
from onprobe_edge.engine.batch import Batch, finish, merge_flags
from onprobe_shared.flags import NO_SKILL


@dataclass(frozen=True, eq=False)
class Calibration:
    """The graph's outputs are `result 0`, `result 1`, ... (each value, low, high) and, if any, `t2` and `q`.

    `spectra` are those that it was fitted on; compiling checks the table on them.
    `details` holds what a report or a later refit needs, as plain data and arrays; its `steps` are their notes.
    `serial` names the one instrument that it is for, and `parent` is the id of the calibration it came from.
    """

    graph: Graph = field(repr=False)
    spectra: Spectra = field(repr=False)
    extras: list[str]
    targets: list[Target]
    limits: Mapping[str, float]
    recipe: Mapping[str, Any] = field(repr=False)
    scores: list[Score] = field(default_factory=list, repr=False)
    details: Mapping[str, Any] = field(default_factory=dict, repr=False)
    serial: str = ""
    parent: str = ""

    @property
    def axis(self) -> np.ndarray:
        return self.spectra.axis

    @property
    def inputs(self) -> np.ndarray:
        return input_matrix(self.spectra, self.extras)

    @property
    def tolerated_inputs(self) -> np.ndarray:
        """Each row of `inputs`, followed by its copies at the limits of the drift that it was made to tolerate."""
        drift = None if "transfer" in self.details else self.recipe.get("input", {}).get("drift")
        copies = [self.spectra, *Drift.read(drift, self.axis).corners(self.spectra)]
        inputs = np.stack([input_matrix(copy, self.extras) for copy in copies], axis=1)
        return inputs.reshape(-1, inputs.shape[2])

    @property
    def average(self) -> dict[str, Any] | None:
        """The settings of the recipe's `average` step. The graph, and `spectra`, come after it."""
        first: Mapping[str, Any] = next(iter(self.recipe["steps"]), {})
        return {key: first[key] for key in first if key != "op"} if first.get("op") == "average" else None

    @property
    def library(self) -> dict[str, Any] | None:
        """That of the `target` which is a label, as a table's description has it."""
        return next(({"target": at, **t.library} for at, t in enumerate(self.targets) if t.library), None)

    @property
    def result_names(self) -> list[str]:
        return [result_name(index) for index in range(len(self.targets))]

    @property
    def flags(self) -> int:
        """The flags that every reading carries."""
        return NO_SKILL if any(target.lacks_skill for target in self.targets) else 0

    @property
    def id(self) -> str:
        """A fingerprint of what the calibration computes."""
        digest = hashlib.sha256(repr(self.targets).encode() + self.axis.tobytes())
        for node in self.graph.nodes:
            for value in node.settings.get("matrices", []):
                digest.update(value.data.tobytes())
            if node.op == "linear":  # two probes of one master may differ in nothing but an offset
                digest.update(node.settings["bias"].tobytes())
        return digest.hexdigest()[:12]

    def note(self, op: str) -> Mapping[str, Any]:
        """What the step `op` noted when it was fitted; empty if there is no such step."""
        return note_of(self.details.get("steps", []), op)

    @cached_property
    def guarded(self) -> Graph:
        """What a probe computes: the graph, and the guards on the spectrum's shape."""
        if self.details.get("note") and not self.library:  # simulated spectra say nothing of real ones' shape
            return self.graph
        stands_in_for_q = self.details.get("value_only", False)
        sample = Sample(self.graph, self.tolerated_inputs, len(self.axis), stands_in_for_q)
        return sample.guarded(*sample.structure_guard(), *(sample.fault_guard() if stands_in_for_q else ()))

    def evaluate(self, inputs: np.ndarray) -> Batch:
        """The float64 readings, for rows of `input_matrix`."""
        outputs, flags = self.guarded.run(inputs)
        t2, q = (outputs.get(name, np.full((len(inputs), 1), np.nan))[:, 0] for name in ("t2", "q"))
        results = np.stack([outputs[name] for name in self.result_names], axis=1)
        return finish(results, t2, q, merge_flags(flags, self.flags))

    def save(self, path: str | os.PathLike[str]) -> None:
        write_parts(path, **{part.name: getattr(self, part.name) for part in fields(self)})

    @classmethod
    def read(cls, path: str | os.PathLike[str]) -> "Calibration":
        with refusing_damage(path):
            calibration = cls(**read_parts(path))
            for record in (calibration, *calibration.targets, *calibration.scores):
                check_fields(record)
            check_spectra(calibration.spectra)
            first = calibration.inputs[:1]
            check_graph(calibration.graph, first, calibration.result_names, calibration.limits)
            calibration.evaluate(first)  # what else does not fit fails here, not later
            calibration.summary()
        return calibration

    def summary(self) -> str:
        lines = [f"Method: {method_of(self.recipe)}"]
        lines += [line for note in self.details.get("steps", []) for line in note["lines"]]
        for target in self.targets:
            if target.components:
                lines.append(f"{target.name}: {target.components} factor{'s' * (target.components > 1)}")
        lines += ["", self.details.get("note") or format_scores(self.scores)]
        for part in self.details.values():
            if more := isinstance(part, dict) and part.get("lines"):
                lines += ["", *more]
        for target in self.targets:
            if target.lacks_skill:
                lines.append(
                    f"\nNo skill: the model for {target.name} predicts little or no better than the mean "
                    f"(cross-validated R² {target.r2:.3f}). Do not use it. Every reading will be flagged no_skill."
                )
        return "\n".join(lines)


def note_of(notes: Sequence[Mapping[str, Any]], op: str) -> Mapping[str, Any]:
    return next((note for note in notes if note["op"] == op), {})


def result_name(index: int) -> str:
    return f"result {index}"


def method_of(recipe: Mapping[str, Any]) -> str:
    """A recipe in one line."""

    def part(table: Mapping[str, Any], key: str) -> str:
        short = (
            f"{name}={value}"
            for name, value in table.items()
            if name != key and value is not False and len(str(value)) < 40
        )
        settings = ", ".join(short)
        return f"{table[key]}({settings})" if settings else str(table[key])

    return " > ".join([*(part(step, "op") for step in recipe["steps"]), part(recipe["model"], "kind")])
