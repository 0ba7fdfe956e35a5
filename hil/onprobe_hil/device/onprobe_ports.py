"""What takes the place of the instrument's UART on a board under test. Each reads as machine.UART does."""

import sys
import time
from binascii import a2b_base64, b2a_base64, hexlify, unhexlify

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# As base64, this fits the 256 bytes in which the smallest consoles keep their input.
TUNNEL_BYTES = 180


def open_pty(path: str) -> "Any":
    if sys.implementation.name == "cpython":
        import serial

        return serial.Serial(path)
    return NodePty(path) if sys.platform == "webassembly" else UnixPty(path)


def _decode_into(buffer: "Any", text: str, decode: "Any") -> "int | None":
    """`text` is empty if nothing has come, and "." once the line is closed."""
    if text == ".":
        return 0
    data = decode(text)
    buffer[: len(data)] = data
    return len(data) or None


class UnixPty:
    def __init__(self, path: str) -> None:
        import select

        self._file = open(path, "r+b")  # noqa: SIM115  (see close)
        self._poll = select.poll()
        self._poll.register(self._file, select.POLLIN)
        self.write, self.close = self._file.write, self._file.close

    def readinto(self, buffer: "Any") -> "int | None":
        return self._file.readinto(buffer) if self._poll.poll(5) else None


class NodePty:
    def __init__(self, path: str) -> None:
        import host_port

        self._host, self._port = host_port, host_port.open(path)

    def readinto(self, buffer: "Any") -> "int | None":
        return _decode_into(buffer, self._host.read(self._port, len(buffer)), unhexlify)

    def write(self, data: bytes) -> None:
        self._host.write(self._port, hexlify(data).decode())

    def close(self) -> None:
        self._host.close(self._port)


class Uart:
    """The virtual Pico's. Unlike a real one it can end, once it is closed and empty."""

    def __init__(self, number: int, baud: int) -> None:
        import machine

        self._uart, self._open = machine.UART(number, baud or 115200, rxbuf=1024), True
        self.write, self.init = self._uart.write, self._uart.init

    def readinto(self, buffer: "Any") -> "int | None":
        if self._open and not self._uart.any():
            time.sleep(0.01)
        count = min(len(buffer), self._uart.any())
        return self._uart.readinto(buffer, count) if count else None if self._open else 0

    def close(self) -> None:
        self._open = False


class Tunnel:
    """Asks the host for the instrument's bytes over the console, so that one cable is enough."""

    def readinto(self, buffer: "Any") -> "int | None":
        print("?read %d" % min(len(buffer), TUNNEL_BYTES))
        return _decode_into(buffer, sys.stdin.readline().strip(), a2b_base64)

    def write(self, data: bytes) -> None:
        print("?write", b2a_base64(data).decode().strip())

    def close(self) -> None:
        pass
