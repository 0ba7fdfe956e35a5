"""Replay a recording to the real edge runtime, and compare its readings with the host's."""

import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from tqdm import tqdm

from onprobe.calibration import Calibration
from onprobe.compiler.compiled_table import CompiledTable
from onprobe.compiler.compiling import without_diagnostics
from onprobe.compiler.loading import as_calibration, as_table
from onprobe.compiler.predictions import Predictions, conformed
from onprobe.data.files import read_spectra
from onprobe.data.files.read_options import MAX_FILE_BYTES
from onprobe.data.files.text import read_bytes
from onprobe.data.sources import PathLike
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError
from onprobe.probes.drivers import own_instrument
from onprobe.probes.replays.damage import Trial
from onprobe.probes.replays.frame_ends import Listener
from onprobe.probes.replays.hollow_passes import dropped_frames, strays_from
from onprobe.probes.replays.recorded_settings import as_recorded, timed_file
from onprobe.probes.replays.recordings import Source, read_frames
from onprobe.probes.replays.timed_recording import TimedRecording
from onprobe.probes.replays.verdict import Verdict, judge, value_tolerances
from onprobe_edge.image import Image
from onprobe_hil import Board, Faults
from onprobe_hil.readings import board_with, load_table
from onprobe_hil.replaying import driver_names, replay
from onprobe_hil.stand_in import Recording
from onprobe_hil.wire import Wire

SUNA_FRAME = re.compile(rb"S\0?A\0?T\0?[SN]\0?[LD]")  # with the zeros of a log that was saved as UTF-16
DRIVER_KB = 64  # of a virtual board's heap, for a driver that asks or resamples
MOST_SURPLUS = 1000  # readings beyond the recording's frames, after which a runaway board is cut off


class Replay(NamedTuple):
    """The board's readings, and whether they are the host's."""

    predictions: Predictions
    verdict: Verdict


def hil(
    table: CompiledTable | PathLike,
    recording: Source,
    *,
    instrument: str | None = None,
    runtime: str | None = None,
    port: str | None = None,
    heap_kb: int | None = None,
    board: Board | None = None,
    calibration: Calibration | PathLike | None = None,
    speed: str | float = "full",
    faults: Faults | None = None,
    settings: Mapping[str, Any] | None = None,
    read: Callable[[PathLike], Spectra] = read_spectra,
) -> Replay:
    """Send `recording` (bytes, spectra, or a file of either) to a board that runs the table.

    The board is a virtual one of `runtime`, by default MicroPython if it is installed, or the real one on
    `port`, or a `board` that is already open. The host's readings come from the table on NumPy, or from
    `calibration` in float64. `instrument` is by default the one that a timed recording names, or the
    table's own, or "lines".
    `speed` is "full", "recorded", or a multiple of the recorded speed. `settings` are the driver's.
    A disagreement does not raise: see `verdict.passed`.
    """
    if board is not None and (runtime, port, heap_kb) != (None, None, None):
        raise InputError("give either an open board, or the runtime, port and heap of one to open; not both")
    table, factor, timed = as_table(table), _factor(speed), timed_file(recording)
    instrument = instrument or (
        _recorded_instrument(timed) if timed else _likely_instrument(table, recording)
    )
    if fixed := sorted((settings or {}).keys() & {"from_start", "scans", "timeout_ms"}):
        raise InputError(f"a replay compares frame by frame from the start, and takes no setting {fixed[0]}")
    settings = as_recorded(settings, timed, instrument)
    frames = read_frames(table, timed.data if timed else recording, instrument, read, settings)
    model: Calibration | CompiledTable = table
    reference = "the table on the host"
    unsound = dropped_frames(table, frames, instrument, settings or {})
    if calibration is not None:
        model = as_calibration(calibration)
        model = model if table.edge.description.get("limits") else without_diagnostics(model)
        reference = _reference(model, table)
        unsound += strays_from(model, table)
    wire, trial = Wire(frames.data, _arrivals(timed, factor)), None
    if faults is not None:
        trial = Trial(Listener(instrument, table.edge, settings or {}), frames, wire, faults)
        wire, frames = trial.wire, trial.frames
    expected = frames.predictions(model)
    spare_kb = 0 if instrument in ("lines", "suna") and not settings else DRIVER_KB

    with (
        _loaded(table, board, runtime, port, heap_kb, spare_kb) as ready,
        closing(replay(ready, Recording(wire, ready.clock), instrument, settings)) as arriving,
    ):
        bounded = islice(arriving, len(expected) + MOST_SURPLUS)
        readings = list(tqdm(bounded, "Replaying", len(expected), unit="frame", leave=False, disable=None))
        description, cost = ready.description, ready.cost()
    ids = [*frames.ids, *(f"extra {n + 1}" for n in range(len(readings) - len(expected)))][: len(readings)]
    found = Predictions.from_readings(ids, table.edge.targets, readings, table.edge.library)
    damage = None
    if trial:
        clean = trial.clean.predictions(model)
        allowed = value_tolerances(Image(table.data), trial.clean.inputs, clean)[:, :, 0]
        # If the counts differ, the board has failed already, and its readings cannot be matched to frames.
        damage = trial.assess(found if len(found) == len(expected) else expected, clean, allowed)
    verdict = judge(table, frames, found, expected, description, reference, damage, unsound)
    return Replay(found, replace(verdict, cost=cost))


@contextmanager
def _loaded(
    table: CompiledTable,
    board: Board | None,
    runtime: str | None,
    port: str | None,
    heap_kb: int | None,
    spare_kb: int,
) -> Iterator[Board]:
    if board is None:
        with board_with(table.data, runtime, port=port, heap_kb=heap_kb, spare_kb=spare_kb) as opened:
            yield opened
    else:
        load_table(board, table.data)
        yield board


def _factor(speed: str | float) -> float:
    try:
        factor = {"full": math.inf, "recorded": 1.0}.get(str(speed)) or float(speed)
    except ValueError:
        factor = math.nan
    if not factor > 0:
        raise InputError(f"the speed must be full, recorded, or a factor above 0 such as 10; not {speed!r}")
    return factor


def _recorded_instrument(timed: TimedRecording) -> str:
    if timed.instrument not in driver_names():  # a recording must not choose a file to be run
        raise InputError(
            f"the recording was made with the driver {timed.instrument!r}; give it as --instrument"
        )
    return timed.instrument


def _likely_instrument(table: CompiledTable, recording: Source) -> str:
    """A sensor's table may also be given spectra, which go as lines."""
    own = own_instrument(table)
    if own and isinstance(recording, str | os.PathLike) and os.path.isfile(recording):
        recording = read_bytes(Path(recording), MAX_FILE_BYTES)
    return own if own and isinstance(recording, bytes) and SUNA_FRAME.search(recording) else "lines"


def _arrivals(timed: TimedRecording | None, factor: float) -> list[tuple[int, float]]:
    if factor == math.inf:
        return []
    if timed is None:
        raise InputError(
            "this recording holds no timing; replay it at full speed, or make one with `onprobe record`"
        )
    first_s = next(time_s for end, time_s in zip(timed.ends, timed.times_s, strict=True) if end)
    return [(end, (time_s - first_s) / factor) for end, time_s in zip(timed.ends, timed.times_s, strict=True)]


def _reference(calibration: Calibration, table: CompiledTable) -> str:
    edge, axis = table.edge, calibration.axis
    on_table = Spectra(np.arange(edge.channels), table.axis, source="the table")
    turned = conformed(on_table, axis) is not on_table
    if turned or [t.name for t in calibration.targets] != edge.targets or calibration.extras != edge.extras:
        raise InputError(
            "the calibration has other targets or inputs than the table; give the one it was made from"
        )
    if calibration.id != edge.description.get("calibration"):
        return "the float64 calibration (not the one that this table was compiled from)"
    return "the float64 calibration"
