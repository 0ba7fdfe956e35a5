"""Principal components and distances, a block of rows at a time, so that memory grows with n and not n²."""

import numpy as np
from scipy.spatial.distance import cdist

from onprobe.errors import InputError

BLOCK = 1024
TIE = 1e-12  # relative; closer than this, rounding would decide, and differently on each machine


def principal_scores(values: np.ndarray, pcs: float | None, whiten: bool) -> np.ndarray:
    """Scores on `pcs` components of the centred values: a count, a share of the variance, or None for all.

    Whitened scores have variance 1 (over n - 1), so their Euclidean distance is the Mahalanobis distance.
    """
    n, channels = values.shape
    mean = values.mean(axis=0)
    # A running QR needs no centred copy, and keeps the small components that a covariance matrix loses.
    rows = max(4 * BLOCK, channels)
    triangle = np.empty((0, channels))
    for at in range(0, n, rows):
        stacked = np.vstack([triangle, values[at : at + rows] - mean])
        triangle = np.asarray(np.linalg.qr(stacked, mode="r"))
    _, singular, loadings = np.linalg.svd(triangle, full_matrices=False)
    rounding = max(n, channels) * np.finfo(float).eps * max(singular[0], np.sqrt(n) * np.linalg.norm(mean))
    count = _component_count(singular[singular > rounding], pcs)
    if whiten and n > 2 and count >= n - 1:
        raise InputError(
            f"with {count} components, all {n} spectra lie at the same Mahalanobis distance from each other; "
            f"give pcs of at most {n - 2}"
        )
    projection = loadings[:count].T
    # The sign of a component is arbitrary; fix it, so that a plot of the scores is the same everywhere.
    projection = projection * np.sign(projection[np.abs(projection).argmax(axis=0), np.arange(count)])
    if whiten:
        projection *= np.sqrt(n - 1) / singular[:count]
    return np.vstack([(values[at : at + rows] - mean) @ projection for at in range(0, n, rows)])


def _component_count(singular: np.ndarray, pcs: float | None) -> int:
    rank = len(singular)
    if rank == 0:
        raise InputError("the spectra are identical but for rounding, so there is nothing to choose by")
    if pcs is None:
        return rank
    if pcs < 1:
        explained = np.cumsum(singular**2)
        return int(np.searchsorted(explained / explained[-1], pcs)) + 1
    if pcs > rank:
        raise InputError(f"pcs is {pcs:g}, but the spectra vary in only {rank} independent directions")
    return int(pcs)


def squared_distances(rows: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Shape (rows, points). Computed from differences: exactly symmetric, and 0 between equal rows."""
    distances: np.ndarray = cdist(np.atleast_2d(rows), points, "sqeuclidean")
    return distances


def first_largest(scores: np.ndarray) -> int:
    """The index of the largest score, which must not be negative; the first one in a tie."""
    return int(np.argmax(scores >= scores.max() * (1 - TIE)))


def farthest_pair(points: np.ndarray, among: np.ndarray) -> list[int]:
    """The two rows, of those where `among` is true, that lie farthest apart; one row if there is no other.

    Two points are no farther apart than the sum of their distances from the centre. Going from the
    outside in, that rules out most pairs unseen.
    """
    centre = points.mean(axis=0)
    radius = np.sqrt(squared_distances(centre, points)[0])
    order = np.flatnonzero(among)
    order = order[np.argsort(-radius[order], kind="stable")]
    blocks = [order[at : at + BLOCK] for at in range(0, len(order), BLOCK)]
    reach = np.where(among, 0.0, -1.0)  # the squared distance to the farthest point seen from each row
    for position, outer in enumerate(blocks):
        centred = points[outer] - centre
        for inner in blocks[position:]:
            if (radius[outer[0]] + radius[inner[0]]) ** 2 < reach.max() * (1 - 2 * TIE):
                break
            tile = centred @ (-2 * (points[inner] - centre)).T
            tile += radius[outer, None] ** 2
            tile += radius[inner] ** 2
            reach[outer] = np.maximum(reach[outer], tile.max(axis=1))
            reach[inner] = np.maximum(reach[inner], tile.max(axis=0))
    first = first_largest(reach)
    if len(order) == 1:
        return [first]
    from_first = np.where(among, squared_distances(points[first], points)[0], -1.0)
    from_first[first] = -1.0
    return [first_largest(from_first), first]
