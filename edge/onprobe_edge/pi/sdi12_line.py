"""The SDI-12 wire on a Pi or any computer. A thread answers, so that a reply does not wait for the loop."""

import sys
import threading
import time
from contextlib import suppress
from typing import Any

import serial

from onprobe_edge.instruments import ticks_ms
from onprobe_edge.service.sdi12.responder import Responder

BAUD = 1200
LISTEN_S = 0.05
TURN_S = 0.007  # the recorder drives the wire for up to 7.5 ms after its command
SWITCH_S = 0.001  # by default, Python would let the loop keep the thread waiting for 5 ms at each call


class Line:
    def __init__(self, responder: Responder, port: dict[str, Any], system: Any) -> None:
        self._responder, self._closing = responder, False
        self._error: Exception | None = None
        self._port = open_wire(port["name"], LISTEN_S)
        sys.setswitchinterval(min(SWITCH_S, sys.getswitchinterval()))
        self._thread = threading.Thread(target=self._serve, daemon=True)
        self._thread.start()

    def poll(self) -> None:
        if self._error:
            raise self._error

    def nudge(self) -> None:
        """The thread looks for a result by itself."""

    def close(self) -> None:
        self._closing = True
        self._thread.join()
        with suppress(OSError):
            self._port.close()

    def _serve(self) -> None:
        port, responder = self._port, self._responder
        try:
            while not self._closing:
                heard = port.read(1)
                while heard:
                    for character in heard:
                        responder.hear(character, ticks_ms())
                    if b"!" in heard:
                        time.sleep(TURN_S)
                    heard = not self._closing and port.read(port.in_waiting)
                responder.rest(ticks_ms())
                if reply := bytes(iter(responder.next, 0)):
                    port.write(reply)
        except Exception as error:  # noqa: BLE001  (the loop reports it, and opens the port again)
            self._error = error


def open_wire(name: str, timeout_s: float) -> serial.Serial:
    """At 1200 baud, 7E1. A pseudo-terminal takes that format only along with another rate."""
    port = serial.Serial(name, 2 * BAUD, 7, "E", timeout=timeout_s, write_timeout=1, exclusive=True)
    port.baudrate = BAUD
    if sys.platform == "linux":
        import termios

        with suppress(ValueError):  # an FTDI adapter would hold a command back for 16 ms
            port.set_low_latency_mode(True)
        with suppress(termios.error):  # pyserial leaves parity unchecked
            flags, *others = termios.tcgetattr(port.fd)
            termios.tcsetattr(port.fd, termios.TCSANOW, [flags | termios.INPCK, *others])
    return port
