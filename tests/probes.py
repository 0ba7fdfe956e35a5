"""A probe as a process that can be killed: a Pi's bundle on CPython, or a board's files on MicroPython."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import onprobe
from onprobe.probes.bundling import board_files, bundle
from onprobe_hil.modules import runtime_files
from onprobe_hil.virtual import unix_command
from replays import as_lines, simulated, table
from runtimes import lacking, need
from services import DEVICE, Pty

ROWS = simulated(50, seed=5).values
PATIENCE_S = 60
# umqtt.simple has no package that pip can install. `make install` fetches one that holds a copy of it.
UMQTT_COPY = Path(sys.prefix, "micropython", "umqtt.py")


def umqtt():
    """The file that ONPROBE_UMQTT names; or else the copy, without its changes for other runtimes."""
    if path := os.environ.get("ONPROBE_UMQTT"):
        return {"umqtt/simple.py": Path(path).read_bytes()}
    if not UMQTT_COPY.exists():
        lacking("umqtt is not installed; run: make install")
    source = UMQTT_COPY.read_bytes().replace(b".encode()", b"")
    return {"umqtt/simple.py": source.replace(b'self.sock.makefile("rwb", 0)', b"self.sock")}


class Probe:
    """It reads `lines` from `feed`. `prelude` is code that a board runs first."""

    def __init__(self, runtime, folder, prelude="", heap_kb=192, **options):
        self.folder, self.instrument, self.fed = folder, Pty(), 0
        self._batch = 5 if runtime == "cpython" else 1  # a board drops what comes while it writes its log
        if runtime == "cpython":
            bundle(table(), folder, onprobe.ServiceOptions(port=self.instrument.path, **options))
            self._command = [sys.executable, "main.py"]
            return
        need("micropython")
        options = onprobe.ServiceOptions(port="1", link="none", watchdog_s=0, **options)
        config = options.config(table(), on_board=True)
        files = runtime_files(None, ulab=False) | board_files(config, None) | {"table.opt": table().data}
        files |= {"pty_machine.py": (DEVICE / "pty_machine.py").read_bytes()} | (
            umqtt() if options.mqtt else {}
        )
        for path, data in files.items():
            (folder / path).parent.mkdir(parents=True, exist_ok=True)
            (folder / path).write_bytes(data)
        (folder / "uart1").symlink_to(self.instrument.path)
        code = f"import pty_machine\n{prelude}\nimport main"
        self._command = [*unix_command(), "-X", f"heapsize={heap_kb}K", "-c", code]

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *_):
        self.stop(signal.SIGKILL)
        self.instrument.close()
        print(self._last_words())  # pytest shows it with any failure

    def start(self):
        """Returns with the first reading. What comes before the port is open gets lost."""
        before = len(self.readings)
        with (self.folder / "printed").open("ab") as printed:
            self._process = subprocess.Popen(
                self._command, cwd=self.folder, stdin=subprocess.PIPE, stdout=printed, stderr=printed
            )
        self._measure(before + 1, 1, again_s=0.5)

    def stop(self, how=signal.SIGINT):
        self._process.send_signal(how)
        self._process.wait(30)
        self._process.stdin.close()

    def feed(self, count):
        """Returns when it has measured so many more."""
        for done in range(0, count, self._batch):
            batch = min(self._batch, count - done)
            self._measure(len(self.readings) + batch, batch, again_s=2)

    @property
    def printed(self):
        path = self.folder / "printed"
        return path.read_text("utf-8") if path.exists() else ""

    @property
    def readings(self):
        return [line for line in self.printed.split("\n")[:-1] if line[:1].isdigit() or line[:1] == "{"]

    def _measure(self, wanted, lines, again_s):
        """Send so many lines, and then another in every `again_s` until the probe has `wanted` readings."""
        began = sent = time.monotonic()
        unsent = b"".join(self._line() for _ in range(lines))
        while len(self.readings) < wanted:
            now = time.monotonic()
            assert self._process.poll() is None, f"the probe has ended. {self._last_words()}"
            assert now - began < PATIENCE_S, f"the probe gives no reading. {self._last_words()}"
            if not unsent and now - sent > again_s:
                unsent, sent = self._line(), now
            with suppress(BlockingIOError):
                unsent = unsent[os.write(self.instrument.near, unsent) :]
            time.sleep(0.005)

    def _line(self):
        self.fed += 1
        return as_lines(ROWS[(self.fed - 1) % len(ROWS)][None])

    def _last_words(self):
        return "It last printed:\n" + self.printed[-2000:]
