"""Give each array of weights the narrowest type that keeps the error budget."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from onprobe.compiler.assemble import Frame, assemble
from onprobe.compiler.budget import AIM, Budget
from onprobe.compiler.checks import Check, run_watched
from onprobe.compiler.fold import foldings
from onprobe.compiler.inexact_engine import Pessimist
from onprobe.compiler.program import Program, Weights
from onprobe.compiler.rounding import WIDTHS, Rounded, round_weights
from onprobe.graph import Graph
from onprobe_edge.image import Image
from onprobe_shared import flags
from onprobe_shared.layout import INT32

MOST_GUIDES = 500  # spectra that guide the rounding
ENOUGH_SPECTRA = 50
BEFORE_NETWORK = 0.15  # of a network's budget: about 0.1% more RMSE
FEW_WEIGHTS = 64  # narrowing these saves next to nothing, so they stay at 16 bits or more
SHAPE_FLAGS = flags.FLAT | flags.Q | flags.SHIFTED


@dataclass(frozen=True)
class Quantized:
    data: bytes
    program: Program
    widths: dict[Weights, int]
    rounded: dict[Weights, Rounded]
    used: np.ndarray
    checks: list[Check]


def quantized(graph: Graph, frame: Frame, inputs: np.ndarray, budget: Budget) -> Quantized:
    """The quickest table that keeps the budget with room to spare; failing that, the most exact."""
    guides, tried = guiding_rows(inputs), []
    *quicker, plain = foldings(graph, guides)
    # The budget watches the table's own model, and says nothing of what another needs of the features.
    narrow = "features" not in graph.outputs
    for folded in quicker:
        table = _narrowed(Program(folded, guides), frame, inputs, budget, narrow)
        widest = [weights.matrix.size for weights, kind in table.widths.items() if kind == INT32]
        if (table.used <= np.where(budget.averaged, 1, AIM)).all() and sum(widest) <= 2 * inputs.shape[1]:
            return table
        tried.append(table)
    tried.append(_narrowed(Program(plain, guides), frame, inputs, budget, narrow))
    if tried[-1].used.max() > AIM or INT32 in tried[-1].widths.values():
        tried.append(_narrowed(Program(plain, guides, conditioned=True), frame, inputs, budget, narrow))
    return min(tried, key=lambda table: (max(AIM, table.used.max()), len(table.data)))


def guiding_rows(inputs: np.ndarray) -> np.ndarray:
    """The last quarter guides nothing, so that the budget also meets spectra on which no error was made to cancel."""
    count = len(inputs) - len(inputs) // 4
    return inputs[np.linspace(0, count - 1, min(count, MOST_GUIDES)).astype(int)]


def _aims(budget: Budget, spectra: int) -> np.ndarray:
    """The worst of a few spectra says little of the next one, so with few the values get a wider margin."""
    caution = np.clip((spectra / ENOUGH_SPECTRA) ** 2, 0.25, 1)
    return np.where(np.isin(budget.names, ("T²", "Q")), AIM, AIM * caution)


def _narrowed(program: Program, frame: Frame, inputs: np.ndarray, budget: Budget, narrow: bool) -> Quantized:
    """Start wide; then, with `narrow`, narrow one array after another, the largest first."""
    rounded = cache(round_weights)

    def attempt(widths: dict[Weights, int]) -> Quantized:
        chosen = {weights: rounded(weights, kind) for weights, kind in widths.items()}
        data = assemble(program, chosen, frame)
        batch, checks = run_watched(Pessimist(Image(data)), inputs, SHAPE_FLAGS)
        return Quantized(data, program, widths, chosen, budget.used(batch), checks)

    best = wide = attempt(dict.fromkeys(program.weights, WIDTHS[-1]))
    aim = np.maximum(_aims(budget, len(inputs)), best.used)
    # A network's interval is already set, so what feeds it may add only a little to its own rounding.
    aim = np.where(budget.averaged, np.hypot(best.used, BEFORE_NETWORK), aim)
    for weights in sorted(program.weights, key=lambda weights: -weights.matrix.size) if narrow else ():
        for kind in WIDTHS[weights.matrix.size <= FEW_WEIGHTS : -1]:
            narrower = attempt({**best.widths, weights: kind})
            if (narrower.used <= aim).all() and all(map(Check.agrees_with, narrower.checks, wide.checks)):
                best = narrower
                break
    return best
