"""A fitted calibration: its graph, and all that is needed to judge it, compile it and fit it again."""

import hashlib
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from onprobe.graph import Graph
from onprobe.graph.signal import input_matrix
from onprobe.scores import LEAST_SKILL, Score, format_scores
from onprobe.spectra import Spectra
from onprobe_edge.batch import Batch, finish, merge_flags
from onprobe_shared.flags import NO_SKILL


@dataclass(frozen=True)
class Target:
    """One result. `rmse` is cross-validated, in the user's unit.

    `half_width`, `fitted_rmse`, `spread` and the calibrated range, `lowest` to `highest`, are on the scale
    that was fitted, which with `log10` is the logarithm.

    A `side` result comes from a step, not from the model, and was measured in `column`. Without one it is a
    plain number: `rmse` and `half_width` are 0, and `fitted_rmse` only sets the compiler's error budget.
    """

    name: str
    unit: str
    log10: bool
    rmse: float
    fitted_rmse: float
    spread: float
    half_width: float
    lowest: float
    highest: float
    components: int | None = None
    trimmed_r2: float = -np.inf
    side: bool = False
    column: str = ""
    library: Mapping[str, Any] | None = None  # of a soil: the `names` that its value counts, and their limits

    @property
    def plain(self) -> bool:
        return self.side and not self.column

    @property
    def limits(self) -> tuple[float, float]:
        """Outside these, on the fitted scale, a value is flagged `range`."""
        return self.lowest - self.half_width, self.highest + self.half_width

    @property
    def lacks_skill(self) -> bool:
        return not self.plain and self.skill < LEAST_SKILL

    @property
    def skill(self) -> float:
        """Cross-validated R² on the fitted scale; without the worst 1% of errors, if those alone spoil it."""
        return max(1 - (self.fitted_rmse / self.spread) ** 2, self.trimmed_r2)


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
    def average(self) -> dict[str, Any] | None:
        """The settings of the recipe's `average` step. The graph, and `spectra`, come after it."""
        first: Mapping[str, Any] = next(iter(self.recipe["steps"]), {})
        return {key: first[key] for key in first if key != "op"} if first.get("op") == "average" else None

    @property
    def library(self) -> dict[str, Any] | None:
        """That of the `target` which is a soil, as a table's description has it. Correlation and margin follow."""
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

    def evaluate(self, inputs: np.ndarray) -> Batch:
        """The float64 readings, for rows of `input_matrix`."""
        outputs, flags = self.graph.run(inputs)
        t2, q = (outputs.get(name, np.full((len(inputs), 1), np.nan))[:, 0] for name in ("t2", "q"))
        results = np.stack([outputs[name] for name in self.result_names], axis=1)
        return finish(results, t2, q, merge_flags(flags, self.flags))

    def save(self, path: str | os.PathLike[str]) -> None:
        from onprobe.calibration_file import write_calibration

        write_calibration(self, path)

    def summary(self) -> str:
        lines = [f"Method: {method_of(self.recipe)}"]
        lines += [line for note in self.details.get("steps", []) for line in note["lines"]]
        for target in self.targets:
            if target.components:
                lines.append(f"{target.name}: {target.components} factor{'s' * (target.components > 1)}")
        lines += ["", self.details.get("note") or format_scores(self.scores)]
        for part in ("search", "before_after", "suspects"):
            if more := self.details.get(part, {}).get("lines"):
                lines += ["", *more]
        for target in self.targets:
            if target.lacks_skill:
                lines.append(
                    f"\nNo skill: the model for {target.name} predicts little or no better than the mean "
                    f"(cross-validated R² {target.skill:.2f}). Do not use it. Every reading will be flagged no_skill."
                )
        return "\n".join(lines)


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
