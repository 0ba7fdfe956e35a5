"""Which sections a page has, and in what order."""

import os
from collections.abc import Callable
from pathlib import Path

from onprobe.calibration import Calibration
from onprobe.errors import InputError
from onprobe.output import write_file
from onprobe.replays.replay import Replay
from onprobe.reporting import board, errors, findings, methods, replays, spectra, transfers, turbidity
from onprobe.reporting.drawing import styled
from onprobe.reporting.page import Page
from onprobe.sources import PathLike, as_table, load
from onprobe.table import CompiledTable

# Each adds its part to the page, or nothing if the calibration has nothing of its kind.
SECTIONS: tuple[Callable[[Page, Calibration], None], ...] = (
    findings.verdict,
    errors.scores,
    transfers.comparison,
    transfers.grid,
    errors.by_target,
    spectra.before_and_after,
    errors.distances,
    errors.suspects,
    turbidity.compensation,
    methods.soils,
    methods.selected_samples,
    methods.search,
    board.calibration_costs,
    findings.provenance,
)


def report(
    source: Calibration | CompiledTable | Replay | PathLike,
    path: PathLike,
    *,
    table: CompiledTable | PathLike | None = None,
) -> None:
    """Write a page about a calibration or a table, or the file of either, or about what `hil` returned.

    A replay does not hold its `table`; with it, the page also has units, limits and costs.
    """
    if table is not None and not isinstance(source, Replay):
        raise InputError("table belongs to the report of a replay")
    for given in (source, table):
        is_file = isinstance(given, str | os.PathLike) and Path(given).exists() and Path(path).exists()
        if is_file and Path(path).samefile(str(given)):
            raise InputError(f"{path} is an input; choose another name for the report")
    with styled():
        text = page_of(source, table).html()
    write_file(path, text.encode())


def report_no_verdict(error: Exception, path: PathLike) -> None:
    """For a replay that broke off: the page of an earlier pass must not stay in its place."""
    page = Page("Replay")
    page.finding("bad", "NO VERDICT", f"The replay did not finish: {error}")
    write_file(path, page.html().encode())


def page_of(
    source: Calibration | CompiledTable | Replay | PathLike, table: CompiledTable | PathLike | None = None
) -> Page:
    if isinstance(source, Replay):
        return replays.page_of(source, None if table is None else as_table(table))
    if not isinstance(source, Calibration | CompiledTable | str | os.PathLike):
        raise InputError(f"a report is of a calibration, a table or a replay, not of {type(source).__name__}")
    model = load(source)
    if isinstance(model, CompiledTable):
        return board.page_of(model)
    page = Page(findings.title(model))
    for section in SECTIONS:
        section(page, model)
    return page
