"""Check a request against its method, put the spectra in the method's space, and run it."""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from onprobe.data.selection import _chance, _honigs, _inputs, _neighbours, _spread
from onprobe.data.selection._result import Selection
from onprobe.data.selection._space import principal_scores
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError, unknown

_KMEANS = (_neighbours.kmeans, ("k", "pcs", "metric", "pick", "seed"))
_METHODS: dict[str, tuple[Callable[..., Selection], tuple[str, ...]]] = {
    "kennard-stone": (_spread.kennard_stone, ("k", "pcs", "metric", "group", "start")),
    "duplex": (_spread.duplex, ("k", "pcs", "metric", "group")),
    "kmeans": _KMEANS,
    "naes": _KMEANS,
    "shenk-west": (_neighbours.shenk_west, ("pcs", "distance", "drop_outliers")),
    "puchwein": (_neighbours.puchwein, ("pcs", "distance", "loop")),
    "honigs": (_honigs.honigs, ("k", "signal")),
    "random": (_chance.random, ("k", "group", "seed")),
    "stratified": (_chance.stratified, ("k", "target", "group", "seed")),
}
METHODS = tuple(_METHODS)
_CHOICES = {
    "metric": ("euclidean", "mahalanobis"),
    "pick": ("nearest", "farthest", "random"),
    "signal": ("absorbance", "reflectance", "continuum-removed"),
}
_REQUIRED = {"k": "the number of samples to choose", "target": "the column to stratify by"}
_NOT_ABSORBANCE = ("reflectance", "transmittance")
DEFAULT_VARIANCE = 0.95


def options_of(method: str) -> tuple[str, ...]:
    """The keywords of `select` that this method takes."""
    if method not in _METHODS:
        raise unknown("selection method", method, METHODS)
    return _METHODS[method][1]


def select(
    spectra: Spectra | ArrayLike,
    method: str = "kennard-stone",
    *,
    k: int | None = None,
    pcs: float | None = None,
    distance: float | None = None,
    metric: str | None = None,
    group: str | ArrayLike | None = None,
    start: str | Iterable[str | int] | None = None,
    target: str | ArrayLike | None = None,
    pick: str | None = None,
    signal: str | None = None,
    drop_outliers: bool = False,
    loop: int | None = None,
    seed: int | None = None,
) -> Selection:
    """Choose rows of `spectra` (samples × channels). An option that the method does not take is refused.

    k: how many samples; for duplex, how many in each set.
    pcs: work on this many principal components or, below 1, on enough for this share of the variance.
    distance: the neighbourhood of shenk-west (0.6) or the step of puchwein (0.2).
    metric: "mahalanobis" (the default with `pcs`) or "euclidean" (the default without).
    group: a column's name, or one label a sample. A group is chosen whole, so `k` may be passed.
    start: ids (text) or row indices (integers) that are already chosen. They count towards `k`.
    target: what to stratify by: a column's name, or one number or class a sample.
    pick: from each cluster, the sample "nearest" its centre, "farthest" from the mean, or a "random" one.
    signal: what honigs is given: "absorbance", "reflectance" or "continuum-removed".
    drop_outliers: shenk-west first sets aside the samples with a global H above 3.
    loop: take this loop of puchwein, counted from 1, in place of the best one.
    seed: for the methods that use chance (0).
    """
    spectra = _inputs.as_spectra(spectra)
    given = {
        "k": k,
        "pcs": pcs,
        "distance": distance,
        "metric": metric,
        "group": group,
        "start": start,
        "target": target,
        "pick": pick,
        "signal": signal,
        "drop_outliers": bool(drop_outliers) or None,
        "loop": loop,
        "seed": seed,
    }
    options = _checked(spectra, method, {name: value for name, value in given.items() if value is not None})
    run, taken = _METHODS[method]
    if method in ("random", "stratified"):
        return run(**options)

    _inputs.check_values(spectra, positive=signal == "reflectance")
    pcs = options.pop("pcs", DEFAULT_VARIANCE if "distance" in taken else None)
    whiten = options.pop("metric", "euclidean" if pcs is None else "mahalanobis") == "mahalanobis"
    if pcs is None and not whiten:
        return run(spectra.values, **options)
    if pcs is None and len(spectra) <= spectra.axis.size:
        raise InputError(
            f"the Mahalanobis distance on all {spectra.axis.size} channels needs more spectra than that, "
            f"and there are {len(spectra)}; give pcs"
        )
    scores = principal_scores(spectra.values, pcs, whiten)
    selection = run(scores, **options)
    return replace(selection, details={**selection.details, "scores": scores})


def _checked(spectra: Spectra, method: str, options: dict[str, Any]) -> dict[str, Any]:
    taken = options_of(method)
    if unused := [name for name in options if name not in taken]:
        raise InputError(f"{method} does not use {' or '.join(unused)}; it takes {', '.join(taken)}")
    for name, meaning in _REQUIRED.items():
        if name in taken and name not in options:
            raise InputError(f"{method} needs {name}, {meaning}")
    if method == "honigs" and "signal" not in options and spectra.quantity.endswith(_NOT_ABSORBANCE):
        raise InputError(
            f"honigs works on absorbance, but the values are {spectra.quantity}; "
            "convert them, or give signal 'reflectance' for fractions of 1"
        )
    for name, choices in _CHOICES.items():
        if name in options and options[name] not in choices:
            raise unknown(name, str(options[name]), choices)

    fewest = 2 if method in ("kennard-stone", "duplex") else 1  # these begin with a pair
    readers: dict[str, Callable[[Any], object]] = {
        "k": lambda k: _inputs.whole_number("k", k, fewest, len(spectra)),
        "pcs": _components,
        "distance": lambda distance: _inputs.positive_number("distance", distance),
        "loop": lambda loop: _inputs.whole_number("loop", loop, 1, _neighbours.PUCHWEIN_MOST_LOOPS),
        "seed": lambda seed: _inputs.whole_number("seed", seed, 0, np.iinfo(np.uint32).max),
        "start": lambda start: _inputs.start_rows(spectra, start),
        "target": lambda target: _inputs.target_levels(spectra, target),
    }
    checked = {name: readers[name](value) if name in readers else value for name, value in options.items()}
    if "group" in taken:
        checked["group"] = _inputs.group_codes(spectra, options.get("group"))
    return checked


def _components(value: object) -> float:
    pcs = _inputs.positive_number("pcs", value)
    if pcs > 1 and pcs % 1:
        raise InputError(f"pcs must be a whole number, or a share of the variance below 1, not {pcs:g}")
    return pcs
