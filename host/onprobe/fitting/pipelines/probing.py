"""Lower an affine step from the outside, by asking what it does to each channel."""

import numpy as np
from scipy import sparse

from onprobe.fitting.pipelines.foreign import NotCompilable
from onprobe.fitting.pipelines.proof import GAINS, TRIAL_ROWS, Function, complete, prove, unsteady
from onprobe.fitting.pipelines.structure import structured
from onprobe.graph import Signal
from onprobe.graph.nodes import CHUNK_FLOATS

NOT_AFFINE = "it is not affine, and onprobe has no exact formula for it"
FARTHEST = 1e12  # a trial's gain; only an affine step keeps its digits out there
MOST_WEIGHTS = 50_000_000
LOUDNESS = 2.0**20  # times the spectra: so loud that subtracting the bias costs no digits


def probed(function: Function, x: Signal) -> Signal:
    """`function` of `x`, if it is affine."""
    _try_midpoints(function, complete(x.values))
    y = structured(x, *probe(function, x.values))
    prove(function, x, y, (), NOT_AFFINE, (*GAINS, FARTHEST))
    return y


def probe(function: Function, real: np.ndarray) -> tuple[sparse.csr_array, np.ndarray]:
    """The matrix and the bias that `function` has if it is affine."""
    size = real.shape[1]
    level = np.abs(real).max(initial=0, where=np.isfinite(real)) or 1.0
    height = LOUDNESS * 2.0 ** np.ceil(np.log2(level))  # a power of two divides exactly
    bias = function(np.zeros((2, size)))[0].astype(float)
    count, blocks = max(2, CHUNK_FLOATS // max(size, len(bias))), []
    for start in range(0, size, count):
        responses = function(height * np.eye(min(count, size - start), size, start))
        if responses.shape[1] != len(bias) or not (np.isfinite(responses).all() and np.isfinite(bias).all()):
            raise NotCompilable(NOT_AFFINE)
        blocks.append(sparse.csr_array((responses - bias) / height))
        if sum(block.nnz for block in blocks) > MOST_WEIGHTS:
            raise NotCompilable(f"its matrix has over {MOST_WEIGHTS:,} weights; cut or bin the spectra first")
    return sparse.vstack(blocks).T.tocsr(), bias


def _try_midpoints(function: Function, real: np.ndarray) -> None:
    """Refuse at once what is plainly curved: probing an iterative baseline would take minutes."""
    ends = np.nan_to_num(real[[0, -1]], posinf=0, neginf=0) * [[1], [-2]]
    inputs = np.vstack([ends, ends.mean(axis=0)])
    first, second, middle = outputs = function(inputs)
    curved = not np.isfinite(outputs).all() or (
        np.abs(first / 2 + second / 2 - middle).max() > 1e-3 * np.abs(outputs).max()
    )
    if curved:
        raise NotCompilable(unsteady(function, real[:TRIAL_ROWS]) or NOT_AFFINE)
