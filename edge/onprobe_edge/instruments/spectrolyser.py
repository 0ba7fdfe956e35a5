"""The s::can spectro::lyser over Modbus RTU: 221 channels of Abs/m, from 200 to 750 nm.

The unit measures by its own clock. The driver only reads: it watches the time of the latest spectrum, and
fetches each new one once. The register map is that of StroudCenter/S-CAN-Modbus, which its maker does not publish.
"""

from struct import pack, pack_into, unpack_from

from onprobe_edge.instruments import sleep_ms, ticks_diff, ticks_ms
from onprobe_edge.instruments._asking import Packets
from onprobe_edge.instruments._optics import Optics
from onprobe_shared.flags import BAD_FRAME, NEEDS_CLEANING, SILENT, UNIT_FAULT, UNIT_WARNING, WRONG_SERIAL

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any

    from onprobe_edge.instruments import Frame

HOLDING, INPUT, REFUSED = 3, 4, 0x80  # Modbus functions, and the bit of an exception
COME_BACK_LATER = (5, 6)  # exceptions
# A reply does not say which registers it holds. So each request has a count of its own, and a late reply cannot
# pass for another.
SETUP, IDENTITY, STATUS, DEVICE_STATUS = (HOLDING, 0, 24), (INPUT, 13, 10), (INPUT, 120, 72), (INPUT, 120, 1)
HEAD, PIECES = 9, (124, 122, 120, 76)  # of a spectrum's block; a tenth register lies between them
BLOCK = 512
UV_VIS = 1
BUSY, DIRTY, BROKEN = 1 << 13, 1 << 14, 0b101  # of the device's status
DRY_OR_BROKEN = 0b1010  # of a parameter's status. Its other bits are about the maker's own calibration.
NO_LIGHT = 1 | 1 << 10 | 1 << 12  # of the probe's own status: a bad reference, dark noise, an overflow
REPLY_MS, GAP_MS, QUICK_MS, SLOW_MS = 1000, 4, 100, 1000
RETRIES = 12  # of QUICK_MS each, so they outlast a second
USUAL_INTERVAL_S = 1800


class Superseded(Exception):
    """The unit has measured again."""


def crc16(data: "Any") -> int:
    """Zero for a frame that ends in its own checksum. A byte at a time, as a spectrum has a thousand."""
    crc = 0xFFFF
    for byte in data:
        low = (crc ^ byte) & 255
        odd = 0x6996 >> ((low ^ low >> 4) & 15) & 1
        crc = crc >> 8 ^ low << 6 ^ low << 7 ^ 0xC001 * odd
    return crc


class Driver(Packets):
    BAUD = 38400
    PARITY = "O"
    PIXELS = 221
    FIRST_PIXEL = 0
    SETTINGS = (("address", int), ("compensated", bool))
    WINDOW_BYTES = 320
    HEAD_BYTES = 3

    def __init__(
        self, *arguments: "Any", address: int = 4, compensated: bool = False, **settings: "Any"
    ) -> None:
        """`compensated` reads the spectrum from which the unit has taken turbidity off."""
        super().__init__(*arguments, **settings)
        if not 1 <= address <= 247:
            raise ValueError("a Modbus address lies from 1 to 247, not %d" % address)
        self.start, self._block = bytes([address]), BLOCK * (1 + compensated)
        self.optics = Optics(self)
        if self.optics.quantity not in ("", "absorbance"):
            raise ValueError("a spectro::lyser gives absorbance, and the table takes " + self.optics.quantity)
        self.optics.place_polynomial([200, 2.5])
        self._given: "bytes | None" = None  # the head of the last spectrum that went out
        self._interval_s, self._age_s = USUAL_INTERVAL_S, 0
        self.wake(1)

    def wake(self, frames: int) -> None:
        self._waiting_ms, self.patience_ms = ticks_ms(), 0
        self._look_away()

    def restart(self) -> None:
        super().restart()
        self._look_away()

    def _look_away(self) -> None:
        self._head: "bytes | None" = None  # the latest that the unit has shown, if it has a time
        self._watching = False  # whether a new spectrum is known to be of just now

    def age_ms(self) -> int:
        return super().age_ms() + 1000 * self._age_s

    def decode(self, frame: "Frame") -> "Generator[None, None, int]":
        while True:
            head = yield from self._new_head()
            try:
                flags = yield from self._fetch(frame, head)
            except Superseded:
                continue
            self._given, self._watching = head, True
            self._waiting_ms, self.patience_ms = ticks_ms(), 1000 * self._age_s
            return flags

    def _new_head(self) -> "Generator[None, None, bytes]":
        """Silence counts from the unit's last answer, until it has missed a measurement."""
        pause_ms = 0
        while not self._head or self._head == self._given:
            yield from self._read((INPUT, self._block, HEAD), pause_ms)
            waited_ms = max(0, ticks_diff(ticks_ms(), self._waiting_ms))
            pause_ms = min(SLOW_MS, QUICK_MS + waited_ms // 64)
            if self._head:
                self._watching = self._watching or self._head == self._given
                self.patience_ms = min(waited_ms + 1000 * self._age_s, 2000 * self._interval_s)
            self.frame.problem = "the unit has no new spectrum; it measures only in its logging mode"
        self.frame.problem = ""
        return self._head

    def _fetch(self, frame: "Frame", head: bytes) -> "Generator[None, None, int]":
        clock_s = yield from self._clock_s(0)
        identity = yield from self._read(IDENTITY)
        serial = "".join(chr(byte) for byte in identity[:8] if 32 < byte < 127) if identity else "unknown"
        flags = yield from self._judge(frame, identity[19] if identity else 0)
        if self.is_other_unit(serial):
            flags = WRONG_SERIAL
        if head[13] != UV_VIS:
            frame.problem, flags = (
                "the unit has no UV-vis detector, so its wavelengths are unknown",
                BAD_FRAME,
            )
        first = 0
        for count in PIECES:
            piece = yield from self._read((INPUT, self._block + HEAD + 1 + first, count))
            if piece:
                floats = "%df" % (count // 2)
                pack_into(floats, frame.spectrum, 2 * first, *unpack_from(">" + floats, piece))
            else:
                frame.problem, flags = "the unit refuses to give its spectrum", BAD_FRAME
            first += count
        yield from self._confirm(head)
        self._age_s = 0
        if not self._watching:  # it was there before we looked, and a stalled unit keeps its last for ever
            age_s = yield from self._true_age_s(head, clock_s)
            if age_s > 2 * self._interval_s:
                frame.problem = "the unit last measured %d minutes ago; is it in logging mode?" % (
                    age_s // 60
                )
                return SILENT
            self._age_s = age_s
        return flags

    def _judge(self, frame: "Frame", parameters: int) -> "Generator[None, None, int]":
        """The flags of the unit's status. A busy unit gets a moment to finish."""
        for attempt in range(RETRIES):
            status = yield from self._read(STATUS, attempt and QUICK_MS)
            status = status or (yield from self._read(DEVICE_STATUS))
            device = unpack_from(">H", status)[0] if status else 0
            if not device & BUSY:
                break
        if not status:
            frame.problem, frame.doubts = "the unit refuses to give its status", UNIT_WARNING
            return 0
        public = own = 0
        for at in range(16, min(len(status), 16 + 16 * parameters), 16):
            words = unpack_from(">HH", status, at)
            public, own = public | words[0] & DRY_OR_BROKEN, own | words[1]
        if device or public or own:
            frame.problem = "the unit's status is: device 0x%04X, parameters 0x%04X, probe 0x%04X" % (
                device,
                public,
                own,
            )
        frame.doubts = (NEEDS_CLEANING if device & DIRTY else 0) | (
            UNIT_WARNING if device & ~DIRTY or own else 0
        )
        return UNIT_FAULT if device & BROKEN or public or own & NO_LIGHT else 0

    def _confirm(self, head: bytes) -> "Generator[None, None, None]":
        if not (yield from self._read((INPUT, self._block, HEAD))) or self._head != head:
            raise Superseded

    def _true_age_s(self, head: bytes, clock_s: int) -> "Generator[None, None, int]":
        """By the unit's clock, which counts only if it is seen to run."""
        age_s: int = clock_s - unpack_from(">I", head, 4)[0]
        try:
            for _ in range(RETRIES if age_s > 5 else 0):
                if (yield from self._clock_s(QUICK_MS)) != clock_s:
                    return age_s
                yield from self._confirm(head)
        except Superseded:  # so the unit is measuring
            pass
        return 0

    def _clock_s(self, pause_ms: int) -> "Generator[None, None, int]":
        """0 if the unit does not say. Its interval comes along."""
        setup = yield from self._read(SETUP, pause_ms)
        clock_s, _, interval_s = unpack_from(">IIH", setup, 36) if setup else (0, 0, 0)
        self._interval_s = interval_s or USUAL_INTERVAL_S
        return clock_s

    def _read(self, request: "tuple[int, int, int]", pause_ms: int = 0) -> "Generator[None, None, Any]":
        """The registers' bytes, which last until the next request; None if the unit refuses three times."""
        function, _, count = request
        window, asked, refusals = self.window, 0, 0
        if not pause_ms:
            asked = 1
            self._send(request)
        while refusals < 3:
            size = yield from self.packet(REPLY_MS if asked else pause_ms)
            if not size:
                asked += 1
                self._send(
                    request if asked % 3 else SETUP
                )  # reading holding register 0 wakes a sleeping unit
                if asked > 3:
                    self.frame.problem = (
                        "no answer at address %d; check it, the baud rate and the parity" % (self.start[0])
                    )
                continue
            if asked > 3:
                self.frame.problem = ""
            if window[1] == function | REFUSED and window[2] not in COME_BACK_LATER:
                refusals += 1
                if refusals < 3:
                    self._send(request)
            elif window[1] == INPUT and window[2] == 2 * HEAD:
                before, head = self._head, bytes(self.view[3 : size - 2])
                self._head = head if any(head[4:8]) else None
                if count == HEAD:
                    return head
                if self._head != before:
                    raise Superseded
            elif window[1] == function and window[2] == 2 * count:
                return self.view[3 : size - 2]
        return None

    def _send(self, request: "tuple[int, int, int]") -> None:
        if not self._pending:
            sleep_ms(GAP_MS)  # Modbus ends a frame by 3.5 characters of silence
        data = self.start + pack(">BHH", *request)
        self.write(data + pack("<H", crc16(data)))

    def size_at(self, at: int) -> int:
        function, length = self.window[at + 1], self.window[at + 2]
        if function & ~REFUSED not in (HOLDING, INPUT):
            return 0
        return 5 if function & REFUSED else 5 + length

    def is_sound(self, packet: memoryview) -> bool:
        return not crc16(packet)
