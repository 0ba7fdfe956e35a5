"""The latest reading, served to a data logger over Modbus RTU. docs/guides/service.md has the register map."""

from struct import pack, unpack_from

from onprobe_edge.service import Entry
from onprobe_shared.flags import UNUSABLE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.service import Service

MAP_VERSION = 1
GOOD, DOUBTFUL, NO_VALUE, NO_READING = range(4)
TROUBLES = ("instrument", "table", "log", "output", "link", "clock", "sdi12", "broker")  # from bit 0 up
LONGEST_FRAME = 256
FORGET_MS = 100  # far more than the standard's gap, because USB adapters deliver a frame in pieces
NAN = b"\x7f\xc0\0\0"


def crc16(data: bytes) -> int:
    """Zero for a frame that ends in its own checksum."""
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return crc


class Part:
    name = "modbus"
    publish = None

    def __init__(self, service: "Service", settings: "dict[str, Any]") -> None:
        self._service, self.port, self._address = service, settings, settings["address"]
        self.stream: "Any" = None
        self._gap_ms = 3 + 38500 // settings["baud"]  # 3.5 characters, on a clock that counts whole ms
        self._heard, self._heard_ms, self._judged = b"", 0, True

    def poll(self) -> bool:
        """Only a request that is the last thing on the line is answered: the client has given up on others."""
        now_ms = self._service.now_ms
        data = self.stream.read(LONGEST_FRAME)
        if data:
            self._heard, self._heard_ms, self._judged = (self._heard + data)[-LONGEST_FRAME:], now_ms, False
        elif not self._judged and now_ms - self._heard_ms >= self._gap_ms:
            self._judged = True
            request = self._request()
            if request:
                self._heard = b""
                reply = request[:1] + self._answer(request)
                self.stream.write(reply + pack("<H", crc16(reply)))
        elif now_ms - self._heard_ms >= FORGET_MS:
            self._heard = b""
        return bool(self._heard)

    def _request(self) -> "bytes | None":
        """A read is 8 bytes, and is found after any noise. Another function must be all that was heard."""
        heard = self._heard
        for frame in (heard[-8:], heard):
            if len(frame) < 4 or frame[0] != self._address or crc16(frame):
                continue
            # A two-wire adapter may echo our own replies, which have an odd length or the top bit set.
            if len(frame) == 8 if frame[1] in (3, 4) else frame[1] < 0x80:
                return frame
        return None

    def _answer(self, request: bytes) -> bytes:
        function = request[1]
        if function not in (3, 4):
            return bytes((function | 0x80, 1))
        start, count = unpack_from(">HH", request, 2)
        if not 1 <= count <= 125:
            return bytes((function | 0x80, 3))
        registers, end = self._registers(), start + count
        # Half of a 32-bit number is refused: its other half could come from the next reading.
        if 2 * end > len(registers) or (start > 4 and start % 2) or (end > 4 and end % 2):
            return bytes((function | 0x80, 2))
        return bytes((function, 2 * count)) + registers[2 * start : 2 * end]

    def _registers(self) -> bytes:
        """All from one reading. That is never stale: the loop replaces it with a fault before it polls."""
        service = self._service
        table, entry = service.table, service.latest
        targets = len(table.targets) if table else 1
        age_s = (service.now_ms - service.latest_ms) // 1000
        if not entry:
            entry = Entry(service.number, 0, int(table.id, 16) if table else 0, 0, [None] * (2 + 3 * targets))
            status = NO_READING
        else:
            status = NO_VALUE if entry.flags & UNUSABLE else DOUBTFUL if entry.flags else GOOD
        number, _, table_id, bits, numbers = entry
        troubles = sum(1 << bit for bit, name in enumerate(TROUBLES) if name in service.troubles)
        floats = [NAN if each is None else pack(">f", each) for each in numbers]
        data = pack(">4H4I", MAP_VERSION, status, troubles, targets, bits, number, table_id, age_s)
        data += floats[0] + floats[1]
        for at in range(2, len(floats), 3):
            data += (floats[at] if status == GOOD else NAN) + b"".join(floats[at : at + 3])
        return data
