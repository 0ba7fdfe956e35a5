"""Read spectra from files and folders, each in the format that its content shows."""

import logging
import os
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from onprobe.data.files import (
    asd,
    cary,
    instrument_text,
    jcamp,
    matlab,
    omnic,
    opus,
    parquet,
    r_data,
    scan,
    spc,
    trios,
    workbook,
)
from onprobe.data.files.delimited import Grid, split_lines
from onprobe.data.files.merge import merge, settle
from onprobe.data.files.orientation import find_axis
from onprobe.data.files.overlaps import without_overlaps
from onprobe.data.files.probe_spectra import read_logged
from onprobe.data.files.properties import replace_censored
from onprobe.data.files.read_options import MAX_FILE_BYTES, NotSpectraError, Options, check_size
from onprobe.data.files.references import join_references
from onprobe.data.files.spectra_table import read_table
from onprobe.data.files.text import preview, read_bytes, read_lines
from onprobe.data.files.unread import refuse_known
from onprobe.data.files.variables import read_variables
from onprobe.data.probe_log import is_log
from onprobe.data.spectra import Spectra
from onprobe.data.times.restating import with_iso_times
from onprobe.errors import InputError

log = logging.getLogger("onprobe")

AnyPath = str | os.PathLike[str]
Reader = Callable[[Path, Options], list[Spectra]]

_TEXT_FORMATS: list[tuple[re.Pattern[str], Reader]] = [
    (jcamp.JCAMP, jcamp.read_jcamp),
    (instrument_text.SED, instrument_text.read_sed),
    (instrument_text.OCEAN, instrument_text.read_ocean),
    (instrument_text.AVANTES, instrument_text.read_avantes),
    (instrument_text.SVC, instrument_text.read_svc),
    (scan.SCAN, scan.read_scan),
    (trios.DAT, trios.read_dat),
    (trios.MLB, trios.read_mlb),
]
_FILES_OF_VARIABLES = [
    (matlab.is_matlab, matlab.load_matlab),
    (parquet.is_parquet, parquet.load_parquet),
    (r_data.is_r_data, r_data.load_r_data),
]
_UNNAMED = (omnic.read_omnic, trios.read_dat, trios.read_mlb)  # these give properties, but not always ids
_MOST_ALIKE_WARNINGS = 5
_CLUTTER = re.compile(r"\..*|~\$.*|thumbs\.db|desktop\.ini", re.IGNORECASE)


def read_spectra(paths: AnyPath | Iterable[AnyPath], **options: Any) -> Spectra:
    """Read a file, a folder of files, or several of either, as one set of spectra on one axis.

    The options are those of the command line, and docs/guides/files.md describes them: `references`,
    `references_sheet`, `censored`, `id_column`, `layout`, `decimal`, `encoding`, `sheet`, `quantity`,
    `axis_unit`, `align`, `date_order`, `time_zone`, `scans_zone`, `visits`, `tolerance` and `delay`. Doubts go
    to the logger "onprobe"; what cannot be settled raises InputError.
    """
    chosen = Options(**options)
    given = [Path(paths)] if isinstance(paths, str | os.PathLike) else [Path(path) for path in paths]
    if not given:
        raise InputError("no file of spectra was given")
    source = str(given[0]) + (f" and {len(given) - 1} more" if len(given) > 1 else "")
    with _without_repeated_warnings():
        files = _read_files(source, given, chosen)
    spectra = merge(source, _told_apart(files), chosen.align)
    spectra = without_overlaps(spectra, [sum(map(len, parts)) for _, parts in files], chosen)
    if chosen.references:
        spectra = join_references(spectra, Path(chosen.references), chosen)
    spectra = with_iso_times(spectra, chosen.scans_zone or chosen.time_zone, chosen.date_order)
    if chosen.censored not in ("", "missing"):
        columns = spectra.properties.items()
        spectra = replace(
            spectra,
            properties={name: replace_censored(source, name, c, chosen.censored) for name, c in columns},
        )
    return spectra


def _read_files(source: str, given: list[Path], options: Options) -> list[tuple[Path, list[Spectra]]]:
    """A folder may hold other things. Beside an instrument's own files, those are its logs and settings."""
    is_alone = len(given) == 1 and not given[0].is_dir()
    listed = list(_files(given, options))
    readers = {
        path: read_logged if is_log(path) else _instrument_reader(path, _head(path)) for path, _ in listed
    }
    own = Counter(path.suffix.lower() for path, reader in readers.items() if reader)
    others = Counter(path.suffix.lower() for path in readers if path.suffix.lower() not in own)
    files: list[tuple[Path, list[Spectra]]] = []
    count = 0
    for path, is_listed in listed:
        is_foreign = is_listed and 0 < others[path.suffix.lower()] <= own.total()
        try:
            parts = _read_file(path, readers[path], options, is_alone)
            if is_foreign and not parts[0].axis_unit and parts[0].axis.max() < 100:
                raise NotSpectraError(f"{path}: found no wavelengths")
        except InputError as error:
            if not (is_foreign or (is_listed and isinstance(error, NotSpectraError))):
                raise
            cause = str(error).removeprefix(str(path)).lstrip(":, ").partition(". Head them")[0]
            log.warning(f"{path}: left out, because it holds no spectra that onprobe can read ({cause})")
            continue
        files.append((path, parts))
        count += sum(map(len, parts))
        check_size(source, count, len(parts[0].axis))
    if not files:
        raise InputError(f"{source} holds no file of spectra")
    return files


@contextmanager
def _without_repeated_warnings() -> Iterator[None]:
    """What is true of every file in a folder is said a few times, and then counted."""
    counts: Counter[str] = Counter()

    def is_new(record: logging.LogRecord) -> bool:
        gist = re.sub(
            r"'[^']*'|\d+",
            "…",
            re.split(r": | (?=says |states |holds |has )", record.getMessage(), maxsplit=1)[-1],
        )
        counts[gist] += 1
        return counts[gist] <= _MOST_ALIKE_WARNINGS

    log.addFilter(is_new)
    try:
        yield
    finally:
        log.removeFilter(is_new)
        for gist, count in counts.items():
            if count > _MOST_ALIKE_WARNINGS:
                log.warning(f"The same goes for {count - _MOST_ALIKE_WARNINGS} more: {gist}")


def _files(given: list[Path], options: Options) -> Iterable[tuple[Path, bool]]:
    """Each file, and whether it came from listing a folder."""
    sheets = {Path(sheet).resolve() for sheet in (options.references, options.visits) if sheet}
    for path in given:
        if not path.is_dir() or is_log(path):
            if len(given) == 1 or path.resolve() not in sheets:
                yield path, False
            continue
        try:
            entries = sorted(path.iterdir(), key=_natural_order)
        except OSError as error:
            raise InputError(f"cannot read {path}: {error.strerror}") from error
        for entry in entries:
            if _CLUTTER.fullmatch(entry.name) or entry.resolve() in sheets:
                continue
            if entry.is_dir():
                log.warning(f"{entry}: left out, because folders inside a folder are not read")
            else:
                yield entry, True


def _natural_order(path: Path) -> tuple[list[str], str]:
    """s2 comes before s10."""
    return [
        part.zfill(20) if part.isdigit() else part for part in re.split(r"(\d+)", path.name.casefold())
    ], path.name


def _head(path: Path) -> bytes:
    return read_bytes(path, MAX_FILE_BYTES, 32_768)


# Damage makes numbers that overflow: values become missing, and an axis is refused.
@np.errstate(all="ignore")
def _read_file(path: Path, reader: Reader | None, options: Options, is_alone: bool) -> list[Spectra]:
    if reader is None:
        parts, has_ids = _read_other(path, options)
        has_ids |= is_alone and len(parts[0]) > 1
        return [settle(part, options) for part in (parts if has_ids else _named_after(path, parts))]
    parts = reader(path, options)
    if not any(part.properties for part in parts) or (reader in _UNNAMED and parts[0].ids[0] == "1"):
        parts = _named_after(path, parts)
    if options.sheet and len(parts) > 1:
        if not options.sheet.isdecimal() or not 1 <= int(options.sheet) <= len(parts):
            raise InputError(f"{path} has blocks 1 to {len(parts)}, and no block {options.sheet!r}")
        parts = [parts[int(options.sheet) - 1]]
    elif options.sheet not in ("", "1") and reader is not trios.read_dat:
        log.warning(f"{path} has no sheets or blocks, so --sheet was ignored")
    return [settle(part, options) for part in parts]


def _read_other(path: Path, options: Options) -> tuple[list[Spectra], bool]:
    """What no instrument wrote, and whether it gave the spectra ids. Only what nothing claims is taken for a table."""
    head = _head(path)
    for is_format, load in _FILES_OF_VARIABLES:
        if is_format(path, head):
            spectra, has_ids = read_variables(path, load(path, head), options)
            return [spectra], has_ids
    refuse_known(path, head, preview(head))
    grid = _grid(path, head, options)
    if options.layout != "rows" and (start := cary.find_pairs(grid)) is not None:
        return cary.read_pairs(grid, start, options)
    if options.sheet and not workbook.is_workbook(head):
        log.warning(f"{path} has no sheets or blocks, so --sheet was ignored")
    spectra, has_ids = read_table(grid, options)
    return [spectra], has_ids


def _instrument_reader(path: Path, head: bytes) -> Reader | None:
    if workbook.is_workbook(head):
        return None
    if opus.is_opus(head):
        return opus.read_opus
    if asd.is_asd(head):
        return asd.read_asd
    if omnic.is_omnic(head):
        return omnic.read_omnic
    if spc.is_spc(path, head):
        return spc.read_spc
    text = preview(head)
    return next((reader for pattern, reader in _TEXT_FORMATS if pattern.search(text)), None)


def _grid(path: Path, head: bytes, options: Options) -> Grid:
    if not workbook.is_workbook(head):
        return split_lines(str(path), read_lines(path, options.encoding, MAX_FILE_BYTES))
    grids = workbook.read_sheets(path, options.sheet, options.decimal)
    likely = {
        name: grid for name, grid in grids.items() if len(grids) == 1 or _has_axis(grid, options)
    } or grids
    if len(likely) > 1:
        raise InputError(f"{path} has the sheets {', '.join(map(repr, likely))}; choose one with --sheet")
    return likely.popitem()[1]


def _has_axis(grid: Grid, options: Options) -> bool:
    try:
        find_axis(grid, options.layout)
    except InputError as error:
        return not isinstance(error, NotSpectraError)
    return True


def _named_after(path: Path, parts: list[Spectra]) -> list[Spectra]:
    """Give spectra the name of their file: soil, or soil#1, soil#2. OPUS's soil.0 keeps its number."""
    name = path.name if path.suffix[1:].isdigit() else path.stem
    name = unicodedata.normalize("NFC", os.fsencode(name).decode("utf-8", "replace"))
    total = sum(map(len, parts))
    names = iter([name] if total == 1 else [f"{name}#{number}" for number in range(1, total + 1)])
    if len(parts) > 1:
        parts = [replace(part, source=f"{path} (block {number})") for number, part in enumerate(parts, 1)]
    return [replace(part, ids=tuple(next(names) for _ in part.ids)) for part in parts]


def _told_apart(files: list[tuple[Path, list[Spectra]]]) -> list[Spectra]:
    """Single spectra that are all headed by the same word are named after their files instead."""
    parts = [part for _, own in files for part in own]
    if len(files) > 1 and all(len(part) == 1 and part.ids == parts[0].ids for part in parts):
        return [part for path, own in files for part in _named_after(path, own)]
    return parts
