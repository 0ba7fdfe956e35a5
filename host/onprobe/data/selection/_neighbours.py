"""Methods that let one sample stand for its neighbours: k-means, SELECT and Puchwein."""

import warnings

import numpy as np
from tqdm import tqdm

from onprobe.data.selection._result import Selection
from onprobe.data.selection._space import TIE, first_largest, squared_distances
from onprobe.errors import InputError

GLOBAL_H_LIMIT = 3.0
TILE_CELLS = 2**22
PUCHWEIN_FEWEST = 5  # the loops end when no more samples than this are left
PUCHWEIN_MOST_LOOPS = 1_000_000


def kmeans(points: np.ndarray, k: int, pick: str = "nearest", seed: int = 0) -> Selection:
    """Næs, Isaksson, Fearn and Davies 2002: one sample from each of `k` clusters."""
    from sklearn.cluster import KMeans
    from sklearn.exceptions import ConvergenceWarning

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # too few clusters, which is refused below
        model = KMeans(k, n_init=5, random_state=seed).fit(points)
    clusters = [np.flatnonzero(model.labels_ == label) for label in np.unique(model.labels_)]
    if len(clusters) < k:
        raise InputError(f"k is {k}, but there are only {len(clusters)} different spectra to cluster")
    random, middle = np.random.default_rng(seed), points.mean(axis=0)
    chosen = []
    for members in clusters:
        if pick == "nearest":
            distances = squared_distances(points[members].mean(axis=0), points[members])[0]
            # Both members of a cluster of two are equally near, so the tie rule matters here.
            chosen.append(members[np.argmax(distances <= distances.min() * (1 + TIE))])
        elif pick == "farthest":
            chosen.append(members[first_largest(squared_distances(middle, points[members])[0])])
        else:
            chosen.append(random.choice(members))
    return Selection(np.array(chosen), details={"clusters": model.labels_})


def shenk_west(scores: np.ndarray, distance: float = 0.6, drop_outliers: bool = False) -> Selection:
    """Shenk and Westerhaus 1991, Crop Science 31, 469, on whitened scores.

    The sample with most neighbours is chosen and they are removed, until none has a neighbour left.
    """
    pcs = scores.shape[1]
    outlying = drop_outliers & ((scores**2).sum(axis=1) / pcs > GLOBAL_H_LIMIT)
    left = np.flatnonzero(~outlying)

    def neighbours_among(rows: np.ndarray) -> np.ndarray:
        """How many of `rows` lie near each sample that is left. A sample is near itself."""
        points, counts = scores[left], np.zeros(len(left), dtype=np.intp)
        step = max(1, TILE_CELLS // max(1, len(left)))
        for at in tqdm(range(0, len(rows), step), "neighbours", leave=False, delay=2, disable=None):
            counts += (squared_distances(scores[rows[at : at + step]], points) / pcs < distance).sum(axis=0)
        return counts

    counts, chosen = neighbours_among(left), []
    while len(left) and counts.max() > 1:
        chosen.append(left[counts.argmax()])
        near = squared_distances(scores[chosen[-1]], scores[left])[0] / pcs < distance
        removed, left = left[near], left[~near]
        counts = counts[~near] - neighbours_among(removed)
    if not chosen:
        raise InputError(f"no two spectra are within a distance of {distance:g}; raise it, or lower pcs")
    return Selection(np.array(chosen), details={"isolated": left, "outliers": np.flatnonzero(outlying)})


def puchwein(scores: np.ndarray, distance: float = 0.2, loop: int | None = None) -> Selection:
    """Puchwein 1988, Analytical Chemistry 60, 569, on whitened scores.

    Each loop thins the samples with a larger limit. The best loop is the one whose samples' leverage most
    exceeds that of as many average samples (Shetty, Rinnan and Gislum 2012).
    """
    n, pcs = scores.shape
    from_centre = (scores**2).sum(axis=1)
    leverage = from_centre / (n - 1)
    order = np.argsort(-from_centre.round(10), kind="stable")  # equal spectra stay in the order of their rows
    step = distance * max(pcs - 2, 1)
    if from_centre.max() > step * PUCHWEIN_MOST_LOOPS:
        raise InputError(
            f"a distance of {distance:g} is too small: it could need over {PUCHWEIN_MOST_LOOPS:,} loops"
        )

    sizes: list[int] = []
    sums: list[float] = []
    closest = 0.0
    with tqdm(desc="loops", leave=False, delay=2, disable=None) as progress:
        while True:
            limit = step * (len(sizes) + 1)
            if limit >= closest:  # until then, a larger limit keeps the same samples
                kept, closest = _thin(scores, order, limit)
                total = leverage[kept].sum()
            if len(kept) <= PUCHWEIN_FEWEST:
                break
            sizes.append(len(kept))
            sums.append(total)
            progress.update()
    if not sizes:
        raise InputError(
            f"a distance of {distance:g} leaves only {len(kept)} of {n} samples in the first loop, "
            f"and puchwein needs more than {PUCHWEIN_FEWEST}; lower it, or raise pcs"
        )

    loops, selected, observed = np.arange(1, len(sizes) + 1), np.array(sizes), np.array(sums)
    theoretical = selected * leverage.mean()
    if loop is None:
        loop = int(np.argmax(observed - theoretical)) + 1
    elif loop > len(loops):
        raise InputError(f"loop is {loop}, but a distance of {distance:g} gives only {len(loops)} loops")
    curves = {
        "loop": loops,
        "limit": step * loops,
        "selected": selected,
        "removed": n - selected,
        "observed": observed,
        "theoretical": theoretical,
        "difference": observed - theoretical,
    }
    return Selection(_thin(scores, order, step * loop)[0], details={"leverage": curves, "loop": loop})


def _thin(scores: np.ndarray, order: np.ndarray, limit: float) -> tuple[np.ndarray, float]:
    """The rows beyond `limit` from every earlier row kept, and the least distance between two of them."""
    points = scores[order]
    nearest = np.full(len(order), np.inf)
    kept, closest = [], np.inf
    while len(order):
        kept.append(order[0])
        closest = min(closest, nearest[0])
        nearest = np.minimum(nearest, squared_distances(points[0], points)[0])
        beyond = nearest > limit
        stay = slice(1, None) if beyond[1:].all() else beyond  # a slice saves the copy
        order, points, nearest = order[stay], points[stay], nearest[stay]
    return np.array(kept), closest
