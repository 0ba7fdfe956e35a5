"""The TI DLP NIRscan Nano over its UART, as firmware 2.1 speaks.

Each read is one scan, which the unit itself converts to wavelengths and intensities. A table of absorbance or
reflectance needs the setting `reference`: a white standard, taken with the same stored scan and the same gain.
"""

from array import array
from struct import pack, unpack_from

from onprobe_edge.instruments._asking import Packets
from onprobe_edge.instruments._optics import Optics
from onprobe_shared.flags import BAD_FRAME, UNIT_FAULT, UNIT_WARNING, WRONG_SERIAL

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any

    from onprobe_edge.instruments import Frame

START, END = b"ABCD", b"DCBA"
READ, WRITE = 0xC0, 0x40  # both want a reply
FAILED, BUSY = 0x10, 0x20
CLEAR_ERRORS, ERRORS, HIBERNATE, SERIAL, GAIN, REPEATS = 0x405, 0x404, 0x30E, 0x233, 0x40C, 0x22E
ACTIVE_SCAN, CHOOSE_SCAN, SCAN, SCANNED, CONVERT, CONVERTED = 0x223, 0x224, 0x218, 0x219, 0x239, 0x23A
SIZE, DATA, CONVERTED_FILE = 0x2D, 0x2E, b"\x08"
BROKEN = 0x463  # errors of the scan, the ADC, the conversion, the hardware and the memory
BATTERY_EMPTY = 0x200
POINT_BYTES, MOST_POINTS = 12, 864
REPLY_MS, POLL_MS, REST_MS = 2000, 100, 1000


class Refusal(Exception):
    """The scan is lost."""


class Driver(Packets):
    PIXELS = 228  # usually; each scan says
    FULL_SCALE = 7549747  # nine tenths of the ADC's range, since a dark level has been taken off
    SETTINGS = (("scan", int), ("repeats", int), ("gain", int))
    WINDOW_BYTES = 600
    HEAD_BYTES = 12
    start = START

    def __init__(
        self,
        *arguments: "Any",
        scan: "int | None" = None,
        repeats: "int | None" = None,
        gain: int = 1,
        **settings: "Any",
    ) -> None:
        """`scan` is the number of a stored configuration, from 0. Left out, it and `repeats` stay as they are."""
        super().__init__(*arguments, **settings)
        if gain not in (1, 2, 4, 8, 16, 32, 64):
            raise ValueError("the gain is 1, 2, 4, 8, 16, 32 or 64, not %d" % gain)
        if scan is not None and scan > 255:
            raise ValueError("the number of a stored scan lies from 0 to 255, not %d" % scan)
        if repeats is not None and not 1 <= repeats <= 65535:
            raise ValueError("the repeats lie from 1 to 65535, not %d" % repeats)
        self._scan, self._averaged, self._gain = scan, repeats, gain
        self.optics = Optics(self, asks=True, any_length=True)
        self._wavelengths = array("f")
        self._placed = self._cleared = False
        self._rest_ms = 0

    def restart(self) -> None:
        super().restart()
        self._cleared = False

    def decode(self, frame: "Frame") -> "Generator[None, None, int]":
        try:
            if not self._cleared:
                yield from self._ask(WRITE, CLEAR_ERRORS, pause_ms=self._rest_ms)
            self._cleared, self._rest_ms = False, REST_MS
            serial = yield from self._prepare()
            yield from self._run(SCAN, b"\0", SCANNED)
            # Only a conversion takes the unit back to the start of the data.
            yield from self._run(CONVERT, b"", CONVERTED)
            # A conversion that fails is also reported as done, and leaves the last spectrum in place.
            errors = yield from self._number(ERRORS)
            if errors & (BROKEN | BATTERY_EMPTY):
                frame.problem = "the unit reports the errors 0x%X" % errors
            if errors & BROKEN:
                return UNIT_FAULT
            yield from self._download(frame)
        except Refusal as refusal:
            frame.problem = str(refusal)
            return BAD_FRAME
        self._rest_ms, frame.doubts = 0, UNIT_WARNING if errors & BATTERY_EMPTY else 0
        return WRONG_SERIAL if self.is_other_unit(serial) else 0

    def _prepare(self) -> "Generator[None, None, str]":
        """Before every scan: a unit that has restarted chooses its own gain. Gives the serial number."""
        reply = yield from self._ask(READ, SERIAL)
        serial = "".join(chr(byte) for byte in bytes(reply).split(b"\0")[0] if 32 < byte < 127)
        # After five idle minutes it would hibernate, and the UART cannot wake it.
        yield from self._ask(WRITE, HIBERNATE, b"\0", needed=False)
        if self._scan is not None:  # choosing wears the unit's EEPROM
            active = yield from self._ask(READ, ACTIVE_SCAN, needed=False)
            if not active or active[0] != self._scan:
                yield from self._ask(WRITE, CHOOSE_SCAN, bytes([self._scan]))
        if self._averaged:
            yield from self._ask(WRITE, REPEATS, pack("<H", self._averaged))
        yield from self._ask(WRITE, GAIN, bytes([1, self._gain]))
        return serial

    def _run(self, command: int, argument: bytes, done: int) -> "Generator[None, None, None]":
        """The unit refuses while it is still at an earlier scan, which is then waited out."""
        started = yield from self._ask(WRITE, command, argument, needed=False)
        while bytes((yield from self._ask(READ, done, pause_ms=POLL_MS))) != b"\1":
            pass
        if started is None:
            raise Refusal("the unit refused command 0x%04X" % command)

    def _number(self, command: int, argument: bytes = b"") -> "Generator[None, None, int]":
        reply = yield from self._ask(READ, command, argument)
        if len(reply) < 4:
            raise Refusal("the reply to command 0x%04X is too short" % command)
        number: int = unpack_from("<I", reply)[0]
        return number

    def _download(self, frame: "Frame") -> "Generator[None, None, None]":
        size = yield from self._number(SIZE, CONVERTED_FILE)
        points = size // POINT_BYTES
        if size % POINT_BYTES != 4 or not 2 <= points <= MOST_POINTS:
            raise Refusal("the unit offers %d bytes, which are no spectrum; it needs firmware 2.1" % size)
        if len(frame.spectrum) != points:
            frame.spectrum = array("f", bytes(4 * points))
        if len(self._wavelengths) != points:
            self._wavelengths, self._placed = array("f", frame.spectrum), False
        wavelengths, rest, point = self._wavelengths, b"", -1
        while point < points:
            piece = yield from self._ask(READ, DATA)
            rest, at, size = rest + bytes(piece), 0, size - len(piece)
            if not piece or size < 0 or (point < 0 and rest[:4] != pack("<I", points)):
                raise Refusal("a piece of the spectrum is missing")
            if point < 0:
                at, point = 4, 0
            while at + POINT_BYTES <= len(rest):
                before = wavelengths[point]
                nm, frame.spectrum[point] = unpack_from("<di", rest, at)
                wavelengths[point] = nm if 0 < nm < 1e6 else 0
                self._placed = self._placed and wavelengths[point] == before
                at, point = at + POINT_BYTES, point + 1
            rest = rest[at:]
        if not (self._placed or self.optics.polynomial_given):
            try:
                self.optics.place(wavelengths)
            except ValueError as error:
                raise Refusal(str(error))
            self._placed = True

    def _ask(
        self, way: int, command: int, argument: bytes = b"", pause_ms: int = 0, needed: bool = True
    ) -> "Generator[None, None, Any]":
        """The reply's data, which last until the next request; None if it failed and is not `needed`.

        No request is repeated, since the unit may have acted on it or restarted. After a silence, all begins again.
        """
        if not pause_ms:
            self._send(way, command, argument)
        while True:
            size = yield from self.packet(pause_ms or REPLY_MS)
            if not size:
                self._send(*(way, command, argument) if pause_ms else (WRITE, CLEAR_ERRORS, b""))
                pause_ms = 0
                continue
            flags, about = self.window[8], unpack_from("<H", self.window, 12)[0]
            if flags & BUSY:
                self._rest_ms = REST_MS
                raise Refusal("the unit is busy; unplug its USB data cable, and switch its Bluetooth off")
            if about == command and flags & FAILED and needed:
                self._rest_ms = REST_MS
                raise Refusal("the unit refused command 0x%04X" % command)
            if about == command:
                return None if flags & FAILED else self.view[14 : size - 4]
            if about == CLEAR_ERRORS and command == SERIAL:  # nothing is lost yet
                self._send(way, command, argument)
            elif about == CLEAR_ERRORS:
                self._cleared = True
                raise Refusal("a reply was lost or damaged")

    def _send(self, way: int, command: int, argument: bytes) -> None:
        body = pack("<BBHH", way, 0, 2 + len(argument), command) + argument
        self.write(START + pack("<I", sum(body)) + body + END)

    def size_at(self, at: int) -> int:
        length = self.window[at + 10] | self.window[at + 11] << 8
        return 16 + length if 2 <= length <= 512 else 0

    def is_sound(self, packet: memoryview) -> bool:
        return bytes(packet[-4:]) == END and bytes(packet[4:8]) == pack("<I", sum(packet[8:-4]))
