"""Serial ports and the standard output, such that no reader can hold the probe up."""

import os
import queue
import select
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import serial

from onprobe_edge.service import FULL

WRITE_TIMEOUT_S = 1.0
PARTING_S = 2.0  # at the end, for a reader that takes nothing more
PORT_BACKLOG, CONSOLE_BACKLOG = 4096, 65536  # bytes that may wait beyond what the system holds


def open_serial(
    port: dict[str, Any], write_timeout_s: float | None = WRITE_TIMEOUT_S, dtr_first: bool = False
) -> serial.Serial:
    # A pseudo-terminal has no parity, and Linux refuses to set it twice.
    is_virtual = os.path.realpath(port["name"]).startswith("/dev/pts/")
    try:
        stream = serial.Serial(
            None,
            port["baud"],
            parity="N" if is_virtual else port.get("parity", "N"),
            stopbits=port.get("stop", 1),
            timeout=0,
            write_timeout=write_timeout_s,
            exclusive=True,
        )
        stream.port, stream.dtr, stream.rts = port["name"], not dtr_first, not dtr_first
        stream.open()
        if dtr_first:  # Windows may raise RTS before DTR, which resets an ESP32 board
            stream.dtr = True
            stream.rts = True
        return stream
    except Exception as error:
        if type(error).__module__ == "termios":
            raise OSError(*error.args) from error
        raise


class Outbox:
    """A thread does the writing. What would exceed the backlog is dropped whole, and an error comes one write late."""

    def __init__(self, send: Callable[[bytes], object], backlog: int) -> None:
        self._send, self._backlog = send, backlog
        self._queue: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._given = self._sent = 0
        self._error: Exception | None = None
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def write(self, data: bytes) -> None:
        if self._error:
            raise self._error
        if self._given - self._sent > self._backlog:
            raise BlockingIOError(FULL, "it is not read fast enough, so lines are dropped")
        if data:
            self._given += len(data)
            self._queue.put(data)

    def close(self) -> None:
        self._queue.put(b"")
        sent = -1
        while self._thread.is_alive() and sent != self._sent:
            sent = self._sent
            self._thread.join(PARTING_S)

    def _work(self) -> None:
        try:
            while data := self._queue.get():
                self._send(data)
                self._sent += len(data)
        except Exception as error:  # noqa: BLE001  (the next write raises it)
            self._error = error


class Port(Outbox):
    """A serial port of the output, Modbus or the link."""

    def __init__(self, port: dict[str, Any]) -> None:
        self.serial = open_serial(port, None)
        self.read, self.fileno = self.serial.read, self.serial.fileno
        super().__init__(self.serial.write, PORT_BACKLOG)

    def close(self) -> None:
        super().close()
        with suppress(Exception):
            if self._thread.is_alive():
                self.serial.cancel_write()
                self.serial.reset_output_buffer()  # or closing would wait for it
        self.serial.close()


def open_console() -> Any:
    """It has a file of its own: a thread that is stuck in `sys.stdout` would stop Python from ending."""
    try:
        sys.stdout.flush()
        encoding, console = sys.stdout.encoding, sys.__stdout__
        if not console or sys.stdout is not console:
            return _Redirected()
        file = open(console.fileno(), "wb", buffering=0, closefd=False)  # noqa: SIM115
    except (AttributeError, ValueError):
        raise OSError("there is no standard output") from None

    def send(data: bytes) -> None:
        data = data.decode().encode(encoding, "backslashreplace")
        while data:
            count = file.write(data)
            data = data[count or 0 :]
            if not count:  # somebody has made it non-blocking
                time.sleep(0.05)

    return Outbox(send, CONSOLE_BACKLOG)


class _Redirected:
    """A program that runs the service within itself has put something else in the standard output's place."""

    def write(self, data: bytes) -> None:
        if not takes_more(sys.stdout):
            raise BlockingIOError(FULL, "it is not read fast enough, so lines are dropped")
        sys.stdout.write(data.decode())
        sys.stdout.flush()


def takes_more(stream: Any) -> bool:
    try:
        return bool(select.select([], [stream], [], 0)[1])
    except (OSError, ValueError, TypeError):  # Windows, or a stream that is not a file
        return True


def wait_for_bytes(streams: list[Any], most_s: float) -> None:
    time.sleep(0.001)  # a port that has hung up is always ready
    try:
        select.select(streams, [], [], most_s - 0.001)
    except (OSError, ValueError, TypeError):  # Windows cannot wait for a serial port
        time.sleep(min(most_s, 0.004))
