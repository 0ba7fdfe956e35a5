"""Notice the dates of training rows, so that folds can follow them."""

import logging

import numpy as np

from onprobe.data.spectra import Spectra
from onprobe.data.times import AmbiguousTimes, find_times
from onprobe.data.times.finding import date_column, holds_dates
from onprobe.data.times.spellings import parse, tidy
from onprobe.errors import InputError

log = logging.getLogger("onprobe")

FEWEST_DATES = 4
MOST_UNDATED = 0.1  # of the rows


def has_dates(spectra: Spectra) -> bool:
    columns = _columns(spectra).items()
    return any(len(set(cells)) >= FEWEST_DATES and holds_dates(name, cells) for name, cells in columns)


def time_ranks(spectra: Spectra) -> tuple[str, np.ndarray] | None:
    """The column of dates, and each row's place in time. Rows without a date come first."""
    columns = _columns(spectra)
    while True:
        name = date_column(columns)
        try:
            if (times := find_times(columns, spectra.source)) is None:
                return None
            name, seconds = times.columns[0], times.seconds
        except AmbiguousTimes as error:
            seconds = _whichever_order(error)
        except InputError as error:
            cells = columns.get(name or "", [])
            readable = [cell if not tidy(cell) or parse(tidy(cell)) else "" for cell in cells]
            if name and readable != cells and readable.count("") <= MOST_UNDATED * len(cells):
                log.warning(f"{error}. Folds count such rows as undated.")
                columns[name] = readable
                continue
            log.warning(f"{error}. Folds cannot follow these dates, so the stated error may be too small.")
            if name is None:
                return None
            del columns[name]
            continue
        if name is None:
            return None
        undated = np.isnan(seconds)
        if len(np.unique(seconds[~undated])) >= FEWEST_DATES:
            if undated.mean() <= MOST_UNDATED:
                return name, _ranks(seconds)
            log.warning(f"{undated.sum()} rows have no date in {name!r}, so folds do not follow the dates.")
        del columns[name]


def _whichever_order(error: AmbiguousTimes) -> np.ndarray:
    """Folds need only the sequence, which may be the same in every reading."""
    first, *others = error.readings
    if all(np.array_equal(_ranks(first), _ranks(other)) for other in others):
        return first
    log.warning(f"{error}. Until then the dates are taken in the order of the file, which may be wrong.")
    _, firsts, which = np.unique(first, return_index=True, return_inverse=True)
    return np.where(np.isnan(first), np.nan, firsts[which])


def _ranks(seconds: np.ndarray) -> np.ndarray:
    return np.unique(np.nan_to_num(seconds, nan=-np.inf), return_inverse=True)[1]


def _columns(spectra: Spectra) -> dict[str, list[str]]:
    return {name: spectra.labels(name) for name in (*spectra.properties, "id")}
