"""Make the corrected record of a site's scans."""

from dataclasses import replace
from typing import Any

import numpy as np

from onprobe.calibration import Calibration
from onprobe.compiler.loading import load
from onprobe.data.files.read_options import Options
from onprobe.data.pairing import DAY, HOUR, interval
from onprobe.data.sources import PathLike
from onprobe.field import fouling, qartod
from onprobe.field.adjusting import unadjusted
from onprobe.field.evidence import Evidence, collect
from onprobe.field.laboratory import ColumnsLike
from onprobe.field.record import Record
from onprobe.field.scans import ScansLike, read_series
from onprobe.field.series import Model, Series
from onprobe.field.site_limits import Limits, LimitsLike, limits_of, read_limits
from onprobe_shared import flags

NOTHING_CAME = flags.NOT_FINITE | flags.SILENT | flags.DISCONNECTED
HEAVY_FOULING = 0.3  # of the value; the USGS's poorest grade for turbidity ends there


def review(
    model: Model | PathLike,
    scans: ScansLike,
    references: PathLike | None = None,
    *,
    column: ColumnsLike = (),
    limits: LimitsLike | None = None,
    **options: Any,
) -> Record:
    """Every scan computed again, corrected for fouling and from the grab samples on both sides, and graded.

    `scans` are a probe's log, or spectra with times. The options are those of `read_spectra`, such as `visits` and
    `time_zone`; `column` is as for `adjust`. `limits` are the site's QARTOD thresholds, by target.
    An adjusted calibration is taken as it was before, together with its samples.
    """
    model = load(model)
    model, earlier = unadjusted(model) if isinstance(model, Calibration) else (model, {})
    series = read_series(model, scans, Options(references=references, **options), logged_values=True)
    given = read_limits(limits, series.results)
    evidence = collect(series, earlier, column, forward=False)
    results, tests, used = series.readings.results.copy(), _tests_of_the_scans(series), {}
    for each in evidence:
        result = each.result
        results[:, result.at] = _corrected(series, each)
        values = np.where(
            series.visits.during(series.seconds) | series.failed, np.nan, results[:, result.at, 0]
        )
        used[result.name] = own = limits_of(series, result, values, given.get(result.name, {}))
        if not result.column or result.name in given:  # a side result does not grade the row unasked
            tests += _tests_of_the_values(series, each, values, own)
    grades = qartod.worst([found for _, found in tests])
    raised = np.array([np.isin(found, (qartod.SUSPECT, qartod.FAIL)) for _, found in tests]).T
    names = np.array([name for name, _ in tests])
    reasons = [tuple(dict.fromkeys(names[row].tolist())) for row in raised]
    return Record(series, replace(series.readings, results=results), grades, reasons, evidence, used)


def _corrected(series: Series, evidence: Evidence) -> np.ndarray:
    result, grabs = evidence.result, evidence.grabs
    if not len(grabs) and not evidence.cleanings:
        return series.readings.results[:, result.at]
    offsets, widths = np.zeros(len(series.seconds)), series.half_widths(result)
    for table in set(grabs.table):  # each table that a log's values came from has an offset of its own
        rows = (series.tables == table) & np.isfinite(series.seconds)
        drift = grabs.rows(grabs.table == table).drift(result)
        offsets[rows], widths[rows] = drift.in_hindsight(series.seconds[rows] / DAY, widths[rows])
    widths = np.hypot(widths, fouling.doubt(series.seconds, evidence.cleanings))
    values = series.values(result) + evidence.fouling + offsets
    return result.shown(values[:, None] + np.outer(widths, [0, -1, 1]))


def _tests_of_the_scans(series: Series) -> list[tuple[str, np.ndarray]]:
    """Each is MISSING, which every other grade beats, where it has nothing to say."""
    bits = np.array([flags.bits(names) for names in series.readings.flags])
    spoiled = (bits & flags.UNUSABLE & ~NOTHING_CAME) != 0
    has_value = np.isfinite(series.readings.results[:, 0, 0])
    found = [
        ("flags", spoiled, qartod.FAIL),
        ("flags", has_value & (bits != 0), qartod.SUSPECT),
        ("status", has_value & series.failed, qartod.FAIL),
        ("visit", has_value & series.visits.during(series.seconds), qartod.FAIL),
        ("clock", has_value & (series.mistimed | np.isnan(series.seconds)), qartod.SUSPECT),
    ]
    return [(name, np.where(where, grade, qartod.MISSING)) for name, where, grade in found]


def _tests_of_the_values(
    series: Series, evidence: Evidence, values: np.ndarray, limits: Limits
) -> list[tuple[str, np.ndarray]]:
    result, seconds = evidence.result, series.seconds
    # A correction would put a slope on a stalled instrument's line.
    as_read = np.where(np.isnan(values), np.nan, series.readings.results[:, result.at, 0])
    suspect, fail = (hours * HOUR for hours in limits.flat_hours)
    fouled = np.abs(result.shown(series.values(result) + evidence.fouling) - as_read)
    heavy = fouled > np.maximum(HEAVY_FOULING * np.abs(values), 2 * limits.accepted(values))
    in_series = np.where(np.isnan(seconds), np.nan, values)
    return [
        ("gross_range", qartod.gross_range(values, limits.fail_range, limits.suspect_range)),
        ("spike", qartod.spike(in_series, *limits.spike)),
        ("rate_of_change", qartod.rate_of_change(in_series, seconds, limits.rate_per_hour / HOUR)),
        ("flat_line", qartod.flat_line(as_read, interval(seconds), suspect, fail, limits.flat_tolerance)),
        ("fouling", np.where(heavy, qartod.SUSPECT, qartod.MISSING)),
    ]
