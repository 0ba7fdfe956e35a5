"""A stand-in for a data logger that reads SDI-12 sensors."""

import re
import time
from typing import TYPE_CHECKING, Self

from onprobe_hil.errors import BoardError, BoardTimeout

if TYPE_CHECKING:
    from onprobe_hil.pico.virtual_pico import VirtualPico

CHARACTER_S = 10 / 1200
LONGEST_REPLY_S = 0.8
VALUE = re.compile(r"[+-](?:\d+\.?\d*|\.\d+)")


def crc_of(text: str) -> str:
    """Bit by bit, as the standard gives it."""
    crc = 0
    for character in text.encode():
        crc ^= character
        for _ in range(8):
            crc = crc >> 1 ^ 0xA001 if crc & 1 else crc >> 1
    return "".join(chr(0x40 | crc >> shift & 0x3F) for shift in (12, 6, 0))


class Sdi12Recorder:
    """Asks a sensor at a serial port, or at a UART of a virtual Pico, which it then runs. It never asks twice.

    On a virtual Pico, `delays_s` has the emulated time from the end of each command to the start of its reply.
    """

    def __init__(
        self, port: "str | VirtualPico", uart: int = 0, timeout_s: float = 2 * LONGEST_REPLY_S
    ) -> None:
        self._line = _Serial(port) if isinstance(port, str) else _Emulated(port, uart)
        self._timeout_s, self._heard = timeout_s, b""
        self.delays_s: list[float] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._line.close()

    def ask(self, command: str, timeout_s: float | None = None) -> str | None:
        """The reply without its CR LF, or None for silence."""
        self._line.send(command.encode())
        self._heard = b""
        reply = self.listen(timeout_s or self._timeout_s)
        if reply is not None and isinstance(self._line, _Emulated):
            self.delays_s.append(self._line.delay_s())
        return reply and reply.removeprefix(command)  # which a shared wire echoes

    def listen(self, timeout_s: float) -> str | None:
        """The next line, such as a service request."""
        deadline_s = self._line.now_s() + timeout_s
        while b"\r\n" not in self._heard:
            if (left_s := deadline_s - self._line.now_s()) <= 1e-6:
                return None
            self._heard += self._line.receive(left_s)
        line, _, self._heard = self._heard.partition(b"\r\n")
        return line.decode("ascii", "replace").lstrip("\0")

    def measure(self, command: str = "0M!") -> list[float]:
        """Send a command such as 0M!, 0MC1! or 0C!, wait as the sensor says, and fetch its values."""
        address, concurrent = command[0], command[1] == "C"
        promise = self._answer(command)
        if not re.fullmatch(rf"{address}\d{{{4 + concurrent}}}", promise):
            raise BoardError(f"the reply to {command} is {promise!r}")
        wait_s, count = int(promise[1:4]), int(promise[4:])
        if wait_s and (request := self.listen(wait_s)) not in (None, None if concurrent else address):
            raise BoardError(f"after {command} the sensor sent {request!r}")
        values: list[float] = []
        for page in range(10):
            if len(values) >= count:
                break
            values += self.values(f"{address}D{page}!", command[2] == "C", 75 if concurrent else 35)
        if len(values) != count:
            raise BoardError(f"{command} promised {count} values, and the sensor gave {len(values)}")
        return values

    def values(self, command: str, crc: bool = False, longest: int = 75) -> list[float]:
        """The values in the reply to a command such as 0D0! or 0R0!, whose form is checked."""
        reply = self._answer(command)
        text = reply[:-3] if crc else reply
        if crc and reply != text + crc_of(text):
            raise BoardError(f"the reply to {command} has a wrong CRC: {reply!r}")
        found = VALUE.findall(text)
        sound = all(sum(map(str.isdigit, each)) <= 7 for each in found) and len(text) <= 1 + longest
        if text != command[0] + "".join(found) or not sound:
            raise BoardError(f"the reply to {command} is {reply!r}")
        return [float(each) for each in found]

    def _answer(self, command: str) -> str:
        if (reply := self.ask(command)) is None:
            raise BoardTimeout(f"no sensor answers {command}")
        return reply


class _Serial:
    now_s = staticmethod(time.monotonic)

    def __init__(self, name: str) -> None:
        from onprobe_edge.pi.sdi12_line import open_wire

        self._port = open_wire(name, 0.02)

    def send(self, command: bytes) -> None:
        self._port.break_condition = True
        time.sleep(0.012)
        self._port.break_condition = False
        time.sleep(CHARACTER_S)
        self._port.reset_input_buffer()
        self._port.write(command)

    def receive(self, most_s: float) -> bytes:
        return bytes(self._port.read(self._port.in_waiting or 1))

    def close(self) -> None:
        self._port.close()


class _Emulated:
    """The emulator's wire sends a break wherever one is needed."""

    def __init__(self, pico: "VirtualPico", uart: int) -> None:
        self._pico, self._uart, self._first_event = pico, uart, 0

    def now_s(self) -> float:
        return self._pico.time_s

    def send(self, command: bytes) -> None:
        self._pico.take(self._uart)
        self._first_event = len(self._pico.events)
        self._pico.send(self._uart, command)

    def receive(self, most_s: float) -> bytes:
        self._pico.run(most_s, until=["uart"])
        return self._pico.take(self._uart)

    def delay_s(self) -> float:
        events = [event for event in self._pico.events[self._first_event :] if event.source == self._uart]
        asked_s = next((event.time_s for event in events if event.kind == "command"), float("nan"))
        return next(event.time_s for event in events if event.kind == "uart") - CHARACTER_S - asked_s

    def close(self) -> None:
        """The Pico is its owner's to close."""
