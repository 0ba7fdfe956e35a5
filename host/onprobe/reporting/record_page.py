"""The page of a reviewed record."""

from collections import Counter
from typing import TYPE_CHECKING, Any

import numpy as np

from onprobe.calibration import Calibration
from onprobe.data.pairing import interval, spoken
from onprobe.field import qartod, summaries
from onprobe.field.evidence import Evidence
from onprobe.field.record import Record
from onprobe.pages.drawing import BLUE, GREEN, GREY, GUIDE, ORANGE, PALE, PINK
from onprobe.pages.page import Page
from onprobe.pages.wording import counted, number, short, with_unit

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_SUSPECT = 0.1  # of the scans, before the page doubts the record
REASONS = {
    "flags": "The reading has a flag of its own",
    "status": "The instrument reported a failure",
    "visit": "Somebody had the probe in hand",
    "clock": "The time is unknown, or not to be trusted",
    "gross_range": "The value is outside the site's range",
    "spike": "The value is far from both of its neighbours",
    "rate_of_change": "The value changed too fast",
    "flat_line": "The value did not change at all",
    "fouling": "The correction for fouling is over 30% of the value",
}


def page_of(record: Record) -> Page:
    own = [each for each in record.evidence if not each.result.column or len(each.grabs)] or record.evidence
    page = Page(f"The record of {', '.join(short(each.result.name) for each in own[:4])}")
    _verdict(page, record, own)
    for each in own[:6]:
        page.heading(short(each.result.name))
        _series(page, record, each)
        if len(each.grabs) or each.fouling.any():
            _corrections(page, record, each)
    _residuals(page, record)
    _grades(page, record, own)
    for each in own[:6]:
        _samples(page, record, each)
        _cleanings(page, record, each)
    return page


def _verdict(page: Page, record: Record, own: list[Evidence]) -> None:
    clock, lowered = record.series.clock, np.mean(record.qartod != qartod.GOOD)
    good = np.floor(1000 * (1 - lowered)) / 10
    page.finding(
        "doubt" if lowered > MOST_SUSPECT else "good",
        f"{good:g}% of {counted(len(record), 'scan')} are good.",
        f"They run {clock.span()}: {record.grades()}.",
    )
    for due in record.due():
        is_late = record.is_overdue(due) and not np.isnan(due.seconds)
        page.finding("doubt" if is_late else "note", record.headline(due), due.why)
    for each in own:
        if len(each.grabs):
            first, *rest = summaries.grab_lines(each, clock)
            has_wrong = summaries.wrong_bottles(each).any()
            page.finding(
                "doubt" if has_wrong else "note",
                first.partition(". ")[0] + ".",
                "\n".join(map(str.strip, rest)),
            )
        if each.cleanings:
            headline, _, rest_of_it = summaries.cleaning_line(each).partition(". ")
            page.finding("note", headline.removesuffix(".") + ".", rest_of_it)


def _over_time(page: Page, record: Record, title: str, y: str, caption: str, height: float) -> "Axes":
    from matplotlib.dates import AutoDateLocator, ConciseDateFormatter

    series = record.series
    axes = page.plot(title, "time (UTC)" if series.clock.times.zoned else "time", y, caption, wide=height)
    first, last = np.nanmin(series.seconds), np.nanmax(series.seconds)
    room = max(60.0, 0.01 * (last - first))
    visits = (series.visits.start + series.visits.end) / 2
    if len(visits := visits[(visits >= first - room) & (visits <= last + room)]):
        style: dict[str, Any] = {"colors": GREEN, "linewidths": 0.7, "linestyles": "dotted", "zorder": 1}
        axes.vlines(_dates(visits), 0, 1, transform=axes.get_xaxis_transform(), label="visit", **style)
    axes.set_xlim(*_dates(np.array([first - room, last + room])))
    axes.xaxis.set_major_locator(locator := AutoDateLocator(maxticks=14))
    axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
    return axes


def _series(page: Page, record: Record, evidence: Evidence) -> None:
    result, grabs, seconds = evidence.result, evidence.grabs, record.series.seconds
    caption = "Lines break at gaps. A mark at the edge lies beyond the scale."
    axes = _over_time(
        page, record, "The corrected series", with_unit(short(result.name), result.unit), caption, 3.6
    )
    results, as_read = record.readings.results[:, result.at], record.uncorrected[result.name]
    trusted = record.qartod != qartod.FAIL
    times, value, low, high, before = _with_gaps(seconds, *np.where(trusted, [*results.T, as_read], np.nan))
    axes.fill_between(times, low, high, color=BLUE, alpha=0.2, linewidth=0, label="95% interval")
    dotted: dict[str, Any] = {"marker": ".", "markersize": 2} if len(record) < 1500 else {}
    if not np.array_equal(value, before, equal_nan=True):
        axes.plot(times, before, color=GREY, alpha=0.6, linewidth=0.6, label="uncorrected", **dotted)
    axes.plot(times, value, color=BLUE, linewidth=0.8, label="value", **dotted)
    wrong = summaries.wrong_bottles(evidence)
    bottom, top = _scale(np.concatenate([low, high, before]), grabs.measured[~wrong])
    for grade, colour, marker in ((qartod.SUSPECT, PINK, "^"), (qartod.FAIL, ORANGE, "x")):
        rows = (record.qartod == grade) & np.isfinite(results[:, 0] + seconds)
        _marks(axes, seconds[rows], results[rows, 0].clip(bottom, top), qartod.NAMES[grade], colour, marker)
    lacking = np.isnan(results[:, 0]) & np.isfinite(seconds)
    _marks(axes, seconds[lacking], np.full(lacking.sum(), bottom), "no value", GREY, "|")
    _bottles(axes, grabs.seconds, grabs.measured.clip(bottom, top), wrong)
    axes.set_ylim(bottom - 0.03 * (top - bottom), top + 0.03 * (top - bottom))


def _corrections(page: Page, record: Record, evidence: Evidence) -> None:
    result, grabs, series = evidence.result, evidence.grabs, record.series
    label = "added (log10)" if result.log10 else with_unit("added", result.unit)
    caption = "A sample stands at what it alone would add, with fouling off."
    axes = _over_time(page, record, "The corrections", label, caption, 2.4)
    offset = result.fitted(record[result.name]) - series.values(result) - evidence.fouling
    times, offset, fouling = _with_gaps(series.seconds, offset, evidence.fouling)
    axes.axhline(0, color=PALE, linewidth=0.8)
    if evidence.fouling.any():
        axes.plot(times, fouling, color=ORANGE, linewidth=1, label="for fouling")
    if len(grabs):
        axes.plot(times, offset, color=BLUE, label="from grab samples")
    wrong, residuals = summaries.wrong_bottles(evidence), result.fitted(grabs.measured) - grabs.probe
    bottom, top = _scale(np.zeros(1), np.concatenate([residuals[~wrong], offset, fouling]))
    _bottles(axes, grabs.seconds, residuals.clip(bottom, top), wrong)


def _residuals(page: Page, record: Record) -> None:
    series, q = record.series, record.readings.q
    if not (rows := (q > 0) & np.isfinite(series.seconds)).any():
        return
    page.heading("How familiar the spectra are")
    caption = "Q that climbs until a cleaning is fouling; if it stays, retrain."
    axes = _over_time(page, record, "Q over time", "Q residual", caption, 2.4)
    axes.plot(_dates(series.seconds[rows]), q[rows], ".", color=BLUE, markersize=3 if len(q) < 1500 else 1)
    model = series.model
    limits = model.limits if isinstance(model, Calibration) else model.edge.description.get("limits")
    if limits and "q" in limits:
        axes.axhline(limits["q"], label="limit", **GUIDE)
    axes.set_yscale("log")


def _grades(page: Page, record: Record, own: list[Evidence]) -> None:
    page.heading("Flags")
    counts = Counter(name for names in record.reasons for name in names)
    rows = [[name, REASONS[name], f"{count:,}"] for name, count in counts.most_common()]
    raised = Counter(name for names in record.readings.flags for name in names)
    rows += [[f"flags: {name}", "", f"{count:,}"] for name, count in raised.most_common()]
    if rows:
        page.table(["reason", "meaning", "scans"], rows, text_columns=2)
    for each in own[:6]:
        limits = record.limits[each.result.name]
        page.text(
            f"The thresholds for {short(each.result.name)}: a value fails outside {limits.fail_range[0]:.3g} to "
            f"{limits.fail_range[1]:.3g}; a spike is suspect from {limits.spike[0]:.3g} and fails from "
            f"{limits.spike[1]:.3g}; a change is suspect from {limits.rate_per_hour:.3g} an hour; a flat line is "
            f"suspect after {limits.flat_hours[0]:.2g} and fails after {limits.flat_hours[1]:.2g} hours. "
            "--limits sets them."
        )


def _samples(page: Page, record: Record, evidence: Evidence) -> None:
    result, grabs = evidence.result, evidence.grabs
    if not len(grabs):
        return
    page.heading(f"Grab samples of {short(result.name)}, the latest first")
    inside = np.abs(result.fitted(grabs.measured) - grabs.probe) <= grabs.half_width
    verdicts = np.select([summaries.wrong_bottles(evidence), inside], ["set aside", "inside"], "outside")
    columns = (
        record.series.clock.written(grabs.seconds),
        verdicts.tolist(),
        map(number, grabs.measured),
        map(number, result.shown(grabs.probe)),
        map(spoken, grabs.gap),
    )
    header = ["sampled", "in the stated interval", "laboratory", "probe, less fouling", "scan after sample"]
    page.table(header, list(zip(*columns, strict=True))[::-1], text_columns=2)


def _cleanings(page: Page, record: Record, evidence: Evidence) -> None:
    result, rows = evidence.result, []
    for cleaning in reversed(evidence.cleanings):
        is_known = np.isfinite(cleaning.step)
        outcome = (
            "prorated" if cleaning.found else "within the water's own changes" if is_known else "not measured"
        )
        if cleaning.jump_at is not None:
            outcome += f"; a jump lies {spoken(cleaning.jump_at - cleaning.time)} from it"
        levels = result.shown(cleaning.before + np.array([0, cleaning.step]))
        step = summaries.shift(result, cleaning.step) if is_known else "–"
        rows.append(
            [*record.series.clock.written(np.array([cleaning.time])), outcome, *map(number, levels), step]
        )
    if rows:
        page.heading(f"Cleanings and {short(result.name)}, the latest first")
        page.table(["cleaned", "the step is", "before", "after", "step"], rows, text_columns=2)


def _dates(seconds: np.ndarray) -> np.ndarray:
    return np.round(seconds).astype("datetime64[s]")


def _with_gaps(seconds: np.ndarray, *columns: np.ndarray) -> list[np.ndarray]:
    """The dates and the columns, with a NaN in each long gap, so that no line crosses it."""
    rows = np.isfinite(seconds)
    times = seconds[rows]
    gaps = np.flatnonzero(np.diff(times) > max(4 * interval(times), np.ptp(times) / 100)) + 1
    return [_dates(np.insert(times, gaps, times[gaps])), *(np.insert(x[rows], gaps, np.nan) for x in columns)]


def _scale(bulk: np.ndarray, whole: np.ndarray) -> tuple[float, float]:
    """Room for nearly all of `bulk`, and all of `whole`."""
    bulk = bulk[np.isfinite(bulk)]
    shown = np.concatenate(
        [np.percentile(bulk, [0.05, 99.95]) if len(bulk) else [], whole[np.isfinite(whole)]]
    )
    bottom, top = (shown.min(), shown.max()) if len(shown) else (0.0, 1.0)
    room = 0.08 * (top - bottom) or 0.1 * abs(top) or 1.0
    return bottom - room, top + room


def _marks(
    axes: "Axes", seconds: np.ndarray, values: np.ndarray, label: str, colour: str, marker: str
) -> None:
    if len(seconds):
        size = 4 if len(seconds) < 300 else 2
        axes.plot(_dates(seconds), values, marker, color=colour, markersize=size, label=label)


def _bottles(axes: "Axes", seconds: np.ndarray, values: np.ndarray, wrong: np.ndarray) -> None:
    for rows, label, face in ((~wrong, "grab sample", "black"), (wrong, "set aside", "white")):
        if rows.any():
            axes.plot(
                _dates(seconds[rows]), values[rows], "o", color="black", markerfacecolor=face, label=label
            )
