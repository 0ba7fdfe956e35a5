"""Divide rows into cross-validation folds, so that no row is predicted from its own twin."""

import logging

import numpy as np

from onprobe.data.spectra import Spectra
from onprobe.errors import InputError, unknown
from onprobe.fitting.training.dates import FEWEST_DATES, has_dates, time_ranks
from onprobe.fitting.training.related_rows import CLOCK, Rows, replicates, time_order
from onprobe.models.model import InSeries

log = logging.getLogger("onprobe")

FOLDS = 10
ORDERS = ("auto", "shuffled", "contiguous")


def plan_folds(
    spectra: Spectra, references: np.ndarray, group: str | None, folds: int = FOLDS, order: str = "auto"
) -> np.ndarray:
    """Each row's fold. Samples taken together resemble each other, so shuffling them would flatter a model."""
    if order not in ORDERS:
        raise unknown("order", order, ORDERS)
    if order != "auto" or group is not None:
        return assign_folds(group_numbers(spectra, group), folds, order == "contiguous")

    rows, samples = Rows(spectra, references), np.arange(len(spectra))
    if repeated := replicates(rows):
        sign, samples = repeated
        log.info(
            "Some rows look like replicates, which makes %d rows of %d samples (%s). Each sample stays in one fold; "
            "`--group COLUMN` or `--order shuffled` would override that.",
            len(spectra),
            samples.max() + 1,
            sign,
        )
    firsts = np.unique(samples, return_index=True)[1]
    if dated := time_ranks(spectra):
        times = np.unique(dated[1][firsts], return_inverse=True)[1]  # a sample goes by its first scan
        if times.max() + 1 >= FEWEST_DATES:
            log.info("Folds follow the dates in %r; `--order shuffled` would ignore them.", dated[0])
            return assign_folds(times[samples], folds, contiguous=True)
    if serial := time_order(rows, firsts):
        log.info(
            "The rows seem to be in time order: %s. Folds are contiguous; `--order shuffled` would override that.",
            serial,
        )
    return assign_folds(samples, folds, contiguous=bool(serial))


def in_series(spectra: Spectra, folds: np.ndarray, order: str) -> InSeries:
    """Whether the rows stand in time order. It is only likely if nothing but their likeness says so."""
    contiguous = (np.diff(folds) >= 0).all()
    if (
        order == "contiguous"
        or has_dates(spectra)
        or (contiguous and any(map(CLOCK.fullmatch, spectra.properties)))
    ):
        return "yes"
    return "likely" if contiguous and order == "auto" else "no"


def group_numbers(spectra: Spectra, group: str | None) -> np.ndarray:
    """A number for each row's group, in order of first appearance."""
    if group is None:
        return np.arange(len(spectra))
    labels = spectra.labels(group)
    if "" in labels:
        sample = spectra.ids[labels.index("")]
        raise InputError(f"{spectra.source}: sample {sample} has no {group}, so it is in no group")
    if len(set(labels)) < 2:
        raise InputError(f"{spectra.source}: every row has the same {group}; folds need two groups or more")
    return _numbered(labels, list(dict.fromkeys(labels)))


def assign_folds(groups: np.ndarray, folds: int = FOLDS, contiguous: bool = False) -> np.ndarray:
    """A group stays whole; with more folds than groups, one is left out at a time."""
    if folds < 2:
        raise InputError(f"cross-validation needs at least 2 folds, not {folds}")
    count = groups.max() + 1
    order = np.arange(count) if contiguous else np.random.RandomState(0).permutation(count)  # a frozen stream
    fold_of = np.empty(count, int)
    for fold, members in enumerate(np.array_split(order, min(folds, count))):
        fold_of[members] = fold
    return fold_of[groups]


def _numbered(labels: list[str], order: list[str]) -> np.ndarray:
    numbers = {label: number for number, label in enumerate(order)}
    return np.array([numbers[label] for label in labels])
