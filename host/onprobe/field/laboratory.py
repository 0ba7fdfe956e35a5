"""The laboratory's values for each of a model's results, from a sheet as it was typed."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from onprobe.data.cells import censored, is_ambiguous, is_missing, is_number
from onprobe.data.files.headers import id_rank
from onprobe.data.files.properties import replace_censored
from onprobe.data.files.sheets import read_columns
from onprobe.data.files.site_sheets import Samples, check_one_site
from onprobe.data.spectra import Spectra
from onprobe.data.units import conversion
from onprobe.errors import InputError, unknown
from onprobe.field.series import Result, Series

log = logging.getLogger("onprobe")

ColumnsLike = str | Sequence[str] | Mapping[str, str]

MOST_ANALYTES = 200
_LONG_FORM = [
    re.compile(words, re.IGNORECASE)
    for words in (
        "analyte|parameter|determinand|variable|constituent",
        "result|value|concentration",
        "units?",
    )
]
_WITH_UNIT = re.compile(r"(.*\d) *([a-zµμ][^,;<>?]*/ *[a-z][^,;<>?]*|ppm|ppb|[uµμm]M|%|\*+)", re.IGNORECASE)


def read_samples(series: Series) -> Samples:
    """The sheet of the options. One without times may name its scans by id."""
    clock, options = series.clock, series.clock.options
    source, columns = read_columns(Path(options.references or ""), options, options.references_sheet)
    if not any(columns.values()):
        raise InputError(f"{source} has no samples")
    check_one_site(source, columns)
    columns = _one_column_each(columns)
    if samples := clock.samples(source, columns):
        return samples
    columns = {"id" if name == "original_id" else name: cells for name, cells in columns.items()}
    key = options.id_column if options.id_column in columns else max(columns, key=id_rank, default="")
    scans = {name: row for row, name in enumerate(series.readings.ids) if np.isfinite(clock.seconds[row])}
    names = columns[key] if key and (id_rank(key) or key == options.id_column) else []
    if not (rows := [row for row, name in enumerate(names) if name in scans]):
        raise InputError(f"{source} has no column of dates or times; it needs one, such as `time`")
    log.warning(f"{source} has no times, so its column {key!r} is taken for the ids of scans")
    rest = {name: [cells[row] for row in rows] for name, cells in columns.items() if name != key}
    seconds = clock.seconds[[scans[names[row]] for row in rows]]
    return Samples(source, seconds, np.ones(len(rows), bool), [f"id {names[row]}" for row in rows], rest, ())


def measured(samples: Samples, series: Series, chosen: ColumnsLike = ()) -> dict[str, np.ndarray]:
    """For each result that the sheet has, its values in the model's unit; NaN where there is none."""
    named = _chosen(chosen, series.results)
    found = {}
    for result in series.results:
        header = named.get(result.name) or _header(result, samples, [other.name for other in series.results])
        if header is None:
            continue
        if header not in samples.columns:
            raise InputError(f"{samples.source}: {unknown('column', header, samples.columns)}")
        if header != result.name:
            log.info(f"{samples.source}: column {header!r} is taken for {result.name}")
        found[result.name] = _numbers(samples, header, result, series.clock.options.censored)
        stated = re.search(r"[(\[]([^()\[\]]+)[)\]]\s*$", header)
        if stated and (factor := conversion(stated[1], result.unit)) not in (None, 1):
            log.warning(f"{samples.source}: {header} is converted to {result.unit}")
            found[result.name] *= factor
    if not found:
        name = series.results[0].name
        raise InputError(
            f"{samples.source} has no column for {name}, among {', '.join(list(samples.columns)[:12]) or 'none'}; "
            f"say which it is with --column {name}=HEADER"
        )
    return found


def _one_column_each(columns: dict[str, list[str]]) -> dict[str, list[str]]:
    """A laboratory's export often has a row for each analyte, and one column of results."""
    analyte, value, unit = (next(filter(pattern.fullmatch, columns), None) for pattern in _LONG_FORM)
    if analyte is None or value is None or len(set(columns[analyte])) > MOST_ANALYTES:
        return columns
    units = columns[unit] if unit else [""] * len(columns[value])
    names = [f"{name} ({own})" if own else name for name, own in zip(columns[analyte], units, strict=True)]
    return {name: cells for name, cells in columns.items() if name not in (analyte, value, unit)} | {
        wanted: [cell if name == wanted else "" for name, cell in zip(names, columns[value], strict=True)]
        for wanted in dict.fromkeys(filter(None, names))
    }


def _chosen(chosen: ColumnsLike, results: list[Result]) -> dict[str, str]:
    """A header alone is for the first result."""
    names = [result.name for result in results]
    if not isinstance(chosen, Mapping):
        texts = [chosen] if isinstance(chosen, str) else chosen
        pairs = (text.partition("=")[::2] if "=" in text else (names[0], text) for text in texts if text)
        chosen = dict(pairs)
    for name in chosen:
        if name not in names:
            raise unknown("target", name, names)
    return dict(chosen)


def _header(result: Result, samples: Samples, names: list[str]) -> str | None:
    """The result's own name; or that name in other capitals, or followed by more, as in "Nitrate (mg/L)"."""
    wanted = result.column or result.name
    if wanted in samples.columns:
        return wanted
    start = re.compile(rf"(lab\w*[\W_]+)?{re.escape(wanted)}([\W_].*)?", re.IGNORECASE)
    other = re.compile(
        r"(?<![a-z])(flag|qual\w*|qc|sd|std\w*|err\w*|unc\w*|m?dl|lo[dq]|id|low|high)\b", re.IGNORECASE
    )
    fitting = [
        header
        for header, cells in samples.columns.items()
        if start.fullmatch(header)
        and header not in names
        and not other.search(header)
        and any(map(_has_digit, cells))
    ]
    if len(fitting) > 1:
        raise InputError(
            f"{samples.source}: both {fitting[0]!r} and {fitting[1]!r} may hold {result.name}; "
            f"say which with --column {result.name}=HEADER"
        )
    return fitting[0] if fitting else None


def _has_digit(cell: str) -> bool:
    return any(map(str.isdigit, cell))


def _numbers(samples: Samples, header: str, result: Result, censoring: str) -> np.ndarray:
    """A remark in place of a number, such as "pending", costs that sample and not the sheet."""
    cells, remarks = [], []
    for cell, when in zip(samples.columns[header], samples.written, strict=True):
        if (found := _WITH_UNIT.fullmatch(cell)) and is_number(found[1]):
            cell = found[1]
        if is_ambiguous(cell) and result.shown(np.array(result.highest)) < 500:  # so 5,312 is not thousands
            cell = cell.replace(",", ".")
        if not (is_number(cell) or is_missing(cell) or censored(cell)):
            remarks.append(f"{cell[:30]!r} of {when}")
            cell = ""
        cells.append(cell)
    if remarks:
        log.warning(
            f"{samples.source}: {len(remarks)} of the cells of {header} held no number, such as {remarks[0]}"
        )
    column = Spectra(np.zeros((len(cells), 1)), [0], samples.written, {header: cells}, samples.source)
    if censoring not in ("", "missing"):
        column = replace(
            column, properties={header: replace_censored(samples.source, header, cells, censoring)}
        )
    return column.numbers(header)
