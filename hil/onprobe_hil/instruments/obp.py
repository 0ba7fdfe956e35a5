"""An Ocean STS on a serial line."""

import hashlib
import struct
from collections.abc import Callable, Iterable, Sequence

from onprobe_hil.instruments.answering import Answering

REQUEST_BYTES = 64
REPLY, ACK, ACK_WANTED, NACK = 1, 2, 4, 8


def obp_message(
    kind: int, data: bytes = b"", *, tag: int = 0, flags: int = REPLY, error: int = 0, md5: bool = False
) -> bytes:
    immediate, payload = (data, b"") if len(data) <= 16 else (b"", data)
    fields = (0x1100, flags, error, kind, tag, md5, len(immediate), immediate, len(payload) + 20)
    body = b"\xc1\xc0" + struct.pack("<HHHII6xBB16sI", *fields) + payload
    return (
        body + (hashlib.md5(body, usedforsecurity=False).digest() if md5 else bytes(16)) + b"\xc5\xc4\xc3\xc2"
    )


class Sts(Answering):
    """`scene(exposure_ms)` gives 1024 counts, or None once the unit is to end.

    The first spectrum after a change of exposure is still taken at the old one.
    Without `md5` it refuses requests that have a checksum. Its corrected spectrum lacks `offset` counts.
    """

    def __init__(
        self,
        scene: Callable[[float], Iterable[float] | None],
        polynomial: Sequence[float],
        serial: str = "S00001",
        md5: bool = True,
    ) -> None:
        super().__init__()
        self.scene, self.polynomial, self.serial, self.md5 = scene, polynomial, serial, md5
        self.exposure_ms = self._running_ms = 10.0
        self.offset = 0

    def take(self) -> bytes | None:
        while len(self.heard) >= REQUEST_BYTES:
            request = self.heard[:REQUEST_BYTES]
            if request.startswith(b"\xc1\xc0") and request.endswith(b"\xc5\xc4\xc3\xc2"):
                self.heard = self.heard[REQUEST_BYTES:]
                return self.answer(request)
            self.heard = self.heard[1:]
        return None

    def answer(self, request: bytes) -> bytes:
        flags, kind, tag, signed, length = struct.unpack_from("<4xH2xII6xBB", request)
        argument, error, data = request[24 : 24 + length], 0, b""
        if signed and not self.md5:
            error, signed = 8, 0
        elif signed and hashlib.md5(request[:44], usedforsecurity=False).digest() != request[44:60]:
            error = 3
        elif kind == 0x100:
            data = self.serial.encode()
        elif kind == 0x180100:
            data = bytes([len(self.polynomial)])
        elif kind == 0x180101 and length == 1 and argument[0] < len(self.polynomial):
            data = struct.pack("<f", self.polynomial[argument[0]])
        elif kind == 0x110010 and length == 4:
            self.exposure_ms = int.from_bytes(argument, "little") / 1000
            return obp_message(kind, tag=tag, flags=REPLY | ACK, md5=signed) if flags & ACK_WANTED else b""
        elif kind in (0x101000, 0x101100):
            counts, self._running_ms = self.scene(self._running_ms), self.exposure_ms
            if counts is None:
                self.ended = True
                return b""
            offset = self.offset if kind == 0x101000 else 0
            data = struct.pack("<1024H", *(min(max(round(count) - offset, 0), 16383) for count in counts))
        else:
            error = 2
        return obp_message(
            kind, data, tag=tag, flags=REPLY | NACK if error else REPLY, error=error, md5=signed
        )
