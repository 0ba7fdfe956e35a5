"""The Ocean Binary Protocol, as the STS speaks it on a serial line.

The driver asks for the unit's wavelength polynomial, and then for one spectrum each time it is read.
"""

import hashlib
from struct import pack, unpack_from

from onprobe_edge.instruments import ticks_diff, ticks_ms
from onprobe_edge.instruments._numbers import read_words
from onprobe_edge.instruments._optics import Optics
from onprobe_edge.instruments._window import Windowed
from onprobe_shared.flags import BAD_FRAME, WRONG_SERIAL

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any

    from onprobe_edge.instruments import Frame

START, FOOTER, VERSION = b"\xc1\xc0", b"\xc5\xc4\xc3\xc2", 0x1100
HEADER = "<2sHHHII6sBB16sI"
HEADER_BYTES, TRAILER_BYTES = 44, 20
SERIAL, EXPOSURE, COEFFICIENTS, COEFFICIENT = 0x100, 0x110010, 0x180100, 0x180101
RAW_SPECTRUM, CORRECTED_SPECTRUM = 0x101100, 0x101000
ACK_WANTED, REFUSED = 4, 0x18  # a NACK or a hardware fault
UNKNOWN_CHECKSUM, DEFERRED = 8, 255
PATIENCE_MS = 1000  # of silence beyond the exposure, after which a request is sent again
STALE_MS = 5000


def md5(data: "Any") -> bytes:
    if hasattr(hashlib, "md5"):
        return hashlib.md5(data).digest()
    from onprobe_edge.instruments._md5 import digest

    return digest(data)


class Refusal(Exception):
    """A reply that is damaged, or says no."""


class Driver(Windowed):
    BAUD = 9600
    ASKS = True
    rest_ms = 200
    PIXELS = 1024
    FIRST_PIXEL = 0
    FULL_SCALE = 16383
    SETTINGS = (("exposure_ms", float), ("checksum", bool), ("corrected", bool))
    WINDOW_BYTES = HEADER_BYTES + 2 * PIXELS + TRAILER_BYTES

    def __init__(
        self,
        *arguments: "Any",
        exposure_ms: "float | None" = None,
        checksum: bool = True,
        corrected: bool = False,
        **settings: "Any",
    ) -> None:
        """`checksum` asks for MD5, if the unit has it. A reply that carries one is always checked.

        `corrected` asks for the spectrum that the maker's library takes over USB, in place of the raw one.
        """
        super().__init__(*arguments, **settings)
        self.exposure_ms = _checked(exposure_ms)
        self.optics = Optics(self, asks=True)
        self._signing = checksum
        self._spectrum = CORRECTED_SPECTRUM if corrected else RAW_SPECTRUM
        self._answered = 0  # the tag of the last spectrum
        self._refused_ms: "Any" = None
        self._forget_unit()

    def set_exposure(self, exposure_ms: float) -> None:
        """The next frame is taken at this exposure. A dark or a reference must then be taken again."""
        self.exposure_ms = self.optics.exposure_ms = _checked(exposure_ms)
        self._exposed, self._decoding = False, None
        if self.averager:
            self.averager.reset()

    def restart(self) -> None:
        super().restart()
        self._forget_unit()

    def _forget_unit(self) -> None:
        self._known = self._exposed = self._signed = self._stale = False
        self._spent = 0  # bytes of the last message, which stay in the window while they are read

    def decode(self, frame: "Frame") -> "Generator[None, None, int]":
        if self._refused_ms is not None and not 0 <= ticks_diff(ticks_ms(), self._refused_ms) < STALE_MS:
            self._answered = self._next_tag()  # its reply may have come after all, and is old by now
        self._refused_ms = None
        try:
            if not self._known and self.table.description.get("serial"):
                serial = bytes((yield from self._ask(SERIAL))).split(b"\0")[0]
                if self.is_other_unit("".join(chr(byte) for byte in serial if 32 < byte < 127)):
                    return WRONG_SERIAL
            if not self._known and not self.optics.polynomial_given:
                yield from self._learn_wavelengths()
            self._known = True
            if self.exposure_ms and not self._exposed:
                yield from self._ask(EXPOSURE, self._microseconds())
                self._exposed = True
            counts = yield from self._ask(self._spectrum)
            while self._stale:  # it was begun before the exposure changed
                self._stale = False
                counts = yield from self._ask(self._spectrum)
            whole = len(counts) == 2 * self.PIXELS
            if whole:
                read_words(counts, 0, "<", frame.spectrum)
            if not whole or max(frame.spectrum) > self.FULL_SCALE:
                raise Refusal("the reply is not a spectrum of %d 14-bit pixels" % self.PIXELS)
        except Refusal as refusal:
            frame.problem, self._refused_ms = str(refusal), ticks_ms()
            return BAD_FRAME
        return 0

    def _learn_wavelengths(self) -> "Generator[None, None, None]":
        count, coefficients = (yield from self._ask(COEFFICIENTS)), []
        if len(count) != 1 or not 2 <= count[0] <= 8:
            raise Refusal("the unit holds no wavelength polynomial; give the setting wavelengths")
        for index in range(count[0]):
            value = yield from self._ask(COEFFICIENT, bytes([index]))
            if len(value) != 4:
                raise Refusal("a wavelength coefficient is not a float")
            coefficients.append(unpack_from("<f", value)[0])
        try:
            self.optics.place_polynomial(coefficients)
        except ValueError as error:
            raise Refusal(str(error))

    def _microseconds(self) -> bytes:
        return pack("<I", round(1000 * (self.exposure_ms or 0)))

    def _next_tag(self) -> int:
        return self._answered % 0xFFFF + 1

    def _ask(self, kind: int, argument: bytes = b"") -> "Generator[None, None, Any]":
        """The data of the reply, which last until the next request. Replies to other requests are passed over."""
        tag = self._next_tag() if kind == self._spectrum else 0x10000 + sum(argument)
        self._send(kind, tag, argument)
        while True:
            size = yield from self._message(kind, tag, argument)
            _, _, flags, error, about, echo, _, _, short, _, _ = unpack_from(HEADER, self.window)
            self._spent = size
            if error == UNKNOWN_CHECKSUM and self._signing:
                self._signing = False
                self._send(kind, tag, argument)
                continue
            self._stale = self._stale or about == EXPOSURE
            # A request that was sent twice is answered twice. A unit may also leave the tag at zero.
            awaited = not echo or (echo != self._answered if kind == self._spectrum else echo == tag)
            if about != kind or not awaited or error == DEFERRED:
                self._begun = False
                continue
            if kind == self._spectrum:
                self._answered = echo
            if error or flags & REFUSED:
                raise Refusal("the unit refused request 0x%x with error %d" % (kind, error))
            self._begun = False
            return self.view[24 : 24 + short] if short else self.view[HEADER_BYTES : size - TRAILER_BYTES]

    def _send(self, kind: int, tag: int, argument: bytes) -> None:
        flags, signing = ACK_WANTED if kind == EXPOSURE else 0, int(self._signing)
        fields = (START, VERSION, flags, 0, kind, tag, b"", signing, len(argument), argument, TRAILER_BYTES)
        header = pack(HEADER, *fields)
        self.write(header + (md5(header) if signing else bytes(16)) + FOOTER)

    def _message(self, kind: int, tag: int, argument: bytes) -> "Generator[None, None, int]":
        """Bring a sound message to the start of the window, and give its size."""
        window, size = self.window, 0
        self.drop(self._spent)
        self._spent = 0
        while not size or self.filled < size:
            if not size:
                start = window.find(START, 0, self.filled)
                self.drop(start if start >= 0 else self.filled - 1)
                if start >= 0 and self.filled >= HEADER_BYTES:
                    size = self._declared_size()
                    self._begun = bool(size)
                    self.drop(0 if size else 1)
                    continue
            heard_ms = ticks_ms()
            while not self._pending:
                yield
                if not self._pending and ticks_diff(ticks_ms(), heard_ms) > PATIENCE_MS + (
                    self.exposure_ms or 0
                ):
                    heard_ms = ticks_ms()
                    if (
                        kind == self._spectrum and self.exposure_ms
                    ):  # a unit that has restarted has forgotten it
                        self._send(EXPOSURE, 0, self._microseconds())
                    self._send(kind, tag, argument)
            yield from self.more()
            # A long reply that was cut would otherwise swallow a great many short ones.
            if size and self.filled < size and window.find(FOOTER + START, 0, self.filled) >= 0:
                break
        end = size - TRAILER_BYTES
        sound = self.filled >= size and bytes(self.view[size - 4 : size]) == FOOTER
        if sound and (window[22] or self._signed):
            sound = md5(self.view[:end]) == bytes(self.view[end : end + 16])
            self._signed = self._signed or (sound and self._signing)
        # What was cut at the right place, and ends with the next message's footer, has that header inside it.
        following = window.find(START + bytes(window[2:4]), 1, min(size, self.filled))
        if not sound or HEADER_BYTES <= following < end:
            self._spent = following if following > 0 else min(size, self.filled) - 3
            raise Refusal("a reply was damaged")
        return size

    def _declared_size(self) -> int:
        """0 unless the window starts with a possible header."""
        _, version, _, _, _, _, _, signed, short, _, rest = unpack_from(HEADER, self.window)
        possible = version >> 12 == 1 and signed <= 1 and short <= 16
        return (
            HEADER_BYTES + rest
            if possible and TRAILER_BYTES <= rest <= len(self.window) - HEADER_BYTES
            else 0
        )


def _checked(exposure_ms: "float | None") -> "float | None":
    if exposure_ms is not None and not 0.01 <= exposure_ms <= 85000:
        raise ValueError("the exposure must lie from 0.01 to 85000 ms, not %g" % exposure_ms)
    return exposure_ms
