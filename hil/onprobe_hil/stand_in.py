"""Stand-in spectrometers, and the links that carry their bytes to a board."""

import os
import select
import threading
from base64 import b64decode, b64encode
from contextlib import suppress
from typing import Protocol

from onprobe_hil.errors import Unavailable

POLL_S = 0.02


class StandIn(Protocol):
    """An instrument, as its serial line shows it."""

    def read(self, most: int) -> bytes | None:
        """Its next bytes, without waiting: None if it has none just now, and b"" once it has ended."""

    def write(self, data: bytes) -> None:
        """Take bytes from the probe."""


class Recording:
    """Sends recorded bytes as fast as they are taken, and ignores commands."""

    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def read(self, most: int) -> bytes:
        self._at += most
        return self._data[self._at - most : self._at]

    def write(self, data: bytes) -> None:
        pass


class Link:
    """`stream` is the expression that opens the board's end, and `sent` counts the bytes so far."""

    stream: str
    sent = 0

    def start(self) -> None:
        """The board has opened its end."""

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

    def end_if_spent(self) -> None:
        # Hanging up throws away whatever is still unread.
        if not (
            self._closed.is_set() or self._sender.is_alive() or select.select([self._far], [], [], POLL_S)[0]
        ):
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
