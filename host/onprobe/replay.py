"""Replay a recording to the real edge runtime, and compare its readings with the host's."""

from collections.abc import Callable
from itertools import islice
from typing import NamedTuple

import numpy as np
from tqdm import tqdm

from onprobe.calibration import Calibration
from onprobe.errors import InputError
from onprobe.files import read_spectra
from onprobe.predictions import Predictions, conformed
from onprobe.recordings import Source, read_frames
from onprobe.sources import PathLike, as_calibration, as_table
from onprobe.spectra import Spectra
from onprobe.table import CompiledTable
from onprobe.verdict import Verdict, judge
from onprobe_hil.readings import board_with
from onprobe_hil.replaying import replay
from onprobe_hil.stand_in import Recording

MOST_SURPLUS = 1000  # readings beyond the recording's frames, after which a runaway board is cut off


class Replay(NamedTuple):
    """The board's readings, and whether they are the host's."""

    predictions: Predictions
    verdict: Verdict


def hil(
    table: CompiledTable | PathLike,
    recording: Source,
    *,
    instrument: str = "lines",
    runtime: str | None = None,
    port: str | None = None,
    heap_kb: int | None = None,
    calibration: Calibration | PathLike | None = None,
    read: Callable[[PathLike], Spectra] = read_spectra,
) -> Replay:
    """Send `recording` (raw bytes, spectra, or a file of either) to a board that runs the table.

    The board is a virtual one of `runtime`, by default MicroPython if it is installed, or the real one on
    `port`. The host's readings come from the table on NumPy, or from `calibration` in float64.
    A disagreement does not raise: see `verdict.passed`.
    """
    table = as_table(table)
    frames = read_frames(table, recording, instrument, read)
    if calibration is None:
        expected, reference = frames.predictions(table), "the table on the host"
    else:
        calibration = as_calibration(calibration)
        reference = _reference(calibration, table)
        expected = frames.predictions(calibration)

    with board_with(table.data, runtime, port=port, heap_kb=heap_kb) as board:
        arriving = replay(board, Recording(frames.data), instrument)
        bounded = islice(arriving, len(expected) + MOST_SURPLUS)
        readings = list(tqdm(bounded, "Replaying", len(expected), unit="frame", leave=False, disable=None))
        description = board.description
    ids = [*frames.ids, *(f"extra {n + 1}" for n in range(len(readings) - len(expected)))][: len(readings)]
    found = Predictions.from_readings(ids, table.edge.targets, readings)
    return Replay(found, judge(table, frames, found, expected, description, reference))


def _reference(calibration: Calibration, table: CompiledTable) -> str:
    edge, axis = table.edge, calibration.axis
    on_table = Spectra(np.arange(edge.channels), list(edge.axis()), source="the table")
    turned = conformed(on_table, axis) is not on_table
    if turned or [t.name for t in calibration.targets] != edge.targets or calibration.extras != edge.extras:
        raise InputError(
            "the calibration has other targets or inputs than the table; give the one it was made from"
        )
    if calibration.id != edge.description.get("calibration"):
        return "the float64 calibration (not the one that this table was compiled from)"
    return "the float64 calibration"
