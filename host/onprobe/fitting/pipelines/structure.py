"""Find in a probed matrix the structure that keeps a table small. The compiler finds bands and diagonals itself."""

import numpy as np
from scipy import sparse

from onprobe.graph import Signal

NOISE = 1e-12  # of the largest weight in a row
MOST_RANK = 100


def structured(x: Signal, matrix: sparse.csr_array, bias: np.ndarray) -> Signal:
    """matrix @ x + bias."""
    matrix = _cleaned(matrix, x.values)
    if matrix.nnz > 1.5 * max(matrix.shape) and min(matrix.shape) > 4:
        for form in (_kernel, _low_rank):
            if (y := form(x, matrix)) is not None:
                return y + bias if bias.any() else y
    return x.map(matrix, bias)


def _cleaned(matrix: sparse.csr_array, real: np.ndarray) -> sparse.csr_array:
    """Without the weights that are noise both as numbers and by what they add on the real spectra."""
    rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
    levels = np.abs(real).max(axis=0, initial=0, where=np.isfinite(real))
    noise = np.ones(matrix.nnz, bool)
    for sizes in (np.abs(matrix.data), np.abs(matrix.data) * levels[matrix.indices]):
        largest = np.zeros(matrix.shape[0])
        np.maximum.at(largest, rows, sizes)
        noise &= sizes <= NOISE * largest[rows]
    matrix.data[noise] = 0
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def _kernel(x: Signal, matrix: sparse.csr_array) -> Signal | None:
    """One set of taps sliding over the middle, and whatever the edge rule makes of the rows at each end."""
    count, middle = matrix.shape[0], matrix.shape[0] // 2
    entries = slice(*matrix.indptr[middle : middle + 2])
    taps, lags = matrix.data[entries], matrix.indices[entries] - middle
    if not 2 <= len(taps) < 0.8 * len(x):
        return None
    if (padded := _padded(x, matrix, taps, lags)) is not None:
        return padded
    fitting = np.arange(max(0, -lags[0]), min(count, len(x) - lags[-1]))
    sliding = sparse.diags_array(taps, offsets=lags + fitting[0], shape=(len(fitting), len(x)), format="csr")
    errors = abs(matrix[fitting] - sliding).max(axis=1).toarray().ravel()
    others = fitting[errors > 10 * NOISE * np.abs(taps).max()]
    start = others[others < middle].max(initial=fitting[0] - 1) + 1
    stop = others[others > middle].min(initial=fitting[-1] + 1)
    if stop - start < max(2, count / 5):
        return None
    blocks = (matrix[:start], sliding[start - fitting[0] : stop - fitting[0]], matrix[stop:])
    first, *rest = (x.map(block) for block in blocks if block.shape[0])
    return first.join(*rest) if rest else first


def _padded(x: Signal, matrix: sparse.csr_array, taps: np.ndarray, lags: np.ndarray) -> Signal | None:
    """The taps sliding over the spectrum with some of its channels repeated at each end, which is one kernel."""
    if matrix.shape[0] != len(x) or not lags[0] <= 0 <= lags[-1]:
        return None
    shape = len(x), len(x) + lags[-1] - lags[0]
    sliding = sparse.diags_array(taps, offsets=lags - lags[0], shape=shape, format="csr")
    for mode in ("edge", "reflect", "symmetric", "wrap"):
        places = np.pad(np.arange(len(x)), (-lags[0], lags[-1]), mode)
        repeating = sparse.eye_array(len(x), format="csr")[places]
        if abs(sliding @ repeating - matrix).max() <= 10 * NOISE * np.abs(taps).max():
            return x[places].map(sliding)
    return None


def _low_rank(x: Signal, matrix: sparse.csr_array) -> Signal | None:
    """A few directions, alone or added to a diagonal: a projection, a fitted baseline, a transfer."""
    rows, columns = matrix.shape
    most = min(MOST_RANK, (matrix.nnz - rows) // (rows + columns))
    if matrix.nnz < rows * columns / 20:  # a sparse one is of low rank only by reading few channels
        return _less_few_channels(x, matrix)
    if most < 1:
        return None
    dense = matrix.toarray()
    slack = 10 * NOISE * np.abs(dense).max(axis=1, keepdims=True).clip(1e-4 * np.abs(dense).max())
    diagonals = (lambda: np.ones(rows), lambda: 0, lambda: _hidden_diagonal(dense, most))
    for guess in diagonals if rows == columns else diagonals[1:2]:
        diagonal = guess()
        rest = dense - np.eye(rows, columns) * diagonal
        if (y := _factored(x, rest, most, slack)) is not None:
            return y + x * diagonal if np.any(diagonal) else y
    return None


def _less_few_channels(x: Signal, matrix: sparse.csr_array) -> Signal | None:
    """The spectrum less a baseline drawn through a few of its channels."""
    if matrix.shape[0] != matrix.shape[1]:
        return None
    rest = matrix - sparse.eye_array(len(x))
    rest.data[np.abs(rest.data) <= NOISE] = 0
    read = np.unique(rest.nonzero()[1])
    if not 0 < len(read) <= len(x) / 10:
        return None
    block = rest[:, read].toarray()
    baseline = _factored(x[read], block, min(MOST_RANK, len(read)), 10 * NOISE * np.abs(block).max())
    return None if baseline is None else x + baseline


def _factored(x: Signal, matrix: np.ndarray, most: int, slack: np.ndarray) -> Signal | None:
    """matrix @ x through at most `most` numbers, if that moves no weight by more than `slack`."""
    basis = _span(matrix, most)
    weights = basis.T @ matrix
    if not basis.size or (np.abs(basis @ weights - matrix) > slack).any():
        return None
    if weights.shape == basis.T.shape and np.allclose(weights, -basis.T, 0, NOISE):
        weights = -basis.T  # a projection: the table holds the matrix once
    weights[:, (np.abs(matrix) <= slack / 10).all(axis=0)] = 0
    return x.map(weights).map(basis)


def _span(matrix: np.ndarray, most: int) -> np.ndarray:
    """Orthonormal columns that span the matrix, if its rank is at most `most`."""
    sketch = matrix @ np.random.default_rng(0).standard_normal((matrix.shape[1], most + 10))
    basis, sizes, _ = np.linalg.svd(sketch, full_matrices=False)
    return basis[:, : min(most, np.sum(sizes > NOISE * sizes[0]))]


def _hidden_diagonal(matrix: np.ndarray, most: int) -> np.ndarray:
    """D, if the matrix is D + L with L of low rank. Three blocks off the diagonal fix a block of L on it."""
    diagonal, thirds = matrix.diagonal().copy(), [slice(start, None, 3) for start in range(3)]
    for a, b, c in (thirds[turn:] + thirds[:turn] for turn in range(3)):
        basis = _span(matrix[c, b], most)
        left = matrix[a, b] @ np.linalg.pinv(basis.T @ matrix[c, b])
        diagonal[a] -= np.einsum("ij,ji->i", left, basis.T @ matrix[c, a])
    return diagonal
