"""The virtual Pico's console and UARTs as serial ports, for programs that know nothing of the emulator."""

import os
import select
import shutil
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from onprobe_hil.errors import BoardError, Unavailable

CONSOLE, UARTS = "console", (0, 1)
SLICE_S = 0.02
BACKLOG_BYTES = 4096  # beyond which a program that writes to a UART has to wait, as with a real adapter
KEPT_EVENTS = 100_000


class _Port:
    """A pseudo-terminal under a name that stays when it is replaced."""

    def __init__(self, path: Path) -> None:
        import tty

        self.path, self.unsent = path, b""
        self.near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self.near, False)
        path.unlink(missing_ok=True)
        path.symlink_to(os.ttyname(self._far))

    def write(self, data: bytes) -> None:
        self.unsent = (self.unsent + data)[-BACKLOG_BYTES:]  # more is lost only if nobody listens
        with suppress(BlockingIOError):
            self.unsent = self.unsent and self.unsent[os.write(self.near, self.unsent) :]

    def close(self) -> None:
        self.path.unlink(missing_ok=True)
        os.close(self.near)
        os.close(self._far)


class Ports:
    """`console`, `uart0` and `uart1` are their paths. The board never runs faster than the computer's clock.

    As on a real board, the console goes away at a reset, and comes back under the same name.
    """

    def __init__(self, pico: Any, folder: str | os.PathLike[str] | None = None) -> None:
        if not hasattr(os, "openpty"):
            raise Unavailable(
                "this system has no pseudo-terminals, which the virtual Pico's ports are; use WSL"
            )
        self._pico, self._temporary = pico, folder is None
        self._folder = Path(folder or tempfile.mkdtemp(prefix="onprobe-pico-")).absolute()
        paths = [self._folder / name for name in (CONSOLE, "uart0", "uart1")]
        if taken := [path for path in paths if path.exists()]:
            raise Unavailable(f"{taken[0]} is there already; choose another folder for the ports")
        self._folder.mkdir(parents=True, exist_ok=True)
        self.console, self.uart0, self.uart1 = map(str, paths)
        self._ports = dict(zip((CONSOLE, *UARTS), map(_Port, paths), strict=True))
        self._closing = threading.Event()
        self._runner = threading.Thread(target=self._run, daemon=True)

    def __enter__(self) -> Self:
        self._runner.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()
        self._runner.join()
        for port in self._ports.values():
            port.close()
        if self._temporary:
            shutil.rmtree(self._folder, ignore_errors=True)

    @property
    def running(self) -> bool:
        return self._runner.is_alive()

    def _run(self) -> None:
        pico, seen = self._pico, len(self._pico.events)
        with suppress(BoardError):  # the emulator has stopped, which its next user is told
            while not self._closing.is_set():
                began_s, emulated_s = time.monotonic(), pico.time_s
                pico.run(SLICE_S, until=[CONSOLE, "reset"])
                for name, port in self._ports.items():
                    port.write(pico.take(name))
                fresh = pico.events[seen:]
                if any(event.kind == "reset" for event in fresh):
                    self._ports[CONSOLE].close()
                    self._ports[CONSOLE] = _Port(Path(self.console))
                surplus = max(0, seen - KEPT_EVENTS)
                del pico.events[:surplus]
                seen += len(fresh) - surplus
                self._listen(pico.time_s - emulated_s - (time.monotonic() - began_s))

    def _listen(self, ahead_s: float) -> None:
        """Pass on what programs have written. Only the console is answered without waiting for the clock."""
        select.select([self._ports[CONSOLE].near], [], [], max(0, ahead_s))
        for name, port in self._ports.items():
            if isinstance(name, str) or self._pico.unsent[name] < BACKLOG_BYTES:
                with suppress(BlockingIOError):
                    self._pico.send(name, os.read(port.near, BACKLOG_BYTES))
