"""What the host reads in a recording of an instrument's bytes."""

import codecs
import logging
import os
import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from onprobe.calibration import Calibration
from onprobe.compiler.budget import BUDGET
from onprobe.compiler.compiled_table import CompiledTable
from onprobe.compiler.compiling import compile, described
from onprobe.compiler.loading import load
from onprobe.compiler.predictions import Predictions, axis_slack, conformed_to, run_model
from onprobe.data.files import read_spectra
from onprobe.data.files.read_options import MAX_FILE_BYTES
from onprobe.data.files.text import read_bytes
from onprobe.data.probe_log import is_log
from onprobe.data.sources import PathLike
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError
from onprobe.graph.signal import input_matrix
from onprobe.probes.drivers import Playback, load_driver
from onprobe.probes.replays import timed_recording
from onprobe.probes.replays.recorded_settings import as_recorded
from onprobe_edge import Table
from onprobe_edge.instruments import (
    STUCK_AFTER,
    Disconnected,
    Frame,
    Instrument,
    InstrumentTimeout,
    open_instrument,
)
from onprobe_edge.instruments._numbers import LONGEST_FIELD
from onprobe_edge.instruments._settings import checked_stuck_after
from onprobe_hil.replaying import driver_file
from onprobe_shared import flags as flag

log = logging.getLogger("onprobe")

Model = Calibration | CompiledTable
Source = Spectra | bytes | PathLike
Settings = Mapping[str, object]

MOST_NUMBERS = 200_000_000  # frames times channels, damaged frames included
_UNENDED_SUNA = re.compile(rb"SAT[SN]LF\d{4},[ -~]*,\d{1,3} *\Z")
_NUMBER = re.compile(rb"\d+\.?\d*(?:[eE][+-]?\d+)?")


@dataclass(frozen=True)
class Frames:
    """`data` are the bytes on the wire, and `inputs` a row of `input_matrix` for each frame in them.

    `flags` holds the bits of a frame that is not whole, and `hint` may say why none is. `doubts` holds those
    that the driver adds to a value.
    """

    data: bytes
    ids: tuple[str, ...]
    inputs: np.ndarray
    flags: np.ndarray
    hint: str = ""
    doubts: np.ndarray | None = None

    def predictions(self, model: Model, runtime: str = "numpy") -> Predictions:
        """A calibration runs in float64, and a table on `runtime`."""
        found = run_model(model, self.ids, self.inputs, runtime)
        if self.doubts is not None:
            found = found.doubted(self.doubts.tolist())
        damaged = zip(self.flags.tolist(), found.flags, strict=True)
        return replace(found, flags=[flag.names(bits) if bits else names for bits, names in damaged])


def predict_recording(
    model: Model | PathLike,
    recording: Source,
    instrument: str = "lines",
    runtime: str | None = None,
    read: Callable[[PathLike], Spectra] = read_spectra,
    settings: Settings | None = None,
) -> Predictions:
    """As `predict`, for a recording. A damaged frame gives a reading with flags and no value.

    `settings` are the driver's, as `open_instrument` takes them.
    """
    model = load(model)
    if isinstance(model, Calibration) and runtime:
        model = compile(model)
    frames = read_frames(model, recording, instrument, read, settings)
    if frames.flags.all():
        raise InputError(f"the recording holds no whole frame of the instrument {instrument}{frames.hint}")
    if frames.hint and instrument != "lines":
        log.warning(f"Some frames gave no value{frames.hint}.")
    return frames.predictions(model, runtime or "numpy")


def read_frames(
    model: Model,
    source: Source,
    instrument: str,
    read: Callable[[PathLike], Spectra] = read_spectra,
    settings: Settings | None = None,
) -> Frames:
    """For `lines`, `source` may also be spectra or a file of them, which are then sent one a line."""
    if instrument != "lines" or (settings or {}).keys() - {"stuck_after"}:
        return _read_frames(model, source, instrument, read, settings)
    try:
        stuck_after = checked_stuck_after((settings or {}).get("stuck_after", STUCK_AFTER))
    except ValueError as error:
        raise InputError(str(error)) from None
    frames = _read_frames(model, source, instrument, read, None)
    return replace(frames, doubts=_stuck(frames, len(model.axis), stuck_after))


def _stuck(frames: Frames, channels: int, stuck_after: int) -> np.ndarray:
    """What the driver finds on the probe, where a spectrum is float32."""
    doubts, last, repeats = np.zeros(len(frames.ids), int), b"", 0
    for row in np.flatnonzero(frames.flags == 0):
        with np.errstate(over="ignore"):
            spectrum = frames.inputs[row, :channels].astype(np.float32).tobytes()
        last, repeats = spectrum, 1 + (repeats if spectrum == last else 0)
        doubts[row] = flag.STUCK if 0 < stuck_after <= repeats else 0
    return doubts


def _read_frames(
    model: Model,
    source: Source,
    instrument: str,
    read: Callable[[PathLike], Spectra],
    settings: Settings | None,
) -> Frames:
    driver_file(instrument)
    if not isinstance(source, Spectra | bytes) and (os.path.isdir(source) or is_log(Path(source))):
        source = read(source)
    if isinstance(source, Spectra):
        if settings:
            raise InputError("a driver's settings apply to a recording, and not to spectra")
        if instrument != "lines":
            raise InputError(f"spectra can be replayed only as lines; give a recording of {instrument}")
        return _as_lines(model, source)
    data = source if isinstance(source, bytes) else read_bytes(Path(source), MAX_FILE_BYTES)
    timed = timed_recording.parse(data, "the recording" if isinstance(source, bytes) else source)
    data, settings = timed.data if timed else data, as_recorded(settings, timed, instrument)
    plain = instrument == "lines" and not settings
    frames = _parse_lines(model, data) if plain else decoded(model, data, instrument, settings or {})
    if plain and not isinstance(source, bytes) and frames.ids:
        first, second, *_ = [*frames.data.lstrip()[: 1 << 22].splitlines(), b""]
        if _is_header(first, second, model.axis):
            return _as_lines(model, read(source))
        if frames.flags.all() and re.search(rb"[^\s\d,.eE+-]", first):
            try:
                spectra = read(source)
            except InputError:  # neither kind of file: every frame is reported as damaged
                return frames
            return _as_lines(model, spectra)
    if not frames.ids:
        raise InputError(
            f"{'the recording' if isinstance(source, bytes) else source} holds no frame of the instrument {instrument}"
        )
    if instrument == "lines" and frames.data.rstrip(b" \t")[-1:] not in b"\r\n":
        log.warning(
            "The last line has no line ending and may have been cut short, so it counts as a bad frame."
        )
    return frames


def _as_lines(model: Model, spectra: Spectra) -> Frames:
    if not len(spectra):
        raise InputError(f"{spectra.source} holds no spectrum")
    spectra = conformed_to(model, spectra)
    inputs = input_matrix(spectra, model.extras)
    pattern = ",".join(["%.9g"] * inputs.shape[1]) + "\n"
    data = b"".join((pattern % tuple(row.tolist())).encode() for row in inputs)
    return Frames(data, spectra.ids, inputs, np.zeros(len(inputs), int))


def _is_header(first: bytes, second: bytes, axis: np.ndarray) -> bool:
    """Whether a line names the model's channels, or is a column's name followed by another axis."""
    numbers = np.array(_NUMBER.findall(first), dtype=float)
    if len(axis) > 1 and len(numbers) >= len(axis):
        known = np.sort(numbers)
        allowed = axis_slack(axis)
        if (known.searchsorted(axis + allowed, "right") > known.searchsorted(axis - allowed)).all():
            return True
    with np.errstate(invalid="ignore"):
        steps = np.sign(np.diff(numbers[len(numbers) // 2 :]))
    named = re.match(rb'"?[A-Za-z_ ]*"?,', first) and first.count(b",") == second.count(b",")
    return bool(named and len(steps) > 1 and abs(steps.sum()) == len(steps) and numbers[-1] > 100)


def _parse_lines(model: Model, data: bytes) -> Frames:
    """Written apart from the edge's driver, so that a replay tests that driver too."""
    width, data = len(model.axis) + len(model.extras), _as_sent(data)
    lines = [line for line in data.splitlines(keepends=True) if line.strip()]
    _check_size(len(lines), width)
    inputs, flags = np.full((len(lines), width), np.nan), np.full(len(lines), flag.BAD_FRAME)
    counts: Counter[int] = Counter()
    for row, line in enumerate(lines):
        fields = line.rstrip(b"\r\n").split(b",")
        clean = line.endswith((b"\r", b"\n")) and b"_" not in line and max(map(len, fields)) <= LONGEST_FIELD
        fields = fields if fields[-1].strip() else fields[:-1]
        counts[len(fields)] += 1
        if clean and len(fields) == width:
            try:
                inputs[row], flags[row] = list(map(float, fields)), 0
            except ValueError:
                continue
    usual = max(counts, key=counts.__getitem__, default=width)
    hint = f": most lines have {usual} fields, and the model expects {width}" if usual != width else ""
    return Frames(data, _numbered(len(lines)), inputs, flags, hint)


def _as_bytes(data: bytes) -> bytes:
    """Undo UTF-16 and a byte-order mark."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)) and b",\0" in data[:4096]:
        data = data.decode("utf-16", "replace").encode()
    return data.removeprefix(codecs.BOM_UTF8)


def _as_sent(data: bytes) -> bytes:
    """Undo what saving lines as text does, which may also leave the last line ending off."""
    data = _as_bytes(data)
    fields = data[max(data.rfind(b"\n"), data.rfind(b"\r")) + 1 :].split(b",")
    # The last number is whole if a comma follows it, or if all have the same number of decimals.
    decimals = {len(field.partition(b".")[2]) for field in fields}
    is_whole = len(fields) > 1 and (not fields[-1].strip() or (len(decimals) == 1 and decimals != {0}))
    return data + b"\n" if is_whole else data


def _outline(calibration: Calibration) -> Any:
    """As much of a table as a driver asks about."""
    axis, about = calibration.axis.tolist(), described(calibration, BUDGET)
    return SimpleNamespace(
        channels=len(axis), axis=axis.__iter__, extras=calibration.extras, description=about
    )


def decoded(model: Model, data: bytes, instrument: str, settings: Settings) -> Frames:
    """Run the instrument's own driver on the host."""
    if "scans" in settings:
        raise InputError("a recording gives one reading for each frame, so it takes no setting scans")
    data = _as_sent(data) if instrument == "lines" else _as_bytes(data)
    if instrument.startswith("suna") and _UNENDED_SUNA.search(data[-4096:]):  # its checksum will judge it
        data += b"\n"
    edge = _outline(model) if isinstance(model, Calibration) else model.edge
    driver_type, settings = load_driver(instrument), {"from_start": True, "scans": 1, **settings}
    try:
        driver = open_instrument(driver_type, Playback(data), edge, **settings)
    except ValueError as error:
        raise InputError(f"{instrument}: {error}") from None
    frames = gathered(edge, data, until_ended(driver), instrument)
    empty = np.isnan(frames.inputs[:, edge.channels :]).all(axis=0) & (frames.flags == 0).any()
    if empty.any():
        raise InputError(
            f"the model needs {' and '.join(np.compress(empty, edge.extras))}, which no frame holds"
            + "; without a CTD, give fixed values to import-cal" * instrument.startswith("suna")
        )
    return frames


def until_ended(driver: Instrument) -> Iterator[Frame]:
    while True:
        try:
            yield driver.read()
        except InstrumentTimeout:
            continue
        except Disconnected:
            return


def gathered(table: Table, data: bytes, frames: Iterable[Frame], instrument: str) -> Frames:
    """`frames` are what the driver makes of `data`."""
    rows, flags, doubts, problems = list[np.ndarray](), list[int](), list[int](), Counter[str]()
    width = table.channels + len(table.extras)
    for frame in frames:
        if frame.flags:
            rows.append(np.full(width, np.nan))
            problems.update([frame.problem] if frame.problem else [])
        elif missing := [name for name in table.extras if name not in frame.extras]:
            raise InputError(f"the model needs {', '.join(missing)}, which {instrument} does not give")
        else:
            rows.append(np.append(frame.spectrum, [frame.extras[name] for name in table.extras]))
        flags.append(frame.flags)
        doubts.append(frame.doubts)
        _check_size(len(rows), width)
    hint = "".join(f": {problem}" for problem, _ in problems.most_common(1))
    return Frames(
        data,
        _numbered(len(rows)),
        np.reshape(rows, (-1, width)),
        np.array(flags, int),
        hint,
        np.array(doubts, int),
    )


def _numbered(count: int) -> tuple[str, ...]:
    return tuple(map(str, range(1, count + 1)))


def _check_size(frames: int, width: int) -> None:
    if frames * width > MOST_NUMBERS:
        raise InputError(f"a recording may hold {MOST_NUMBERS // width:,} frames for this model; split it")
