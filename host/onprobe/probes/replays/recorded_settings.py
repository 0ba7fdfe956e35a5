"""A driver's settings that come from a recording: those it was made with, and a dark or a reference."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from onprobe.data.files.read_options import MAX_FILE_BYTES
from onprobe.data.files.text import read_bytes
from onprobe.errors import InputError
from onprobe.probes.drivers import Playback, load_driver, open_for_raw_frames
from onprobe.probes.replays import timed_recording
from onprobe.probes.replays.timed_recording import TimedRecording
from onprobe_edge.instruments import Disconnected, InstrumentTimeout
from onprobe_hil.replaying import driver_names

# Counts can be compared only if these were the same.
OF_COUNTS = ("exposure_ms", "corrected", "gain", "scan")


def as_recorded(
    settings: Mapping[str, Any] | None, timed: TimedRecording | None, instrument: str
) -> dict[str, Any]:
    """`settings`, and for the rest of the driver's own those of the recording, whose replies answer them."""
    own = {}
    if timed and timed.settings and timed.instrument == Path(instrument).name:
        own = {name: timed.settings.get(name) for name, _ in load_driver(instrument).SETTINGS}
    return _joined(settings or {}, own, "the recording")


def with_recorded_counts(settings: Mapping[str, Any]) -> dict[str, Any]:
    """A `dark` or a `reference` that names a recording becomes its mean counts, and brings the gain along."""
    settings = dict(settings)
    for name in ("dark", "reference"):
        if timed := timed_file(settings.get(name)):
            own = as_recorded({}, timed, timed.instrument) if timed.instrument in driver_names() else {}
            counts, path = _mean_counts(timed, own, settings[name]), settings[name]
            settings = _joined(settings, {key: own[key] for key in OF_COUNTS if key in own}, path)
            settings[name] = ",".join(f"{count:.7g}" for count in counts)
    return settings


def timed_file(source: object) -> TimedRecording | None:
    """None unless `source` is a timed recording's bytes or path."""
    if isinstance(source, bytes):
        return timed_recording.parse(source, "the recording")
    if not isinstance(source, str | os.PathLike) or not os.path.isfile(source):
        return None
    if read_bytes(Path(source), MAX_FILE_BYTES, len(timed_recording.MAGIC)) != timed_recording.MAGIC:
        return None
    return timed_recording.parse(read_bytes(Path(source), MAX_FILE_BYTES), source)


def _joined(given: Mapping[str, Any], recorded: Mapping[str, Any], source: object) -> dict[str, Any]:
    """None stands for a setting that was left out."""
    for name in OF_COUNTS:
        if name in given and name in recorded and _plain(given[name]) != _plain(recorded[name]):
            then, now = (
                f"without {name}" if each[name] is None else f"with {name}={each[name]}"
                for each in (recorded, given)
            )
            raise InputError(
                f"{source} was made {then}, so its counts do not go with those taken {now}; "
                "record the samples, the dark and the reference with the same settings"
            )
    return {**recorded, **given}


def _plain(value: Any) -> object:
    text = str(value).lower()
    try:
        return float({"true": "1", "false": "0"}.get(text, text))
    except ValueError:
        return text


def _mean_counts(timed: TimedRecording, settings: Mapping[str, Any], path: str) -> np.ndarray:
    driver = load_driver(timed.instrument) if timed.instrument in driver_names() else None
    if not (driver and driver.PIXELS):
        raise InputError(f"{path} was recorded with {timed.instrument}; give its counts as a text file")
    try:
        reader = open_for_raw_frames(driver, Playback(timed.data), settings)
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    rows: list[np.ndarray] = []
    while True:
        try:
            frame = reader.read_raw()
        except InstrumentTimeout:
            continue
        except Disconnected:
            break
        rows += [] if frame.flags else [np.array(frame.spectrum, float)]
    if len({len(row) for row in rows}) != 1:
        raise InputError(f"{path} holds {'frames of several lengths' if rows else 'no whole frame'}")
    highest = np.max(rows, axis=0)  # a mean must not hide saturation
    return np.where(highest >= (driver.FULL_SCALE or np.inf), highest, np.mean(rows, axis=0))
