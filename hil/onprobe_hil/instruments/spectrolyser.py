"""An s::can spectro::lyser in logging mode, on Modbus RTU."""

import struct
import time
from collections.abc import Callable, Iterable, Sequence

from onprobe_hil.instruments.answering import Answering

CHANNELS = 221  # 200 to 750 nm
REQUEST_BYTES = 8
HEAD, SPECTRUM = 512, 522


def modbus_frame(body: bytes) -> bytes:
    """With its checksum."""
    remainder = 0xFFFF
    for bit in (byte >> place & 1 for byte in body for place in range(8)):
        remainder = remainder >> 1 ^ 0xA001 * (remainder & 1 ^ bit)
    return body + remainder.to_bytes(2, "little")


class Spectrolyser(Answering):
    """Measures the next of `scans` (Abs/m from 200 nm on) once the last has been read and its time seen twice
    more. It ends after the last. With no `scans` it measures only at `measure`, and does not end.

    `inputs` and `holdings` are its registers, two bytes each.
    """

    def __init__(
        self,
        scans: Iterable[Sequence[float]] | None = None,
        serial: str = "13230001",
        address: int = 4,
        interval_s: int = 1800,
        clock: Callable[[], float] = time.time,
    ) -> None:
        super().__init__()
        self.address, self.clock = address, clock
        self.inputs, self.holdings = bytearray(2 * 4628), bytearray(2 * 24)
        struct.pack_into(
            ">3H20s8s10xH", self.inputs, 0, 0x108, 0x96C3, 0x101, b"spectro::lyser", serial.encode(), 6
        )
        struct.pack_into(">H", self.holdings, 2 * 22, interval_s)
        self._scans = None if scans is None else iter(scans)
        self._count = 0
        self._looks: int | None = 0  # at the time, before the next measurement; None until it has been read

    def measure(self, scan: Sequence[float], block: int = 0) -> None:
        """Block 1 holds the spectrum that is compensated for turbidity."""
        self._count, self._looks = self._count + 1, None
        floats = struct.pack(f">{len(scan)}f", *scan).ljust(4 * CHANNELS, b"\xff")
        head = struct.pack(">3I4H", 0x40000000, int(self.clock()), self._count, 1, block, 50, 0)
        start = 2 * HEAD * (1 + block)
        self.inputs[start : start + len(head + floats)] = head + floats

    def take(self) -> bytes | None:
        while len(self.heard) >= REQUEST_BYTES:
            request = self.heard[:REQUEST_BYTES]
            if request[0] == self.address and modbus_frame(request[:-2]) == request:
                self.heard = self.heard[REQUEST_BYTES:]
                return self.answer(*struct.unpack(">xBHH2x", request))
            self.heard = self.heard[1:]
        return None

    def answer(self, function: int, first: int, count: int) -> bytes:
        if function == 4:
            self._follow(first, first + count)
        struct.pack_into(">3I", self.holdings, 2 * 16, 0x40000000, int(self.clock()), 0)
        registers = {3: self.holdings, 4: self.inputs}.get(function, b"")
        data = registers[2 * first : 2 * (first + count)]
        if len(data) != 2 * count or not 1 <= count <= 125:
            return modbus_frame(bytes([self.address, function | 0x80, 2 if registers else 1]))
        return b"" if self.ended else modbus_frame(bytes([self.address, function, len(data)]) + data)

    def _follow(self, first: int, end: int) -> None:
        if end == SPECTRUM + 2 * CHANNELS:
            self._looks = 2
        elif first == HEAD and self._looks:
            self._looks -= 1
        elif first == HEAD and self._looks == 0 and self._scans:
            scan = next(self._scans, None)
            self.ended = scan is None
            if scan is not None:
                self.measure(scan)
