"""Give each array of weights the narrowest type that keeps the error budget."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from onprobe.compiler.assemble import Frame, assemble
from onprobe.compiler.budget import Budget
from onprobe.compiler.pessimist import Pessimist
from onprobe.compiler.program import Program, Weights
from onprobe.compiler.rounding import WIDTHS, round_weights
from onprobe_edge.image import Image

AIM = 0.5  # of the budget; the rest is left for spectra that the calibration has not seen
FEW_WEIGHTS = 64  # narrowing these saves next to nothing, so they stay at 16 bits or more


@dataclass(frozen=True)
class Quantized:
    data: bytes
    widths: dict[Weights, int]
    used: np.ndarray


def quantize(program: Program, frame: Frame, inputs: np.ndarray, budget: Budget) -> Quantized:
    """Start wide, then narrow one array after another, the largest first."""
    rounded = cache(round_weights)

    def attempt(widths: dict[Weights, int]) -> Quantized:
        data = assemble(program, {weights: rounded(weights, kind) for weights, kind in widths.items()}, frame)
        return Quantized(data, widths, budget.used(Pessimist(Image(data)).run_batch(inputs)))

    best = attempt(dict.fromkeys(program.weights, WIDTHS[-1]))
    aim = np.maximum(AIM, best.used)
    for weights in sorted(program.weights, key=lambda weights: -weights.matrix.size):
        for kind in WIDTHS[weights.matrix.size <= FEW_WEIGHTS : -1]:
            if ((narrower := attempt({**best.widths, weights: kind})).used <= aim).all():
                best = narrower
                break
    return best
