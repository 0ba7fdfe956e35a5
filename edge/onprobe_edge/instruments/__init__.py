"""Read a spectrometer. A driver is one module that defines `Driver`, a subclass of Instrument.

    instrument = open_instrument("suna", machine.UART(1, 57600, rxbuf=4096), table, timeout_ms=60000)
    reading = instrument.measure()

Settings are plain values, or the same as text ("100", "317.5,2.68"). A wrong one raises ValueError.

    timeout_ms, from_start   see Instrument
    baud                     set on the stream. To open a port, use `driver_class(name).BAUD`. Where that is
                             None the driver has no port, and `stream` is the unit's serial number, or None.
    scans                    frames to one `measure`; by default as the table's recipe says, or 1
    stuck_after              so many identical spectra in a row are `stuck`; 0 if they may rightly repeat
    exposure_ms              for drivers that command their instrument
    pixels, wavelengths      the unit's own pixel count and wavelength polynomial (nm, constant first)
    dark, reference          counts: one number, one for each pixel, or the path of a file of them
    quantity, full_scale     what the table takes, if it does not say; the count at which a pixel saturates

An instrument serves one table: open it again for another.
"""

import sys
from array import array
from binascii import crc32

from onprobe_shared import flags as flag

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any

    from onprobe_edge import Reading, Table

if TYPE_CHECKING or sys.implementation.name == "cpython":
    from operator import sub as ticks_diff
    from time import monotonic_ns, sleep

    def ticks_ms() -> int:
        return monotonic_ns() // 1_000_000

    def sleep_ms(duration_ms: int) -> None:
        sleep(duration_ms / 1000)

    _PORT_HOLDS = 65536
else:
    from time import sleep_ms, ticks_diff, ticks_ms

    _PORT_HOLDS = 4096

STUCK_AFTER = 5
BACKLOG_BYTES = 256  # a read of fewer has emptied the port


def doubted(reading: "Reading", bits: int) -> "Reading":
    """The reading with these flags as well."""
    if not bits:
        return reading
    return type(reading)(*(reading[:5] + (flag.names(flag.bits(reading.flags) | bits), reading.results)))


def driver_class(name: str) -> "type[Instrument]":
    """`name` is a driver of this package or, failing that, a module of your own."""
    for module in ("onprobe_edge.instruments." + name, name):
        try:
            driver: "type[Instrument]" = __import__(module, None, None, ["Driver"]).Driver
            return driver
        except (ImportError, AttributeError) as error:
            if name not in str(error) and "Driver" not in str(error):
                raise
    raise ValueError("there is no instrument driver %r here" % name)


def open_instrument(name: "Any", stream: "Any", table: "Table", **settings: "Any") -> "Instrument":
    """The driver `name`, which may also be a Driver class, with these settings."""
    from onprobe_edge.instruments._settings import configured

    instrument: Instrument
    instrument, optical = configured(
        driver_class(name) if isinstance(name, str) else name, stream, table, settings
    )
    if optical or instrument.optics or len(instrument.frame.spectrum) != table.channels:
        from onprobe_edge.instruments._optics import Optics

        instrument.optics = instrument.optics or Optics(instrument)
        instrument.optics.configure(**optical)
    if sys.implementation.name != "cpython":  # a small heap has no room for code that has done its work
        del sys.modules[__name__ + "._settings"], globals()["_settings"]
    return instrument


class InstrumentTimeout(OSError):
    """No whole frame came in time. Nothing is lost: the next call carries on with the same frame."""


class Disconnected(OSError):
    """The port has gone, or the recording has ended."""


class Frame:
    """One measurement. The driver fills the same Frame again and again.

    `extras` holds by name whatever came with the spectrum: what the table asks for, such as a dark value
    or a temperature, and the instrument's own results. If `flags` has any bit set, neither means anything,
    and `problem` may say more. `doubts` are flags that keep the value.
    """

    def __init__(self, channels: int) -> None:
        self.spectrum = array("f", bytes(4 * channels))
        self.extras: "dict[str, float]" = {}
        self.flags = self.doubts = 0
        self.problem = ""


class Instrument:
    """`stream` is a machine.UART, a pyserial port or a binary file.

    A port is usually opened in the middle of a frame. `from_start` promises that this stream is not.
    """

    BAUD: "int | None" = 115200
    PIXELS = 0  # in a frame; 0 for as many as the table has channels
    FIRST_PIXEL = 1  # its number, in the maker's wavelength polynomial
    FULL_SCALE: "float | None" = None  # the count at which a pixel saturates
    SETTINGS: "tuple[tuple[str, Any], ...]" = ()  # further arguments of the constructor, each with its type
    ASKS = False  # whether a frame comes only on request; the service then reads only when a reading is due
    FINDS_START = False  # whether `decode` can tell a whole frame from the rest of one
    chunk_bytes = 256  # taken from the stream at once
    _frame_bytes = 0  # of the last sound frame, to count lost ones by; it outlives a change of table
    patience_ms = 0  # for which the unit may rightly be silent, beyond the service's limit
    stuck_after = STUCK_AFTER

    def __init__(
        self, stream: "Any", table: "Table", timeout_ms: int = 5000, from_start: bool = False
    ) -> None:
        self.stream, self.table, self.timeout_ms, self.from_start = stream, table, timeout_ms, from_start
        self.frame = Frame(self.PIXELS or table.channels)
        self.optics: "Any" = None  # turns the unit's pixels into the table's channels, where they differ
        self.averager: "Any" = None
        self._chunk = memoryview(bytearray(self.chunk_bytes))
        self._pending: "Any" = b""  # what is left of the chunk, which is not copied
        self._decoding: "Any" = None
        self._begun = self.idle = False
        self.inputs: "Any" = None  # the spectrum and the extras of the last reading, if it had any
        self.repeats = (0, 0)  # the last spectrum's checksum, and how often it has come in a row
        self._doubts = self._behind = self._asked = 0  # the last has a bit for this frame and the one before
        self.lost_frames = 0  # those that fell into a gap in the stream
        self._taken = 0  # bytes since the last frame or gap
        self._after_gap = False
        self._empty_ms = self._passed_ms = ticks_ms()
        self._arrived_ms: "int | None" = None
        # Where pyserial reads nothing, time has run out; where a file reads nothing, it has ended.
        self._is_pyserial = hasattr(type(stream), "in_waiting")

    def decode(self, frame: Frame) -> "Generator[None, None, int]":
        """Fill `frame` from the next frame on the wire, and return its flags: 0, or such as BAD_FRAME.

        It is a generator that takes its bytes with `yield from` on `line`, `piece`, `exactly` or `some`.
        Waiting and deadlines are therefore none of a driver's business.
        """
        raise NotImplementedError

    def wake(self, frames: int) -> None:
        """About so many frames are wanted now, after a rest. It must not wait."""

    def sleep(self) -> None:
        """No frame is wanted until the next `wake`. It must not wait."""

    def age_ms(self) -> int:
        """The longest that the last frame can have waited in the port."""
        return 0 if self._arrived_ms is None else int(ticks_diff(ticks_ms(), self._arrived_ms))

    def measure(self) -> "Reading":
        """The table's reading for the next frame, or the next `scans`. A damaged one gives flags and no value."""
        while True:
            reading = self.judge(self.read_raw())
            if reading:
                return reading

    def judge(self, raw: Frame) -> "Reading | None":
        """The reading for a frame from `poll` or `read_raw`; None while scans are being averaged."""
        frame, averager, self.inputs = self._converted(raw), self.averager, None
        if frame.flags:
            if averager:
                averager.miss()
            return self.table.unusable(frame.flags)
        self._doubts = frame.doubts | (self._doubts if averager and averager.count else 0)
        reading: "Reading | None" = (averager.add if averager else self.table.predict)(
            frame.spectrum, frame.extras
        )
        self.inputs = averager.inputs if averager else (frame.spectrum, frame.extras)
        return reading and doubted(reading, 0 if reading.value is None else self._doubts)

    def read(self) -> Frame:
        """The next frame, good or bad, as the table takes it. Raises InstrumentTimeout or Disconnected."""
        return self._converted(self.read_raw())

    def read_raw(self) -> Frame:
        """As `read`, with the instrument's own pixels and counts."""
        started_ms = ticks_ms()
        while True:
            taken, frame = self._taken, self.poll()
            if frame:
                return frame
            if self.idle and self._taken == taken:  # a stream may hand over one byte at a time
                sleep_ms(1)
            if ticks_diff(ticks_ms(), started_ms) >= self.timeout_ms:
                raise InstrumentTimeout("no whole frame came within %d ms" % self.timeout_ms)

    def poll(self) -> "Frame | None":
        """As `read_raw`, but it reads the port once and never waits. `idle` says if that has emptied it."""
        self.idle = False
        frame = self._advance()
        if frame:
            return frame
        try:
            self._receive()
        except Disconnected:
            self.restart()
            if not self._begun:
                self._decoding = None
                raise
            return self._finish(flag.BAD_FRAME)
        return self._advance() if self._pending else None

    def restart(self) -> None:
        """The line was lost. What comes next may be the middle of a frame, from another time or unit."""
        self.from_start = False
        if self.averager:
            self.averager.reset()

    def reconnect(self, stream: "Any", from_start: bool = False) -> None:
        """Carry on from a port that was opened again, without whatever was half read before."""
        self.restart()
        self.stream, self.from_start, self._decoding, self._pending = stream, from_start, None, b""
        self._empty_ms = self._passed_ms = ticks_ms()

    def is_other_unit(self, serial: str) -> bool:
        """Whether the table was made for one instrument, and not for this one. If so, the frame says which."""
        wanted = str(self.table.description.get("serial") or serial)
        if wanted.lstrip("0").upper() == serial.lstrip("0").upper():
            return False
        self.frame.problem = "the instrument is number %s, and the calibration is for %s" % (serial, wanted)
        return True

    def write(self, command: bytes) -> None:
        """Send to the instrument."""
        self._asked |= 1
        if self.ASKS:
            self._empty_ms = self._passed_ms = ticks_ms()
        try:
            self.stream.write(command)
        except OSError as error:
            raise Disconnected("the instrument's port has gone: %s" % error)

    def piece(self) -> "Generator[None, None, tuple[bytes, bool]]":
        """The next few bytes of a line, and whether a CR or an LF, which is dropped, ended it there."""
        while not self._pending:
            yield
        data = bytes(self._pending)
        end, other = data.find(b"\n"), data.find(b"\r")
        if other >= 0 and not 0 <= end < other:
            end = other
        data, self._pending = (data, b"") if end < 0 else (data[:end], data[end + 1 :])
        self._begun = self._begun or bool(data.strip())
        return data, end >= 0

    def line(self, longest: int) -> "Generator[None, None, bytes | None]":
        """The next line that is not empty, or None for one of more than `longest` bytes."""
        line, ended = b"", False
        while not (ended and line):
            piece, ended = yield from self.piece()
            line = (line + piece)[: longest + 1]
        return line if len(line) <= longest else None

    def exactly(self, buffer: "Any") -> "Generator[None, None, None]":
        """Fill a bytearray, or a memoryview of one."""
        view, filled = memoryview(buffer), 0
        while filled < len(view):
            filled += yield from self.some(view[filled:])
            self._begun = True

    def some(self, view: "Any") -> "Generator[None, None, int]":
        """Put at least one byte at the start of a memoryview, and give their number."""
        while not self._pending:
            yield
        count = min(len(view), len(self._pending))
        view[:count] = self._pending if count == len(self._pending) else self._pending[:count]
        self._pending = self._pending[count:]
        return count

    def _advance(self) -> "Frame | None":
        if self._decoding is None:
            self._decoding, self._begun = self.decode(self.frame), False
            self.frame.problem, self.frame.doubts = "", 0
        try:
            next(self._decoding)
        except StopIteration as stop:
            return self._finish(stop.value) or self._advance()
        except BaseException:  # a generator that has raised is spent
            self._decoding = None
            self.restart()
            raise
        return None

    def skip_gap(self, count: int = 0) -> None:
        """Bytes were lost, `count` at least. The halves of two frames may well look like one; earlier scans stay."""
        averager, self.averager = self.averager, None
        self.reconnect(self.stream)
        self.averager, self._after_gap = averager, True
        self.lost_frames += 1 + (self._frame_bytes and (self._taken + count) // self._frame_bytes)
        self._taken = 0

    def _finish(self, flags: int) -> "Frame | None":
        frame, size, self._taken = self.frame, self._taken - len(self._pending), len(self._pending)
        self._decoding, frame.flags = None, flags
        if self._asked == 3 and not flags:  # a driver that asks need not say so
            self.ASKS = True
        self._asked = 0 if flags else self._asked << 1 & 2
        if self._after_gap:
            self._after_gap = False
            if flags == flag.BAD_FRAME or not self.FINDS_START:
                self.lost_frames += (
                    0 < 7 * self._frame_bytes < 8 * size
                )  # or else it was counted with the gap
                return None
        elif not flags:
            Instrument._frame_bytes = size
        if not flags:  # neither damage nor a restart ends a run of repeats
            checksum, (last, count) = crc32(frame.spectrum), self.repeats
            self.repeats = checksum, count + 1 if checksum == last else 1
            if 0 < self.stuck_after <= self.repeats[1]:
                frame.doubts |= flag.STUCK
        return frame

    def _converted(self, raw: Frame) -> Frame:
        frame: Frame = self.optics.apply(raw) if self.optics and not raw.flags else raw
        frame.doubts = raw.doubts
        return frame

    def _receive(self) -> None:
        try:
            if self._is_pyserial:
                waiting = self.stream.in_waiting
                count = (waiting and self.stream.readinto(self._chunk[:waiting])) or None
            else:
                count = self.stream.readinto(self._chunk)
        except OSError as error:
            raise Disconnected("the instrument's port has gone: %s" % error)
        if count == 0:
            raise Disconnected("the instrument's stream has ended")
        if count and count < 0:
            return self.skip_gap(-count)
        if count:
            self._taken += count
            self._pending, self._arrived_ms = self._chunk[:count], self._empty_ms
            self._behind += count
        # Bytes came after the port was last seen empty, and after we read those that lie a whole buffer back.
        if not count or (count < BACKLOG_BYTES and count < self.chunk_bytes):
            self._empty_ms = self._passed_ms = ticks_ms()
            self._behind, self.idle = 0, True
        elif self._behind > _PORT_HOLDS:
            self._empty_ms, self._passed_ms, self._behind = self._passed_ms, ticks_ms(), 0
