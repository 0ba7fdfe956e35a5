"""A TI DLP NIRscan Nano on its UART."""

import struct
from collections.abc import Callable, Iterable, Sequence

from onprobe_hil.instruments.answering import Answering

PIECE_BYTES = 510
FAILED = 0x10
FULL_SCALE = 2**23 - 1
SCAN_ERROR = 1


def nirscan_packet(flags: int, command: int, data: bytes = b"") -> bytes:
    body = struct.pack("<BxHH", flags, len(data) + 2, command) + data
    return b"ABCD" + sum(body).to_bytes(4, "little") + body + b"DCBA"


class NirscanNano(Answering):
    """`scene()` gives the intensities at a gain of 1, or None once the unit is to end.

    Until its gain is fixed it chooses 64. A scan takes two questions. While `fails`, a scan sets an error and
    leaves the last spectrum in place.
    """

    def __init__(
        self,
        scene: Callable[[], Iterable[float] | None],
        wavelengths: Sequence[float],
        serial: str = "6100001",
    ) -> None:
        super().__init__()
        self.scene, self.wavelengths, self.serial = scene, wavelengths, serial
        self.active_scan, self.eeprom_writes, self.fails = 0, 0, False
        self.restart()

    def restart(self) -> None:
        self.gain, self.repeats, self.errors, self.hibernates = 64, 6, 0, True
        self._scanning, self._scanned, self._file, self._sent = 0, b"", bytes(4), 0

    def take(self) -> bytes | None:
        start = self.heard.find(b"ABCD")
        end = self.heard.find(b"DCBA", start)
        if start < 0 or end < 0:
            return None
        packet, self.heard = self.heard[start : end + 4], self.heard[end + 4 :]
        if len(packet) < 18:
            return b""
        flags, command = struct.unpack_from("<8xB3xH", packet)
        sound = int.from_bytes(packet[4:8], "little") == sum(packet[8:-4])
        data = (self.tell if flags & 0x80 else self.obey)(command, packet[14:-4]) if sound else None
        return b"" if self.ended else nirscan_packet(flags | FAILED * (data is None), command, data or b"")

    def tell(self, command: int, argument: bytes) -> bytes | None:
        if command == 0x219:
            self._scanning = max(0, self._scanning - 1)
        elif command == 0x2E:  # asking for the size again does not go back
            self._sent += PIECE_BYTES
        return {
            0x233: self.serial.encode().ljust(8, b"\0"),
            0x223: bytes([self.active_scan]),
            0x219: bytes([not self._scanning]),
            0x23A: b"\1",
            0x404: struct.pack("<I16x", self.errors),
            0x2D: struct.pack("<I", len(self._file)) if argument == b"\x08" else b"",
            0x2E: self._file[self._sent - PIECE_BYTES : self._sent],
        }.get(command)

    def obey(self, command: int, argument: bytes) -> bytes | None:
        match command, *argument:
            case (0x405,):
                self.errors = 0
            case 0x30E, hibernates:
                self.hibernates = bool(hibernates)
            case 0x224, number if number < 2:
                self.active_scan, self.eeprom_writes = number, self.eeprom_writes + 1
            case 0x22E, low, high:
                self.repeats = low | high << 8
            case 0x40C, 1, gain:
                self.gain = gain
            case (0x218, 0) if not self._scanning:
                self._scan()
            case (0x239,) if not self._scanning:
                self._file, self._sent = self._scanned or self._file, 0
            case _:
                return None
        return b""

    def _scan(self) -> None:
        self._scanning = 2
        if self.fails:
            self.errors |= SCAN_ERROR
        elif (light := self.scene()) is None:
            self.ended = True
        else:
            counts = (min(round(self.gain * each), FULL_SCALE) for each in light)
            points = [struct.pack("<di", *point) for point in zip(self.wavelengths, counts, strict=True)]
            self._scanned = struct.pack("<i", len(points)) + b"".join(points)
