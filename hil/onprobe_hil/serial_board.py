"""A real board on a serial port, driven through mpremote."""

import io
import secrets
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from pathlib import PurePosixPath
from typing import Any

from tqdm import tqdm

from onprobe_hil import repl_scripts as scripts
from onprobe_hil.board import Board
from onprobe_hil.errors import BoardError, BoardTimeout, Unavailable

CONNECT_S = 10.0
ATTEMPT_S = 1.0
QUIET_S = 0.05
CHUNK_BYTES = 512
# These are programs on a computer: they have no main.py to restart, and a soft reset may end them.
DESKTOP_PLATFORMS = ("linux", "darwin", "win32")


class _Line:
    """A serial port on which every wait ends at `deadline`. Some of mpremote's own have no end."""

    def __init__(self, port: Any) -> None:
        self.port, self.deadline, self._received = port, 0.0, bytearray()

    def read(self, count: int) -> bytes:
        while len(self._received) < count:
            self._check()
            self._received += self.port.read(max(1, self.port.in_waiting))
        data = bytes(self._received[:count])
        del self._received[:count]
        return data

    def write(self, data: bytes) -> None:
        self.port.write(data)

    def inWaiting(self) -> int:
        self._check()
        return len(self._received) + int(self.port.in_waiting)

    def drain(self) -> None:
        self._received.clear()
        while self.port.read(max(1, self.port.in_waiting)):
            self._check()

    def _check(self) -> None:
        if time.monotonic() > self.deadline:
            raise TimeoutError


class SerialBoard(Board):
    """It works in a scratch folder, which goes when it is closed, so that what the board holds stays as it is.

    The program that the board was running is stopped, and started again at the end.
    `answer`, if set, gets each printed line that starts with "?", and may give bytes for the board's input.
    """

    def __init__(self, port: str) -> None:
        try:
            from mpremote.transport import TransportError
            from mpremote.transport_serial import SerialTransport
        except ImportError:
            raise Unavailable("mpremote is not installed; run: pip install 'onprobe[hil]'") from None
        try:
            self._transport = SerialTransport(port, timeout=QUIET_S)
        except (TransportError, ValueError):
            raise Unavailable(cannot_open(port)) from None
        self.port = port
        self.answer: Callable[[bytes], bytes | None] | None = None
        self._failures = (TransportError, OSError)
        self._transport.serial.write_timeout = CONNECT_S
        self._line = self._transport.serial = _Line(self._transport.serial)
        self._transport.is_pty = True  # so that it blocks in read() instead of sleeping between polls
        self._in_step = self._has_scratch = self.has_watchdog = self._restarts = False
        try:
            self._connect(CONNECT_S)
        except BaseException:
            self._release()
            raise

    @property
    def description(self) -> str:
        facts = self.facts
        what = "unix port" if facts.platform in DESKTOP_PLATFORMS else f"on {facts.machine or facts.platform}"
        ulab = f" with ulab {facts.ulab}" if facts.ulab else ""
        free_kb = (facts.free_bytes or 0) // 1024
        return f"{facts.interpreter} {what}{ulab}, {facts.engine} engine, {free_kb} KB heap free (at {self.port})"

    def identify(self) -> None:
        platform, needs_reset = self.run(scripts.NEEDS_RESET).split()[-2:]
        self.has_watchdog = self.run(scripts.HAS_WATCHDOG).split()[-1] == "True"
        # A reset frees the memory of main.py, which does not start again in the raw REPL. It also mounts
        # the flash, if it was the board's start-up that Ctrl-C cut short.
        if platform not in DESKTOP_PLATFORMS and needs_reset == "True":
            self._restarts = True
        self._reset(self._restarts)
        super().identify()

    def free_heap(self) -> None:
        """Leave the heap as it is at power-on, and go back to the scratch folder if that is where we were."""
        in_scratch = self.run("print(_scratch in sys.path)\n_forget()\nos.chdir(_home)").split()[-1] == "True"
        self._reset(self.facts.platform not in DESKTOP_PLATFORMS)
        self.run(scripts.HELPERS + scripts.ENTER_SCRATCH * in_scratch + "gc.collect()")

    def restart_when_closed(self) -> None:
        """For a board that has only now got a main.py."""
        self._restarts = self.facts.platform not in DESKTOP_PLATFORMS

    def install(self, files: dict[str, bytes]) -> None:
        try:
            self.run(scripts.HELPERS + "_forget()\nos.chdir(_home)\n_remove(_scratch)\nos.mkdir(_scratch)")
        except BoardError as error:
            if "OSError" not in error.traceback:
                raise
            raise Unavailable(
                f"the board at {self.port} has no file system that can be written "
                f"({error.traceback.splitlines()[-1]}); format or mount one"
            ) from None
        self._has_scratch = True
        self.run(scripts.ENTER_SCRATCH)
        for name, data in tqdm(files.items(), "Copying the runtime", unit="file", leave=False, disable=None):
            self.put(name, data)

    def close(self) -> None:
        try:
            with suppress(BoardError, Unavailable, OSError):  # the failure that led here says more
                if not self._in_step:
                    self._line.write(b"\r")  # fails at once if the board is unplugged
                    self._connect(2 * ATTEMPT_S)
                if self._has_scratch:
                    self.run(scripts.HELPERS + "_forget()\nos.chdir(_home)\n_remove(_scratch)")
                self._transport.exit_raw_repl()
                if self._restarts:
                    self._line.write(b"\x04")
        finally:
            self._release()

    def _reset(self, softly: bool) -> None:
        if softly:
            with self._talking(CONNECT_S):
                self._transport.enter_raw_repl(soft_reset=True)
        if self.has_watchdog:
            self.run(scripts.FEED_WATCHDOG)

    def _put(self, path: PurePosixPath, data: bytes) -> None:
        name = str(path)
        folders = [str(folder) for folder in reversed(path.parents[:-1])]
        try:
            self.run(f"[_exists(name) or os.mkdir(name) for name in {folders}]\n_file = open({name!r}, 'wb')")
            for start in range(0, len(data), CHUNK_BYTES):
                # Amid garbage, what lasts is scattered over the heap, and leaves no gap as large as a table.
                self.run(f"_file.write({data[start : start + CHUNK_BYTES]!r})\ngc.collect()")
            checksum = self.run(f"_file.close()\nprint(_checksum({name!r}))")
        except BoardError as error:
            if "OSError" not in error.traceback:
                raise
            with suppress(BoardError):
                self.run("_file.close()")
            reason = error.traceback.splitlines()[-1]
            raise BoardError(f"cannot write {name} on the board ({reason}); is its flash full?") from None
        if checksum.split()[-1:] != [str(zlib.crc32(data))]:
            raise BoardError(f"{name} was damaged on its way to the board; check the cable and the flash")

    def _run(self, code: str, timeout_s: float) -> tuple[bytes, bytes]:
        with self._talking(timeout_s):
            return self._execute(code)

    @contextmanager
    def _talking(self, timeout_s: float) -> Iterator[None]:
        if not self._in_step:
            raise BoardError("the board's last answer is incomplete; open it afresh")
        self._in_step = False
        try:
            with self._within(timeout_s):
                yield
        except TimeoutError:
            raise BoardTimeout(f"the board at {self.port} did not finish within {timeout_s:g} s") from None
        except self._failures as error:
            raise BoardError(f"the link to the board at {self.port} failed: {error}") from None
        self._in_step = True

    def _execute(self, code: str) -> tuple[bytes, bytes]:
        printed, line = bytearray(), bytearray()

        def consume(byte: bytes) -> None:
            line.extend(byte)
            if byte == b"\n":
                if not (self.answer and line.startswith(b"?")):
                    printed.extend(line)
                elif reply := self.answer(bytes(line[1:])):
                    self._line.write(reply)
                line.clear()

        _, traceback = self._transport.exec_raw(code or "pass", timeout=None, data_consumer=consume)
        return bytes(printed + line[:-1]), traceback

    def _connect(self, timeout_s: float) -> None:
        """Many boards reset when their port opens, and are deaf while they start."""
        give_up = time.monotonic() + timeout_s
        while time.monotonic() < give_up:
            token = secrets.token_hex(8)  # no earlier answer can hold it
            with suppress(*self._failures), self._within(ATTEMPT_S):
                self._line.write(b"\r\x03\x03")
                self._line.drain()
                self._transport.use_raw_paste = True
                self._transport.enter_raw_repl(soft_reset=False)
                if self._execute(f"print({token!r} * 2)")[0].strip() == 2 * token.encode():
                    self._in_step = True
                    return
            time.sleep(QUIET_S)
        raise Unavailable(
            f"no MicroPython answered at {self.port} within {timeout_s:g} s. Check that this is the board's "
            "port and not the instrument's, that it runs MicroPython, and that its program allows Ctrl-C"
        )

    @contextmanager
    def _within(self, timeout_s: float) -> Iterator[None]:
        self._line.deadline = time.monotonic() + timeout_s
        with redirect_stdout(io.StringIO()):  # mpremote prints what it did not expect
            yield

    def _release(self) -> None:
        self._transport.serial = self._line.port
        with suppress(OSError):  # it lowers RTS and DTR in the order that resets no board
            self._transport.close()
        self._line.port.close()


def cannot_open(port: str) -> str:
    from serial.tools.list_ports import comports

    ports = ", ".join(sorted(found.device for found in comports())) or "none"
    return (
        f"cannot open the port {port}. Check its name, that no other program holds it, and that you may use "
        f"it (on Linux, the group dialout). The serial ports here: {ports}"
    )
