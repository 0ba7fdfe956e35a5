"""Join a sheet of laboratory values to a series of scans, by time."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from onprobe.data import soundness
from onprobe.data.cells import is_missing, is_number
from onprobe.data.files.read_options import Options
from onprobe.data.files.sheets import read_columns
from onprobe.data.files.site_sheets import Samples, ScanClock, ZoneNeeded, check_one_site
from onprobe.data.pairing import DAY, MINUTE, Visits, spoken
from onprobe.data.spectra import Spectra
from onprobe.data.times import find_times
from onprobe.errors import InputError

log = logging.getLogger("onprobe")

SCANS_FOR_EACH_SAMPLE = 3  # a monitoring series has more than this; a survey, about one


def joined_by_time(spectra: Spectra, path: Path, options: Options) -> tuple[str, dict[str, list[str]]] | None:
    """The sheet's name, and its columns with a cell for each scan. None unless both have times."""
    if not (found := _read(spectra, path, options)):
        return None
    clock, samples = found
    source = samples.source
    check_one_site(source, samples.columns)
    if not clock.times.has_clock.any() and len(np.unique(clock.seconds)) < len(spectra):
        raise InputError(
            f"{spectra.source} has several scans to a date and no times of day, so {source} cannot be joined by "
            "time; give both a column of ids"
        )
    sound = soundness.sound(spectra)
    level = np.where(sound, np.nan_to_num(spectra.values).mean(axis=1), np.nan)
    scans = clock.pair(samples.seconds, samples.has_clock, sound, clock.visits(level))
    if (scans < 0).all():
        raise clock.none_paired(samples)
    gaps = np.abs(clock.seconds[scans] - samples.seconds)
    bottles: dict[int, list[int]] = {}
    for row in np.argsort(gaps, kind="stable").tolist():
        own = bottles.setdefault(int(scans[row]), [])
        if (
            not own or abs(samples.seconds[row] - samples.seconds[own[0]]) <= MINUTE
        ):  # a duplicate of the nearest
            own.append(row)
    bottles.pop(-1, None)
    _tell(clock, samples, scans, gaps, [row for rows in bottles.values() for row in rows])
    columns = {name: [""] * len(spectra) for name in samples.columns}
    for name, cells in samples.columns.items():
        for scan, rows in bottles.items():
            columns[name][scan] = _together([cells[row] for row in rows])
    return source, columns


def ids_are_no_ids(spectra: Spectra, path: Path, options: Options, header: str, keys: Sequence[str]) -> bool:
    """Whether the column `header` of a sheet matches some of the scans' ids only because it holds times, or by chance.

    Bottles are numbered from 1 as scans are. Their times then show that bottle 7 is not scan 7.
    """
    if options.id_column:
        return False
    try:
        if not set(keys) <= set(spectra.ids) and all(
            find_times({header: cells}, "", date_order=options.date_order) for cells in (keys, spectra.ids)
        ):
            return True
        if not all(map(is_number, keys)) or len(spectra) <= SCANS_FOR_EACH_SAMPLE * len(keys):
            return False
        try:
            found, slack = _read(spectra, path, options), 0.0
        except ZoneNeeded:
            found, slack = _read(spectra, path, replace(options, time_zone="UTC")), DAY / 2
    except InputError:
        return False
    if not found or not found[0].times.has_clock.any() or len(found[1].seconds) != len(keys):
        return False
    clock, samples = found
    if re.search(
        "analy|receiv|report", " ".join(samples.time_columns), re.IGNORECASE
    ):  # not when it was taken
        return False
    by_id = dict(zip(spectra.ids, clock.seconds.tolist(), strict=True))
    claimed = np.array([by_id.get(key.lstrip("0"), np.nan) for key in keys])
    agree = np.abs(claimed - samples.seconds) <= np.where(samples.has_clock, clock.tolerance, DAY / 2) + slack
    scans = clock.pair(samples.seconds, samples.has_clock, np.ones(len(spectra), bool), Visits())
    if by_chance := bool(agree.mean() < 0.5 <= np.mean(scans >= 0)):
        log.warning(
            f"{samples.source}: the numbers in {header!r} are ids of scans at other times, so the sheet is joined by "
            f"time; --id-column would join it by id"
        )
    return by_chance


def _read(spectra: Spectra, path: Path, options: Options) -> tuple[ScanClock, Samples] | None:
    clock = ScanClock.of({**spectra.properties, "id": spectra.ids}, spectra.source, options)
    samples = clock and clock.samples(*read_columns(path, options, options.references_sheet))
    return (clock, samples) if clock and samples else None


def _together(cells: list[str]) -> str:
    """The mean of duplicate bottles; or the first, if they are not numbers."""
    filled = [cell for cell in cells if not is_missing(cell)] or cells
    try:
        return filled[0] if len(set(filled)) == 1 else f"{np.mean([float(cell) for cell in filled]):.10g}"
    except ValueError:
        return filled[0]


def _tell(clock: ScanClock, samples: Samples, scans: np.ndarray, gaps: np.ndarray, used: list[int]) -> None:
    source, count = samples.source, len(scans)
    log.info(
        f"{source}: {len(used)} of {count} samples were joined to scans by time. "
        f"The median gap is {spoken(np.median(gaps[used]))}, and the longest {spoken(gaps[used].max())}."
    )
    crowded = (scans >= 0) & ~np.isin(np.arange(count), used)
    for rows, what in (
        (scans < 0, f"had no sound scan within {spoken(clock.tolerance)} (--tolerance), and will not count"),
        (crowded, "shared a scan with a nearer one, and will not count"),
        (
            ~samples.has_clock & clock.times.has_clock.any(),
            "had no time of day, and took the scan nearest to noon",
        ),
    ):
        if names := [samples.written[row] for row in np.flatnonzero(rows)]:
            log.warning(
                f"{source}: {len(names)} of the samples {what}: {', '.join(names[:3])}{', ...' * (len(names) > 3)}"
            )
