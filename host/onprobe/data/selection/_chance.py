"""Random and stratified selection, which do not look at the spectra."""

import numpy as np

from onprobe.data.selection._result import Selection
from onprobe.errors import InputError


def random(k: int, group: np.ndarray, seed: int = 0) -> Selection:
    """Whole groups in random order, until there are at least `k` rows."""
    members = _members(group)
    order = np.random.default_rng(seed).permutation(len(members))
    enough = np.searchsorted(np.cumsum(np.bincount(group)[order]), k) + 1
    return Selection(np.concatenate([members[unit] for unit in order[:enough]]))


def stratified(k: int, group: np.ndarray, target: np.ndarray, seed: int = 0) -> Selection:
    """One group from each quantile bin of a number, or from each class in proportion to its size.

    `target` holds numbers (NaN if missing) or text (empty if missing). A group counts as its mean, or as
    its commonest class. Enough groups of average size are taken to make `k` rows.
    """
    numeric = target.dtype.kind == "f"
    known = ~np.isnan(target) if numeric else target != ""
    units = [rows for rows in _members(group) if known[rows].any()]
    available = sum(map(len, units))
    if k > available:
        raise InputError(f"k is {k}, but only {available} samples have a value of the target")
    count = -(-k * len(units) // available)
    summary = np.mean if numeric else _commonest
    levels = np.array([summary(target[rows[known[rows]]]) for rows in units])

    generator = np.random.default_rng(seed)
    shuffled = generator.permutation(len(units))
    ranked = shuffled[np.argsort(levels[shuffled], kind="stable")]
    if numeric and len(np.unique(levels)) > count:
        edges = np.arange(count + 1) * len(units) // count
        places = generator.integers(edges[:-1], edges[1:])
    else:  # even steps give each class its share, rounded up or down
        places = (np.arange(count) * len(units) + generator.integers(len(units))) // count
    chosen = np.concatenate([units[unit] for unit in generator.permutation(ranked[places])])
    return Selection(chosen, details={"missing": np.flatnonzero(~np.isin(group, group[known]))})


def _members(group: np.ndarray) -> list[np.ndarray]:
    return np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])


def _commonest(labels: np.ndarray) -> str:
    names, counts = np.unique(labels, return_counts=True)
    return str(names[counts.argmax()])
