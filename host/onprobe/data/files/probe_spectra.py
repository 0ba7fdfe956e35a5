"""The spectra in a probe's log."""

import logging
from itertools import groupby
from pathlib import Path

import numpy as np

from onprobe.data.files.read_options import NotSpectraError, Options, check_size
from onprobe.data.probe_log import Channels, Logged, read_log
from onprobe.data.spectra import Spectra
from onprobe_edge.service.output import time_text

log = logging.getLogger("onprobe")


def read_logged(path: Path, options: Options) -> list[Spectra]:
    """One part for each stretch on one axis. Readings without a spectrum, such as faults, are left out."""
    found = read_log(path)
    kept, restarted = [], False
    for reading in found:
        restarted |= reading.restart
        if reading.channels:
            reading.restart, restarted = restarted, False
            kept.append(reading)
    if not kept:
        raise NotSpectraError(
            f"{path} is a probe's log, but it holds no spectra; deploy, bundle or run with --log-spectra to keep them"
        )
    if lacking := sum(not reading.channels and np.isfinite(reading.results[0][0]) for reading in found):
        log.warning(f"{path}: {lacking} readings were logged without their spectra, and are left out")
    if doubtful := sum(reading.clock == "untrusted" for reading in kept):
        log.warning(f"{path}: the times of {doubtful} spectra cannot be trusted; see the column clock")
    stretches = groupby(kept, lambda reading: reading.channels)
    return [_stretch(str(path), channels, list(rows)) for channels, rows in stretches if channels]


def _stretch(source: str, channels: Channels, rows: list[Logged]) -> Spectra:
    check_size(source, len(rows), len(channels.axis))
    properties: dict[str, list[object]] = {
        "time": ["" if row.time is None else time_text(int(row.time)) for row in rows],
        "clock": [row.clock for row in rows],
        "restart": [str(int(row.restart)) for row in rows],
        "table": [row.table for row in rows],
        "probe_flags": ["|".join(row.flags) for row in rows],
    }
    if channels.scans > 1:
        properties["scans_averaged"] = [str(channels.scans)] * len(rows)
    properties |= {name: [row.extras[name] for row in rows] for name in channels.extras}
    values, ids = np.array([row.spectrum for row in rows]), [str(row.id) for row in rows]
    return Spectra(values, channels.axis, ids, properties, source, channels.quantity, channels.axis_unit)
