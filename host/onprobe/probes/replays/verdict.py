"""Judge a board's readings against the host's."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from onprobe.calibration.labels import AMBIGUOUS, at_limits, following_the_label, tied
from onprobe.compiler.budget import BUDGET, DISTANCE_TOLERANCE
from onprobe.compiler.checks import run_watched
from onprobe.compiler.compiled_table import CompiledTable
from onprobe.compiler.compiling import DIAGNOSTIC_FLAGS
from onprobe.compiler.engine_gaps import leeway
from onprobe.compiler.predictions import Predictions
from onprobe.probes.replays.damage import Damage
from onprobe.probes.replays.recordings import Frames
from onprobe_edge.engine.batch import BatchEngine
from onprobe_edge.image import Image
from onprobe_shared import flags as flag
from onprobe_shared import opcodes

FLOAT32_TOLERANCE = 1e-6  # of a value: a probe cannot hold it more exactly
FAR_TOLERANCE = 1e-3  # of a value outside the calibrated range, where the budget promises nothing
FEW_UNUSABLE = 8  # frames; beyond these, at least half of a recording must give values
SHOWN = 5


@dataclass(frozen=True)
class Verdict:
    """`budget_used` is the largest difference of a value, as a share of what is allowed.

    `damage` tells what became of the faults, if there were any, and `cost` an emulator's time and heap.
    """

    board: str
    reference: str
    readings: int
    values: int
    flagged: int
    budget_used: float
    disagreements: list[str]
    damage: Damage | None = None
    cost: str = ""

    @property
    def checks(self) -> dict[str, list[str]]:
        """What was checked, and the problems that each check found."""
        checks = {"the board agrees with the host": self.disagreements}
        if self.damage:
            checks["detectable damage gives no value"] = self.damage.undetected
            checks["untouched frames arrive"] = self.damage.missing
        return checks

    @property
    def facts(self) -> dict[str, object]:
        """What ran and what was counted, by name."""
        names = ("board", "reference", "readings", "values", "flagged", "budget_used")
        of_damage = ("seed", "let_through", "silent", "largest_error", "lost_with") if self.damage else ()
        return {name: getattr(self if name in names else self.damage, name) for name in names + of_damage}

    @property
    def problems(self) -> list[str]:
        return [problem for problems in self.checks.values() for problem in problems]

    @property
    def passed(self) -> bool:
        return not self.problems

    def __bool__(self) -> bool:
        return self.passed

    def __str__(self) -> str:
        counts = f"{self.readings} readings ({self.values} with a value, {self.flagged} flagged)"
        notes = "".join(f"\n{note}" for note in (self.damage, self.cost) if note)
        if self.passed:
            return (
                f"PASS on {self.board}: {counts} agree with {self.reference}. "
                f"The largest difference is {self.budget_used:.1%} of the error budget.{notes}"
            )
        more = [f"and {len(self.problems) - SHOWN} more"] if len(self.problems) > SHOWN else []
        head = f"FAIL on {self.board}: {counts}, compared with {self.reference}:"
        return "\n  ".join([head, *self.problems[:SHOWN], *more]) + notes

    __repr__ = __str__  # which is what a failed assertion shows


def judge(
    table: CompiledTable,
    frames: Frames,
    found: Predictions,
    expected: Predictions,
    board: str,
    reference: str,
    damage: Damage | None = None,
    unsound: Sequence[str] = (),
) -> Verdict:
    """`unsound` has the reasons, if any, why agreement would prove nothing."""
    problems, used = [], 0.0
    values = int(np.isfinite(found.results[:, 0, 0]).sum())
    if len(found) != len(expected):
        problems.append(f"the board gave {len(found)} readings for {len(expected)} frames")
    elif len(found):
        problems, used = _differences(table, frames.inputs, found, expected)
    usable, sent = (damage.clean_values, damage.frames) if damage else (values, len(found))
    if not usable:
        problems.append(f"no frame gave a value, so nothing was tested{frames.hint}")
    elif sent - usable > max(usable, FEW_UNUSABLE):
        problems.append(f"only {usable} of {sent} frames gave a value, so too little was tested{frames.hint}")
    flagged = sum(map(bool, found.flags))
    return Verdict(board, reference, len(found), values, flagged, used, [*unsound, *problems], damage)


def _differences(
    table: CompiledTable, inputs: np.ndarray, found: Predictions, expected: Predictions
) -> tuple[list[str], float]:
    image, limits = Image(table.data), table.edge.description.get("limits", {})
    rounding, may_clip = leeway(image, inputs, expected)
    allowed = _float_tolerances(image, inputs, expected) + rounding
    names = [target + suffix for target in expected.targets for suffix in ("", "_low", "_high")]
    got, due, tolerances = (x.reshape(len(found), -1) for x in (found.results, expected.results, allowed))
    # The flags that may differ on each row, because it lies at a limit's very edge.
    at_edge = {"range": _near_range_limit(image, expected.results[:, :, 0], allowed[:, :, 0])}
    at_edge["clipped"] = may_clip
    at_edge["shifted"] = _at_guards_limit(image, inputs, flag.SHIFTED)[1]
    if not limits:
        expected, at_edge["q"] = _with_own_guard(image, inputs, expected)
    for name in ("t2", "q") if limits else ():
        distance = getattr(expected, name)
        tolerance = DISTANCE_TOLERANCE * np.maximum(distance, limits[name] / 10)
        at_edge[name] = np.abs(distance - limits[name]) <= tolerance
        names.append(name)
        got, due, tolerances = map(
            np.column_stack, ([got, getattr(found, name)], [due, distance], [tolerances, tolerance])
        )
    with np.errstate(invalid="ignore"):
        shares = np.where(np.isnan(got) & np.isnan(due), 0, np.abs(got - due) / tolerances)
    shares[np.isnan(shares)] = np.inf
    if library := table.edge.library:
        at_edge |= at_limits(library, expected.results[:, :, 0], allowed[:, :, 0])
        # At a tie the board may take the other label, and so its other results. Both readings are flagged.
        other = tied(library, expected.results[:, :, 0], allowed[:, :, 0]) & np.isfinite(got[:, 0])
        other &= np.array(found.labels) != expected.labels
        shares[np.ix_(other, following_the_label(library, len(names)).repeat(3)[: len(names)])] = 0
        at_edge = {name: rows | (other & (name != flag.NAMES[AMBIGUOUS])) for name, rows in at_edge.items()}

    problems = []
    for row, (sample, column) in enumerate(zip(expected.ids, shares.argmax(axis=1), strict=True)):
        differing = set(found.flags[row]) ^ set(expected.flags[row])
        if any(name not in at_edge or not at_edge[name][row] for name in differing):
            board, host = ("|".join(flags[row]) or "none" for flags in (found.flags, expected.flags))
            problems.append(f"reading {sample}: the flags are {board} on the board and {host} on the host")
        elif shares[row, column] > 1:
            problems.append(
                f"reading {sample}: {names[column]} is {got[row, column]:.7g} on the board and "
                f"{due[row, column]:.7g} on the host; they may differ by {tolerances[row, column]:.2g}"
            )
    return problems, float(shares[:, : 3 * len(expected.targets) : 3].max())


def value_tolerances(image: Image, inputs: np.ndarray, expected: Predictions) -> np.ndarray:
    """In the shape of `results`."""
    allowed: np.ndarray = _float_tolerances(image, inputs, expected) + leeway(image, inputs, expected)[0]
    return allowed


def _float_tolerances(image: Image, inputs: np.ndarray, expected: Predictions) -> np.ndarray:
    value, low, high = np.moveaxis(expected.results, 2, 0)
    budget = image.description.get("budget", BUDGET)
    # The known answer's tolerance has a floor, which matters for a fit so good that its RMSE is nothing.
    floor = list(image.numbers(image.known_answers))[1 : 2 * len(expected.targets) : 2]
    allowed = np.maximum(budget * np.array(image.description.get("rmse", 0.0)), floor) * np.ones_like(value)
    # Rounding grows with the spectrum, so one that is flagged for its scale is allowed as much more.
    usual = max(map(abs, image.numbers(image.known_input)))
    for row in (row for row, flags in enumerate(expected.flags) if "scale" in flags):
        allowed[row] *= max(1, np.abs(inputs[row][np.isfinite(inputs[row])]).max(initial=0) / usual)
    allowed = np.maximum(allowed, FLOAT32_TOLERANCE * np.abs(value))
    far = np.array(["range" in flags for flags in expected.flags])[:, None]
    allowed = np.where(far, np.maximum(allowed, FAR_TOLERANCE * np.abs(value)), allowed)
    with np.errstate(
        all="ignore"
    ):  # after log10 the upper end is a multiple of the value, and so is its error
        stretch = np.fmax(1, np.nan_to_num((high - value) / (value - low), posinf=1))
    # An interval may follow the value, T² and Q, so its ends are also allowed the budget's share of its width.
    ends = [
        allowed + budget * np.nan_to_num(value - low),
        allowed * stretch + budget * np.nan_to_num(high - value),
    ]
    return np.stack([allowed, *ends], axis=2)


def _with_own_guard(
    image: Image, inputs: np.ndarray, expected: Predictions
) -> tuple[Predictions, np.ndarray]:
    """A value-only table's `q` comes from a guard that the compiler made. Also gives the rows at its limit."""
    raised, at_limit = _at_guards_limit(image, inputs, flag.Q)
    bits = (flag.bits(names) & ~DIAGNOSTIC_FLAGS for names in expected.flags)
    flags = [
        flag.names(own if own & flag.UNUSABLE else own | table & flag.Q)
        for own, table in zip(bits, raised.tolist(), strict=True)
    ]
    return replace(expected, flags=flags), at_limit


def _at_guards_limit(image: Image, inputs: np.ndarray, guard: int) -> tuple[np.ndarray, np.ndarray]:
    """The table's own flags, and the rows at the limit of its check for the flag `guard`."""
    batch, checks = run_watched(BatchEngine(image), inputs, guard)
    return batch.flags, checks[0].at_limit if checks else np.zeros(len(inputs), bool)


def _near_range_limit(image: Image, values: np.ndarray, allowed: np.ndarray) -> np.ndarray:
    checks = (op for op in image.operations() if op.code == opcodes.CHECK and 1 << op.mode == flag.RANGE)
    ends = np.array([end for check in checks for end in (check.p, check.q)])
    with np.errstate(over="ignore"):
        ends = np.concatenate([ends, 10**ends])  # a table does not say which targets are logarithms
    near: np.ndarray = (np.abs(values[:, :, None] - ends) <= allowed[:, :, None]).any(axis=(1, 2))
    return near
