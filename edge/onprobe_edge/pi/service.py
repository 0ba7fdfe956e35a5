"""The service on a Raspberry Pi, or any computer. A bundle's main.py calls `main`."""

import argparse
import os
import runpy
import select
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import serial

from onprobe_edge.instruments import driver_class
from onprobe_edge.service import CONFIG, Service, read_config

WRITE_TIMEOUT_S = 1.0


def main(folder: str) -> None:
    parser = argparse.ArgumentParser(description=f"Measure as {CONFIG} says.")
    parser.add_argument("--port", help="the instrument's port")
    parser.add_argument("--count", type=int, help="stop after this many readings")
    arguments = parser.parse_args()
    if arguments.count is not None and arguments.count < 1:
        parser.error("--count must be at least 1")
    os.chdir(folder)
    try:
        config = read_config(CONFIG)
        if arguments.port:
            config["port"]["name"] = arguments.port
        service = Service(config, sys.modules[__name__], "table.opt")
    except (OSError, ValueError, KeyError, TypeError) as error:
        parser.exit(2, f"onprobe: cannot start: {type(error).__name__}: {error}\n")
    _watchdog.address = os.environ.get("NOTIFY_SOCKET", "")
    with stoppable():
        service.run(arguments.count)
    service.close()
    sys.exit(not service.running)


@contextmanager
def stoppable() -> Iterator[None]:
    """SIGINT and SIGTERM end the block quietly, even in a job that a script has started with SIGINT ignored."""
    stops = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
    before = {each: signal.signal(each, signal.default_int_handler) for each in stops}
    try:
        with suppress(KeyboardInterrupt):
            yield
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)


class _Watchdog:
    """systemd's, if `address` is set. It restarts a service that stops reporting."""

    address, due = "", 0.0

    def feed(self) -> None:
        if self.address and time.monotonic() >= self.due:
            self.due = time.monotonic() + 1
            with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as notice:
                notice.setblocking(False)
                notice.sendto(
                    b"WATCHDOG=1", "\0" + self.address[1:] if self.address[0] == "@" else self.address
                )


_watchdog = _Watchdog()
feed = _watchdog.feed


def complain(text: str) -> None:
    with suppress(OSError, ValueError):
        print("onprobe:", text, file=sys.stderr, flush=True)


def driver(name: str) -> Any:
    return runpy.run_path(name)["Driver"] if name.endswith(".py") else driver_class(name)


def set_clock(seconds: int) -> None:
    raise ValueError("its clock belongs to the operating system")


def open_port(port: dict[str, Any], for_instrument: bool = False) -> Any:
    if port["name"] == "console":
        return Console()
    return serial.Serial(
        port["name"],
        port["baud"],
        parity=port.get("parity", "N"),
        stopbits=port.get("stop", 1),
        timeout=0,
        write_timeout=WRITE_TIMEOUT_S,
        exclusive=True,
    )


def close_port(stream: Any) -> None:
    if isinstance(stream, serial.Serial):
        with suppress(OSError):
            stream.close()


def waiting(stream: Any) -> int:
    return int(stream.in_waiting)


class Console:
    def write(self, data: bytes) -> None:
        """A reader that has stopped reading loses lines; it does not hold the probe up."""
        try:
            ready = select.select([], [sys.stdout], [], WRITE_TIMEOUT_S)[1]
        except (OSError, ValueError):  # Windows, or a stream that is not a file
            ready = [sys.stdout]
        if not ready:
            raise TimeoutError("nothing reads the standard output")
        sys.stdout.write(data.decode())
        sys.stdout.flush()
