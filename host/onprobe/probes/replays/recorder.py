"""Record what an instrument sends, while its own driver reads it and, if need be, commands it."""

import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, BinaryIO

from tqdm import tqdm

from onprobe.compiler.compiled_table import CompiledTable
from onprobe.compiler.loading import as_table
from onprobe.data.sources import PathLike
from onprobe.errors import InputError
from onprobe.probes.drivers import framing, load_driver, open_for_raw_frames
from onprobe.probes.replays import timed_recording
from onprobe.probes.service_options import parse_port
from onprobe_edge.instruments import Instrument, InstrumentTimeout
from onprobe_hil.serial_board import cannot_open
from onprobe_shared.flags import BAD_FRAME

QUIET_S = 0.05  # longer than any gap within a frame, even through a USB adapter
SYNC_S = 1.0
MOST_BYTES = 0xFFFF  # in one block of the file


@dataclass(frozen=True)
class Recorded:
    """`frames` counts whole frames. `ending` is "frames", "duration", "interrupt" or "disconnect"."""

    size: int
    frames: int
    damaged: int
    duration_s: float
    ending: str


def record(
    instrument: str,
    port: str,
    output: PathLike,
    *,
    frames: int | None = None,
    duration_s: float | None = None,
    table: CompiledTable | PathLike | None = None,
    settings: Mapping[str, Any] | None = None,
) -> Recorded:
    """Write a new file until `frames` whole frames have come, `duration_s` has passed, or Ctrl-C.

    Only a driver that takes the length of its frames from a table needs `table`.
    """
    if frames is not None and frames < 1:
        raise InputError(f"the number of frames must be 1 or more, not {frames}")
    if duration_s is not None and not duration_s > 0:
        raise InputError(f"the duration must be above 0 s, not {duration_s}")
    if os.path.isfile(output) and os.path.getsize(output):
        raise InputError(
            f"{output} exists, and a recording cannot be made again; remove it or choose another name"
        )
    driver = load_driver(instrument)
    edge = as_table(table).edge if table is not None else None
    if instrument == "lines" and edge is None:
        driver = _AnyLine
    elif driver.BAUD is None:
        raise InputError(f"the instrument {instrument} has no serial line to record")
    elif edge is None and not driver.PIXELS:
        raise InputError(
            f"the driver {instrument} sets no PIXELS; give --table, which says how long a frame is"
        )

    settings = {**(settings or {}), "timeout_ms": 50}
    if "baud" in settings:
        raise InputError(f"give the speed with the port, as in --port {port},baud={settings['baud']}")

    with closing(_open_port(port, driver)) as line, _interruptible() as interrupt:
        tap = Tap(line, exact=frames is not None)
        try:
            reader = open_for_raw_frames(driver, tap, settings, edge)
        except ValueError as error:
            raise InputError(f"{instrument}: {error}") from None
        about = {"instrument": Path(instrument).name, "baud": line.baudrate, "started": _now()}
        if driver.SETTINGS:
            given = {name: str(value) for name, value in settings.items() if value is not None}
            about["settings"] = {name: given.get(name) for name, _ in driver.SETTINGS}
        with _new_file(output, timed_recording.header(about)) as file, tap.writing_to(file):
            reader.from_start = tap.starts_quiet()
            whole, damaged, ending = _follow(
                reader, tap, frames or math.inf, duration_s or math.inf, interrupt
            )
    if not tap.size and os.path.isfile(output):
        os.remove(output)
    return Recorded(tap.size, whole, damaged, tap.elapsed_s, ending)


def _follow(
    reader: Instrument, tap: "Tap", frames: float, duration_s: float, interrupt: threading.Event
) -> tuple[int, int, str]:
    whole = damaged = 0
    with tqdm(desc="Recording", total=frames, unit="frame", leave=False, disable=None) as progress:
        while whole < frames:
            if interrupt.is_set() or tap.elapsed_s >= duration_s:
                tap.drain()
                ending = "interrupt" if interrupt.is_set() else "duration"
                break
            try:
                is_damaged = bool(reader.read_raw().flags & BAD_FRAME)
            except InstrumentTimeout:
                continue
            except OSError:  # Disconnected, or the port's own error on a driver's write
                ending = "disconnect"
                break
            whole, damaged = whole + (not is_damaged), damaged + is_damaged
            progress.update(not is_damaged)
        else:
            tap.discard_unread()
            ending = "frames"
    return whole, damaged, ending


class Tap:
    """Stands between a port and a driver. If `exact`, it hands over one byte at a time, so that what the
    driver has not taken is exactly what follows its frame.
    """

    def __init__(self, line: Any, exact: bool, clock: Callable[[], float] = time.monotonic) -> None:
        self._line, self._exact, self._clock = line, exact, clock
        self._started_s = self._synced_s = clock()
        self._held, self._held_s, self._taken = b"", 0.0, 0
        self._failure: OSError | None = None
        self.write = line.write
        self.size = 0

    @property
    def elapsed_s(self) -> float:
        return self._clock() - self._started_s

    @contextmanager
    def writing_to(self, file: BinaryIO) -> Iterator[None]:
        self._file = file
        try:
            yield
        finally:  # even if the driver has raised
            if self._failure:
                raise self._failure
            self._store()
            self._sync()

    def starts_quiet(self) -> bool:
        """Whether the first byte will be the first of a frame."""
        time.sleep(QUIET_S)
        with suppress(OSError):  # the first read reports it
            if not self._line.in_waiting:
                self._file.write(timed_recording.block(0, b""))
                return True
        return False

    def readinto(self, buffer: Any) -> int | None:
        if self._taken == len(self._held):
            try:
                self._store()
                if self._clock() - self._synced_s >= SYNC_S:
                    self._sync()
            except OSError as error:  # the driver would take a full disk for a port that has gone
                self._failure = error
                return 0
            self._receive()
        piece = self._held[self._taken : self._taken + (1 if self._exact else len(buffer))]
        buffer[: len(piece)] = piece
        self._taken += len(piece)
        return len(piece) or None

    def drain(self) -> None:
        """Keep what has come and the driver has not seen."""
        self._store()
        with suppress(OSError):
            self._receive()

    def discard_unread(self) -> None:
        ends_line = self._held[self._taken - 1 : self._taken + 1] == b"\r\n"
        self._held = self._held[: self._taken + ends_line]

    def _receive(self) -> None:
        if waiting := self._line.in_waiting:
            self._held, self._held_s = self._line.read(min(waiting, MOST_BYTES)), self.elapsed_s

    def _store(self) -> None:
        if self._held:
            self._file.write(timed_recording.block(self._held_s, self._held))
            self._file.flush()
            self.size += len(self._held)
        self._held, self._taken = b"", 0

    def _sync(self) -> None:
        if os.path.isfile(self._file.name):
            os.fsync(self._file.fileno())
        self._synced_s = self._clock()


class _AnyLine(Instrument):
    """Without a table there is no right length, so a whole frame is a line of numbers whose start was seen."""

    PIXELS = 1

    def decode(self, frame: Any) -> Any:
        line = yield from self.line(1 << 20)
        whole = self.from_start and line and b"," in line and not line.strip(b"0123456789,.+-eEnNaAiIfF \t")
        self.from_start = True
        return 0 if whole else BAD_FRAME


def _open_port(text: str, driver: type[Instrument]) -> Any:
    from onprobe_edge.pi.ports import open_serial

    port = parse_port(text, driver.BAUD or 0, more=framing(driver)) or {"name": text, "baud": driver.BAUD}
    try:
        return open_serial(port, write_timeout_s=5)
    except (OSError, ValueError):
        raise InputError(cannot_open(port["name"])) from None


@contextmanager
def _new_file(path: PathLike, header: bytes) -> Iterator[BinaryIO]:
    try:
        with open(path, "wb") as file:
            file.write(header)
            file.flush()
            yield file
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}. What was written stays") from error


@contextmanager
def _interruptible() -> Iterator[threading.Event]:
    """A signal only sets the event, so that it cannot fall between reading bytes and writing them."""
    event = threading.Event()
    names = ("SIGINT", "SIGTERM") if threading.current_thread() is threading.main_thread() else ()
    before = {name: signal.signal(getattr(signal, name), lambda *_: event.set()) for name in names}
    try:
        yield event
    finally:
        for name, handler in before.items():
            signal.signal(getattr(signal, name), handler)


def _now() -> str:
    return datetime.now(UTC).isoformat(timespec="seconds")
