"""A bundle on the virtual Pico, with a streaming instrument and a host that keep to its emulated time."""

import json
import math
import tempfile
from contextlib import ExitStack
from pathlib import Path
from unittest import mock

import onprobe
from onprobe.data.probe_log import read_log
from onprobe.probes import remote
from onprobe.probes.bundling import bundle
from onprobe_hil import VirtualPico

UART = 1
AHEAD_S = 0.5


class PowerCut(Exception):
    pass


class Rig(ExitStack):
    """The instrument repeats `frames`, one every `period_s` or else back to back.

    `ends_s` is when each frame has arrived, and `published` holds each reading with the time of its line.
    At `cut_s` the power goes, or with `cut_in_write` within the next write to flash.
    """

    def __init__(self, table, frames=(), baud=115200, period_s=0.0, seed=0, **options):
        super().__init__()
        self.folder = Path(self.enter_context(tempfile.TemporaryDirectory()))
        bundle(table, self.folder / "bundle", onprobe.ServiceOptions(format="json", **options), "pico")
        self.pico = self.enter_context(VirtualPico(self.folder / "bundle", seed=seed))
        self.enter_context(mock.patch.object(remote, "time", self))
        self._frames, self._baud, self._period_s = frames, baud, period_s
        self.ends_s, self.published, self.complaints = [], [], []
        self.cut_s, self.cut_in_write = math.inf, None
        self._due_s, self._line, self._unread = 0.0, b"", b""
        self.probe = _Remote(self)

    def run(self, seconds):
        """It returns early when the board prints."""
        pico = self.pico
        while self._frames and self._due_s < pico.time_s + AHEAD_S:
            frame = self._frames[len(self.ends_s) % len(self._frames)]
            pico.send(UART, frame, at_s=self._due_s, baud=self._baud)
            self.ends_s.append(self._due_s + 10 * len(frame) / self._baud)
            self._due_s = max(self._due_s + self._period_s, self.ends_s[-1])
        is_due, seen = pico.time_s >= self.cut_s, len(pico.events)
        if not is_due:
            pico.run(min(seconds, AHEAD_S, self.cut_s - pico.time_s), until=["console"])
        elif self.cut_in_write:
            pico.run(min(seconds, AHEAD_S), until=["console", "flash"])
            if is_due := [event.source for event in pico.events[seen:] if event.kind == "flash"]:
                pico.run(self.cut_in_write * (0.045 if is_due[0] == "erase" else 0.0004))
        self._hear(pico.take("console"))
        if is_due:
            pico.cut_power()
            self.cut_s, self._line = math.inf, b""
            raise PowerCut

    def run_until(self, condition, most_s):
        deadline_s = self.pico.time_s + most_s
        while not condition():
            if self.pico.time_s > deadline_s:
                raise SystemExit(f"nothing came for {most_s} s: {self.complaints[-3:]} {self.mishaps()}")
            self.run(AHEAD_S)

    def sleep(self, seconds):
        end_s = self.pico.time_s + seconds
        while (left_s := end_s - self.pico.time_s) > 1e-6:
            self.run(left_s)

    def logged(self):
        """The readings that the flash holds now."""
        with tempfile.TemporaryDirectory() as folder:
            for name, data in self.pico.files().items():
                if name.startswith("log/"):
                    Path(folder, Path(name).name).write_bytes(data)
            return read_log(Path(folder))

    def mishaps(self):
        """Resets that were no power cut, and crashes."""
        return [
            e for e in self.pico.events if e.kind == "halt" or (e.kind == "reset" and e.source != "power")
        ]

    def _hear(self, data):
        *lines, self._line = (self._line + data).split(b"\n")
        self._unread = self._unread[-4096:] + data
        for line in lines:
            if line.startswith(b"{"):
                self.published.append(json.loads(line) | {"at_s": self.pico.time_s})
            elif line.startswith((b"#", b"Traceback")):
                self.complaints.append(line.decode().strip())

    # To the host's end of the link, this is the module `time` and the serial port.
    in_waiting = 0

    def monotonic(self):
        return self.pico.time_s

    def write(self, data):
        self.pico.send("console", data)

    def read(self, _):
        self.run(0.05)
        data, self._unread = self._unread, b""
        return data


class _Remote(remote.Remote):
    def __init__(self, rig):
        self._rig = rig
        super().__init__("emulated")

    def _open(self):
        return self._rig
