"""The page of a replay: its verdict, and what the board read."""

import numpy as np

from onprobe.compiler.compiled_table import CompiledTable
from onprobe.compiler.predictions import Predictions
from onprobe.errors import InputError
from onprobe.pages import drawing
from onprobe.pages.page import Page
from onprobe.pages.wording import counted, listed, number, short, with_unit
from onprobe.probes.replays.replay import Replay
from onprobe.probes.replays.verdict import Verdict
from onprobe.reporting.accuracy import MOST_TARGETS, draw_distances
from onprobe.reporting.table_costs import table_costs

MOST_INTERVALS = 20_000


def page_of(replay: Replay, table: CompiledTable | None) -> Page:
    readings, verdict = replay
    if table is not None and list(table.edge.targets) != readings.targets:
        raise InputError("the table has other targets than the replay; give the one that was replayed")
    page = Page(f"Replay for {listed(readings.targets)}")
    _verdict(page, verdict, readings)
    _checks(page, verdict)
    if verdict.values:
        page.heading("The board's readings")
        _readings(page, readings, table)
    _flags(page, readings)
    if damage := verdict.damage:
        page.heading("Faults on the wire")
        page.text(str(damage))
    if table is not None:
        table_costs(page, table)
    return page


def _verdict(page: Page, verdict: Verdict, readings: Predictions) -> None:
    where = f"on {verdict.board}: {counted(verdict.readings, 'reading')}"
    if verdict.passed:
        page.finding("good", "PASS", f"{where}, in agreement with {verdict.reference}.")
    else:
        first = f"{counted(len(verdict.problems), 'problem')}; the first: {verdict.problems[0]}."
        page.finding("bad", "FAIL", f"{where}, compared with {verdict.reference}.\n{first}")
    if any("no_skill" in flags for flags in readings.flags):
        page.finding("doubt", "The table has no skill.", "Whatever the board does, its values mean nothing.")
    if verdict.damage and verdict.damage.silent:
        page.finding(
            "doubt",
            f"{counted(verdict.damage.silent, 'damaged frame')} gave a wrong value and no flag,",
            f"off by up to {verdict.damage.largest_error:.3g}, because {verdict.damage.guard}.",
        )


def _checks(page: Page, verdict: Verdict) -> None:
    page.heading("Checks")
    rows = [
        [check, f"FAIL: {counted(len(problems), 'problem')}" if problems else "PASS"]
        for check, problems in verdict.checks.items()
    ]
    rows += [
        ["largest difference from the host", f"{number(verdict.budget_used, '.1%')} of the error budget"],
        ["readings", f"{verdict.readings:,}: {verdict.values:,} with a value, {verdict.flagged:,} flagged"],
    ]
    page.table([], rows, text_columns=2)
    if verdict.problems:
        page.table(["problem"], [[problem] for problem in verdict.problems])


def _readings(page: Page, readings: Predictions, table: CompiledTable | None) -> None:
    units = table.edge.units if table else [""] * len(readings.targets)
    places, flagged = np.arange(1, len(readings) + 1), np.array([bool(flags) for flags in readings.flags])
    for at, (name, unit) in enumerate(zip(readings.targets[:MOST_TARGETS], units, strict=False)):
        if readings.library and at == readings.library["target"]:  # a label is no amount
            continue
        value, low, high = readings.results[:, at].T
        caption = "Look for steps, drift, and runs of flagged or missing readings."
        axes = page.plot(name, "reading, in order of arrival", with_unit(short(name), unit), caption)
        if (wide := np.flatnonzero(high > low)[:: 1 + len(readings) // MOST_INTERVALS]).size:
            bars = np.column_stack([low, high, np.full(len(low), np.nan)])[wide].ravel()
            axes.plot(places[wide].repeat(3), bars, color=drawing.PALE, linewidth=1, label="95% interval")
        missing = np.isnan(value)
        for series, (label, rows) in enumerate({"no flag": ~flagged, "flagged": flagged & ~missing}.items()):
            if rows.any():
                drawing.dots(axes, places[rows], value[rows], label, series)
        if missing.any():
            floor = np.full(missing.sum(), 0.025)
            axes.plot(places[missing], floor, "kx", transform=axes.get_xaxis_transform(), label="no value")
        axes.margins(y=0.1)
        drawing.whole_numbers(axes.xaxis)
    ids = np.array(readings.ids, object)
    sets = {"no flag": ~flagged, "flagged": flagged}
    limits = table.edge.description.get("limits", {}) if table else {}
    draw_distances(
        page, {k: (ids[r].tolist(), readings.t2[r], readings.q[r]) for k, r in sets.items()}, limits
    )


def _flags(page: Page, readings: Predictions) -> None:
    raised: dict[str, list[str]] = {}
    for sample, flags in zip(readings.ids, readings.flags, strict=True):
        for flag in flags:
            raised.setdefault(flag, []).append(sample)
    if raised:
        rows = [[flag, f"{len(ids):,} of {len(readings):,}", listed(ids)] for flag, ids in raised.items()]
        page.table(["flag", "readings", "first on"], rows, text_columns=3)
