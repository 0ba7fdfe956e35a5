"""Read a site's scans, from files of spectra or a probe's log, into a Series."""

import logging
import os
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from onprobe.calibration import Calibration
from onprobe.compiler.predicting import instrument_flags
from onprobe.compiler.predictions import Predictions, conformed_to, run_model
from onprobe.data import soundness
from onprobe.data.files import read_spectra
from onprobe.data.files.read_options import Options
from onprobe.data.files.site_sheets import ScanClock
from onprobe.data.pairing import interval
from onprobe.data.probe_log import Logged, is_log, read_log
from onprobe.data.sources import PathLike
from onprobe.data.spectra import Spectra
from onprobe.data.times import Times
from onprobe.errors import InputError
from onprobe.field.series import Model, Series
from onprobe.graph.signal import input_matrix

log = logging.getLogger("onprobe")

ScansLike = Spectra | PathLike | Iterable[PathLike]


def read_series(model: Model, scans: ScansLike, options: Options, logged_values: bool) -> Series:
    """With `logged_values`, a log's readings that have no spectrum keep the values that the probe gave."""
    paths, logged = [], []
    if not isinstance(scans, Spectra):
        paths = [Path(scans)] if isinstance(scans, str | os.PathLike) else list(map(Path, scans))
    for path in filter(is_log, list(paths)):
        readings = read_log(path)
        logged += [reading for reading in readings if not reading.channels]
        if all(not reading.channels for reading in readings):
            if not logged_values:
                raise InputError(
                    f"{path} holds no spectra, so it cannot show what this calibration reads. Deploy or run with "
                    "--log-spectra; `onprobe review` can still correct the values that were logged"
                )
            paths.remove(path)
            source = str(path)
    parts = []
    if isinstance(scans, Spectra) or paths or not logged:
        plain = vars(replace(options, time_zone="", scans_zone="", references=None))
        spectra = scans if isinstance(scans, Spectra) else read_spectra(paths, **plain)
        parts.append(_computed(model, spectra, options))
        source = spectra.source
    if logged and logged_values:
        parts.append(_as_logged(model, logged, source, options, parts))
    series = _in_time_order(parts)
    if not series.results:
        raise InputError("none of the model's results is a number that a laboratory measures")
    if lacking := int(np.isnan(series.seconds).sum()):
        log.warning(f"{source}: {lacking:,} scans have no time, so nothing can correct them")
    return series


def _computed(model: Model, spectra: Spectra, options: Options) -> Series:
    clock = ScanClock.of({**spectra.properties, "id": spectra.ids}, spectra.source, options)
    if clock is None:
        raise InputError(
            f"{spectra.source} does not say when its scans were taken; it needs a column such as `time`, "
            "or a log from a probe whose clock was set"
        )
    inputs = input_matrix(conformed_to(model, spectra), model.extras)
    readings = run_model(model, spectra.ids, inputs, None).doubted(instrument_flags(spectra).tolist())
    tables = np.full(len(spectra), "", object)
    return Series(model, readings, clock, tables, soundness.failed(spectra), soundness.mistimed(spectra))


def _as_logged(
    model: Model, logged: list[Logged], source: str, options: Options, others: list[Series]
) -> Series:
    if isinstance(model, Calibration):
        heading, library = [(target.name, target.unit) for target in model.targets], model.library
    else:
        heading, library = list(zip(model.edge.targets, model.edge.units, strict=True)), model.edge.library
    logged = list({(reading.id, reading.time): reading for reading in logged}.values())  # downloads overlap
    results, foreign = np.full((len(logged), len(heading), 3), np.nan), 0
    for row, reading in enumerate(logged):
        if list(zip(reading.targets, reading.units, strict=True)) == heading:
            results[row] = np.array(reading.results, float)
        else:
            foreign += 1
    wanted = ", ".join(f"{name} {unit}".strip() for name, unit in heading)
    if foreign == len(logged) and not others:
        raise InputError(f"{source} holds no spectra, and its values are not those of the model: {wanted}")
    if foreign:
        log.warning(f"{source}: {foreign:,} readings have no spectrum and other results than {wanted}")
    if count := int(np.isfinite(results[:, 0, 0]).sum()):
        log.warning(f"{source}: {count:,} readings have no spectrum; the probe's own values stand for them")
    seconds, t2, q = np.array([(reading.time, reading.t2, reading.q) for reading in logged], float).T
    if np.isnan(seconds).all() and not others:
        raise InputError(f"{source} has no times, because the probe's clock was never set")
    ids, flags = tuple(str(reading.id) for reading in logged), [reading.flags for reading in logged]
    times = Times(seconds, True, np.isfinite(seconds), np.zeros(len(seconds)))
    return Series(
        model,
        Predictions(ids, [name for name, _ in heading], results, t2, q, flags, library),
        ScanClock(source, times, options),
        np.array([str(reading.table) for reading in logged], object),
        np.zeros(len(logged), bool),
        np.array([reading.clock in soundness.DOUBTFUL_CLOCKS for reading in logged], bool),
    )


def _in_time_order(parts: list[Series]) -> Series:
    first, order = parts[0], np.argsort(np.concatenate([part.seconds for part in parts]), kind="stable")
    if len({part.clock.times.zoned for part in parts}) > 1:
        raise InputError(f"{first.clock.source} has no time zone, and a probe's log has; give --scans-zone")

    # Downloads that were pasted into one file overlap too.
    rows = np.concatenate([np.column_stack([p.seconds, p.readings.results[:, :, 0]]) for p in parts])[order]
    again = (rows[1:] == rows[:-1]).all(axis=1)
    if again.any() and first.clock.times.has_clock.any() and interval(rows[:, 0]) > 1:
        log.warning(f"{first.clock.source}: {again.sum():,} repeated scans are left out")
        order = order[np.append(True, ~again)]

    def joined(owners: list[Any], *names: str) -> dict[str, Any]:
        return {name: np.concatenate([getattr(owner, name) for owner in owners])[order] for name in names}

    every = [part.readings for part in parts]
    ids, flags = ([cell for own in every for cell in getattr(own, name)] for name in ("ids", "flags"))
    readings = replace(
        first.readings,
        ids=tuple(ids[row] for row in order),
        flags=[flags[row] for row in order],
        **joined(every, "results", "t2", "q"),
    )
    times = replace(
        first.clock.times, **joined([part.clock.times for part in parts], "seconds", "has_clock", "offsets")
    )
    clock = replace(first.clock, times=times)
    return Series(first.model, readings, clock, **joined(parts, "tables", "failed", "mistimed"))
