"""Read a spectrometer. A driver is one module that defines `Driver`, a subclass of Instrument.

from onprobe_edge.instruments.lines import Driver
reading = Driver(machine.UART(1, 115200, rxbuf=4096), table).measure()
"""

import sys
from array import array

from onprobe_shared.flags import BAD_FRAME

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any

    from onprobe_edge import Reading, Table

if TYPE_CHECKING or sys.implementation.name == "cpython":
    from operator import sub as ticks_diff
    from time import monotonic, sleep

    def ticks_ms() -> float:
        return monotonic() * 1000

    def sleep_ms(duration_ms: int) -> None:
        sleep(duration_ms / 1000)
else:
    from time import sleep_ms, ticks_diff, ticks_ms

CHUNK_BYTES = 256


class InstrumentTimeout(OSError):
    """No whole frame came in time. Nothing is lost: the next call carries on with the same frame."""


class Disconnected(OSError):
    """The port has gone, or the recording has ended."""


class Frame:
    """One measurement. The driver fills the same Frame again and again.

    `extras` holds by name whatever came with the spectrum: what the table asks for, such as a dark value
    or a temperature, and the instrument's own results. If `flags` has any bit set, neither means anything.
    """

    def __init__(self, channels: int) -> None:
        self.spectrum = array("f", bytes(4 * channels))
        self.extras: "dict[str, float]" = {}
        self.flags = 0


class Instrument:
    """`stream` is a machine.UART, a pyserial port or a binary file.

    A port is usually opened in the middle of a frame. `from_start` promises that this stream is not.
    """

    def __init__(
        self, stream: "Any", table: "Table", timeout_ms: int = 5000, from_start: bool = False
    ) -> None:
        self.stream, self.table, self.timeout_ms, self.from_start = stream, table, timeout_ms, from_start
        self.frame = Frame(table.channels)
        self._chunk = memoryview(bytearray(CHUNK_BYTES))
        self._pending = b""
        self._decoding: "Any" = None
        self._begun = False
        # Where pyserial reads nothing, time has run out; where a file reads nothing, it has ended.
        self._is_pyserial = hasattr(type(stream), "in_waiting")

    def decode(self, frame: Frame) -> "Generator[None, None, int]":
        """Fill `frame` from the next frame on the wire, and return its flags: 0, or such as BAD_FRAME.

        It is a generator that takes its bytes with `yield from` on `line`, `piece` or `exactly`.
        Waiting and deadlines are therefore none of a driver's business.
        """
        raise NotImplementedError

    def measure(self) -> "Reading":
        """The table's reading for the next frame. A damaged frame gives flags and no value."""
        frame = self.read()
        if frame.flags:
            return self.table.unusable(frame.flags)
        return self.table.predict(frame.spectrum, frame.extras)

    def read(self) -> Frame:
        """The next frame, good or bad. Raises InstrumentTimeout or Disconnected."""
        started_ms, waited = ticks_ms(), False
        while True:
            if self._decoding is None:
                self._decoding, self._begun = self.decode(self.frame), False
            try:
                next(self._decoding)
            except StopIteration as stop:
                return self._finish(stop.value)
            if waited and ticks_diff(ticks_ms(), started_ms) >= self.timeout_ms:
                raise InstrumentTimeout("no whole frame came within %d ms" % self.timeout_ms)
            waited = True
            try:
                self._receive()
            except Disconnected:
                self.from_start = False
                if not self._begun:
                    self._decoding = None
                    raise
                return self._finish(BAD_FRAME)

    def piece(self) -> "Generator[None, None, tuple[bytes, bool]]":
        """The next few bytes of a line, and whether a CR or an LF, which is dropped, ended it there."""
        while not self._pending:
            yield
        data = self._pending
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
        filled = 0
        while filled < len(buffer):
            while not self._pending:
                yield
            count = min(len(buffer) - filled, len(self._pending))
            buffer[filled : filled + count] = self._pending[:count]
            self._pending, self._begun = self._pending[count:], True
            filled += count

    def _finish(self, flags: int) -> Frame:
        self._decoding, self.frame.flags = None, flags
        return self.frame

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
        if count is None:
            sleep_ms(1)
        else:
            self._pending = bytes(self._chunk[:count])
