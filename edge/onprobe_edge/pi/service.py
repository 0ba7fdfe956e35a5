"""The service on a Raspberry Pi, or any computer. A bundle's main.py calls `main`."""

import argparse
import os
import runpy
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from functools import partial
from typing import Any

from onprobe_edge.instruments import driver_class
from onprobe_edge.pi import ports
from onprobe_edge.pi.clock import Clock
from onprobe_edge.service import CONFIG, Service, read_config


def main(folder: str) -> None:
    parser = argparse.ArgumentParser(description=f"Measure as {CONFIG} says.")
    parser.add_argument("--port", help="the instrument's port")
    parser.add_argument("--count", type=int, help="stop after this many readings")
    arguments = parser.parse_args()
    if arguments.count is not None and arguments.count < 1:
        parser.error("--count must be at least 1")
    os.chdir(folder)
    with ExitStack() as held:
        try:
            config = read_config(CONFIG)
            if arguments.port:
                config["port"]["name"] = arguments.port
            held.enter_context(exclusive(folder))
            service = held.enter_context(closing(Service(config, sys.modules[__name__], "table.opt")))
        except (OSError, ValueError, KeyError, TypeError) as error:
            parser.exit(2, f"onprobe: cannot start: {type(error).__name__}: {error}\n")
        _watchdog.address = os.environ.get("NOTIFY_SOCKET", "")
        with stoppable():
            service.run(arguments.count)
    sys.exit(not service.running)


@contextmanager
def exclusive(folder: str) -> Iterator[None]:
    """One service to a folder. The system lets go of the lock however this process ends."""
    if sys.platform == "win32":
        import msvcrt

        handle = os.open(os.path.join(folder, "lock"), os.O_CREAT | os.O_RDWR)
        lock = partial(msvcrt.locking, handle, msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        handle = os.open(folder, os.O_RDONLY)
        lock = partial(fcntl.flock, handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    try:
        try:
            lock()
        except (BlockingIOError, PermissionError):
            raise ValueError(
                f"another service is using {folder}; stop it, or choose another folder"
            ) from None
        except OSError:  # some network file systems have no locks
            complain(f"{folder} cannot be locked; see that no other service uses it")
        yield
    finally:
        os.close(handle)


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
clock_trusted = Clock().trusted


def complain(text: str) -> None:
    with suppress(OSError, ValueError):
        if ports.takes_more(sys.stderr):
            # In one piece, or the thread that writes the readings may put one in the middle of it.
            sys.stderr.write(f"onprobe: {text}\n")
            sys.stderr.flush()


def driver(name: str) -> Any:
    return runpy.run_path(name)["Driver"] if name.endswith(".py") else driver_class(name)


def seconds() -> int:
    return int(time.time())


def set_clock(seconds: int) -> None:
    raise ValueError("its clock belongs to the operating system")


def open_port(port: dict[str, Any], for_instrument: bool = False) -> Any:
    if port["name"] == "console":
        return ports.open_console()
    return ports.open_serial(port) if for_instrument else ports.Port(port)


def close_port(stream: Any) -> None:
    """Or a pin."""
    if hasattr(stream, "close"):
        with suppress(OSError):
            stream.close()


def waiting(stream: Any) -> int:
    return int(stream.in_waiting)


def idle(most_ms: int, stream: Any, parts: list[Any]) -> None:
    streams = [stream, *(part.stream for part in parts if part.poll and part.port)]
    ports.wait_for_bytes([each for each in streams if each], most_ms / 1000)


def output_pin(name: int | str, level: int) -> Any:
    try:
        import gpiozero
    except ModuleNotFoundError:
        raise ValueError(
            "a pin needs gpiozero; install python3-gpiozero, or with pip 'onprobe[pins]'"
        ) from None

    class Pin(gpiozero.OutputDevice):
        def __call__(self, level: int) -> None:
            self.value = level

    try:
        return Pin(name, initial_value=bool(level))
    except Exception as error:  # each of its backends has errors of its own
        raise ValueError(f"cannot use pin {name}: {error}") from error
