"""Stand-in spectrometers, and the links that carry their bytes to a board."""

import os
import select
import threading
import time
from base64 import b64decode, b64encode
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from typing import Protocol

from onprobe_hil.errors import Unavailable
from onprobe_hil.wire import Wire

POLL_S = 0.02


class StandIn(Protocol):
    """An instrument, as its serial line shows it."""

    def read(self, most: int) -> bytes | None:
        """Its next bytes, without waiting: None if it has none just now, and b"" once it has ended."""

    def write(self, data: bytes) -> None:
        """Take bytes from the probe."""


class Recording:
    """Sends recorded bytes once they are due, and ignores commands. Time starts at the first `read`.

    At a stall it is silent, and at an unplugging it has ended, until `carry_on`.
    """

    def __init__(self, wire: Wire | bytes, clock: Callable[[], float] = time.monotonic) -> None:
        wire = wire if isinstance(wire, Wire) else Wire(wire)
        self._data, self._arrivals, self._halts = wire.data, deque(wire.arrivals), deque(wire.halts)
        self._clock = clock
        self._started_s: float | None = None
        self._due = 0
        self.place = 0
        self.halt = ""
        self.early = False  # whether it has nothing to give only because the time has not come

    def read(self, most: int) -> bytes | None:
        next_halt = self._halts[0][0] if self._halts else len(self._data)
        if self.place == next_halt:
            self.halt = self._halts[0][1] if self._halts else ""
            return None if self.halt == "stall" else b""
        start, self.place = self.place, min(self.place + most, next_halt, self._arrived())
        self.early = start == self.place
        return self._data[start : self.place] or None

    def write(self, data: bytes) -> None:
        pass

    def carry_on(self, halt: str) -> bool:
        """Get past a halt of this kind, and say whether it stood at one."""
        if self.halt != halt:
            return False
        self._halts.popleft()
        self.halt = ""
        return True

    def _arrived(self) -> int:
        if self._started_s is None:
            self._started_s = self._clock()
        elapsed_s = self._clock() - self._started_s
        while self._arrivals and self._arrivals[0][1] <= elapsed_s:
            self._due = self._arrivals.popleft()[0]
        return self._due if self._arrivals else len(self._data)


class Link:
    """`stream` is the expression that opens the board's end, and `sent` counts the bytes so far."""

    stream: str
    sent = 0

    def start(self) -> None:
        """The board has opened its end."""

    def is_drained(self) -> bool:
        """Whether the board has read all that was sent."""
        return True

    def end_if_spent(self) -> None:
        """The board is between two reads. Hang up if the stand-in has ended and all has been read."""

    def close(self) -> None:
        """Hang up."""


class Pty(Link):
    """A pseudo-terminal, which is a serial port to the program that opens `path`."""

    def __init__(self, stand_in: StandIn) -> None:
        if not hasattr(os, "openpty"):
            raise Unavailable(
                "this system has no pseudo-terminals; replay to a real board with --port, or use WSL"
            )
        import termios
        import tty

        self._stand_in = stand_in
        self._near, self._far = os.openpty()
        tty.setraw(self._far)
        settings = termios.tcgetattr(self._far)
        settings[6][termios.VMIN] = 0  # a read gives what there is; MicroPython would wait for a full buffer
        settings[6][termios.VTIME] = 0
        termios.tcsetattr(self._far, termios.TCSANOW, settings)
        os.set_blocking(self._near, False)
        self.path = os.ttyname(self._far)
        self.stream = f"ports.open_pty({self.path!r})"
        self._closed = threading.Event()
        self._sender = threading.Thread(target=self._send, daemon=True)

    def start(self) -> None:
        self._sender.start()

    def is_drained(self) -> bool:
        return self._closed.is_set() or not select.select([self._far], [], [], POLL_S)[0]

    def end_if_spent(self) -> None:
        # Hanging up throws away whatever is still unread.
        if not self._sender.is_alive() and self.is_drained():
            self.close()

    def close(self) -> None:
        if not self._closed.is_set():
            self._closed.set()
            if self._sender.is_alive():
                self._sender.join(1)
            os.close(self._near)
            os.close(self._far)

    def _send(self) -> None:
        unsent: bytes | None = None
        while not self._closed.is_set() and (unsent := unsent or self._stand_in.read(4096)) != b"":
            readable, writable, _ = select.select([self._near], [self._near] if unsent else [], [], POLL_S)
            with suppress(BlockingIOError):
                if readable:
                    self._stand_in.write(os.read(self._near, 4096))
                if writable and unsent:
                    count = os.write(self._near, unsent)
                    unsent, self.sent = unsent[count:], self.sent + count


class Tunnel(Link):
    """Answers the requests of the Tunnel in device/onprobe_ports.py, on a real board's console."""

    stream = "ports.Tunnel()"

    def __init__(self, stand_in: StandIn) -> None:
        self._stand_in = stand_in

    def answer(self, request: bytes) -> bytes | None:
        verb, _, argument = request.strip().partition(b" ")
        if verb == b"write":
            self._stand_in.write(b64decode(argument))
        if verb != b"read" or not argument.isdigit():
            return None
        data = self._stand_in.read(int(argument))
        self.sent += len(data or b"")
        return (b"." if data == b"" else b64encode(data or b"")) + b"\n"
