"""Which sections a page has, and in what order."""

import os
from collections.abc import Callable
from pathlib import Path

from onprobe.calibration import Calibration
from onprobe.compiler.compiled_table import CompiledTable
from onprobe.compiler.loading import as_table, load
from onprobe.data.sources import PathLike
from onprobe.data.writing import write_file
from onprobe.errors import InputError
from onprobe.field.record import Record
from onprobe.models import MODELS, Model
from onprobe.pages.drawing import styled
from onprobe.pages.page import Page
from onprobe.probes.replays.replay import Replay
from onprobe.reporting import (
    accuracy,
    choices,
    findings,
    record_page,
    replay_page,
    spectra_plots,
    table_costs,
    transfers,
)
from onprobe.steps import steps_of


def _of_the_steps(page: Page, calibration: Calibration) -> None:
    for step in steps_of(calibration):
        step.section(page, calibration)


def _of_the_model(page: Page, calibration: Calibration) -> None:
    MODELS.get(calibration.recipe["model"]["kind"], Model).section(page, calibration)


# Each adds its part to the page, or nothing if the calibration has nothing of its kind.
SECTIONS: tuple[Callable[[Page, Calibration], None], ...] = (
    findings.verdict,
    accuracy.scores,
    transfers.comparison,
    transfers.grid,
    accuracy.by_target,
    spectra_plots.before_and_after,
    accuracy.distances,
    accuracy.suspects,
    _of_the_steps,
    _of_the_model,
    choices.selected_samples,
    choices.search,
    table_costs.calibration_costs,
    findings.provenance,
)


def report(
    source: Calibration | CompiledTable | Replay | Record | PathLike,
    path: PathLike,
    *,
    table: CompiledTable | PathLike | None = None,
) -> None:
    """Write a page about a calibration or a table, or the file of either, or about what `hil` or `review` returned.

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
    source: Calibration | CompiledTable | Replay | Record | PathLike,
    table: CompiledTable | PathLike | None = None,
) -> Page:
    if isinstance(source, Record):
        return record_page.page_of(source)
    if isinstance(source, Replay):
        return replay_page.page_of(source, None if table is None else as_table(table))
    if not isinstance(source, Calibration | CompiledTable | str | os.PathLike):
        raise InputError(f"a report is of a calibration, a table or a replay, not of {type(source).__name__}")
    model = load(source)
    if isinstance(model, CompiledTable):
        return table_costs.page_of(model)
    page = Page(findings.title(model))
    for section in SECTIONS:
        section(page, model)
    return page
