"""For the tests of the service: serial lines, a probe in this process, and one on MicroPython."""

import ast
import csv
import io
import os
import select
import shutil
import struct
import threading
import time
import tty
from contextlib import contextmanager, suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import onprobe
import onprobe_hil
from onprobe_edge.pi import service as pi
from onprobe_edge.service import Service
from onprobe_edge.service.modbus import crc16
from onprobe_hil.modules import compiled, inlined
from onprobe_shared import link
from replays import RECIPE, as_lines, calibration, simulated, table
from runtimes import need

DEVICE = Path(__file__).parent / "edge" / "service" / "device"
ROWS = simulated(8, seed=5).values
LINE = as_lines(ROWS[:1])


@cache
def table_for(serial):
    return onprobe.compile(replace(calibration(1), serial=serial))


@cache
def table_named(name):
    spectra = simulated()
    named = replace(spectra, properties={name: spectra.properties["y"]})
    return onprobe.compile(onprobe.train(named, name, {"model": {"kind": "pls", "components": 3}}))


@cache
def table_in(unit, factor=1):
    """As `table()`, but with its target in another unit."""
    spectra = simulated()
    scaled = replace(spectra, properties={"y": factor * spectra.numbers("y")})
    return onprobe.compile(onprobe.train(scaled, "y", RECIPE, unit=unit))


def until(condition, timeout_s=30):
    deadline = time.monotonic() + timeout_s
    while not (found := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return found


class Pty:
    """A serial line. A program opens `path`, and the test has the other end."""

    def __init__(self):
        self.near, self._far = os.openpty()
        tty.setraw(self._far)
        os.set_blocking(self.near, False)
        self.path = os.ttyname(self._far)

    def close(self):
        os.close(self.near)
        os.close(self._far)


@contextmanager
def _working(work, *lines):
    done = threading.Event()
    worker = threading.Thread(target=work, args=(done,), daemon=True)
    worker.start()
    try:
        yield
    finally:
        done.set()
        worker.join()
        for line in lines:
            line.close()


@contextmanager
def streaming(data=LINE, every_s=0.02):
    """The port of a stand-in instrument that sends `data` again and again."""
    line = Pty()

    def send(done):
        while not done.wait(every_s):
            with suppress(BlockingIOError):
                os.write(line.near, data)

    with _working(send, line):
        yield line.path


@contextmanager
def cable(spoil=lambda data: data):
    """Two ports that are wired together."""
    one, other = Pty(), Pty()

    def carry(done):
        while not done.is_set():
            for end in select.select([one.near, other.near], [], [], 0.02)[0]:
                with suppress(BlockingIOError):
                    os.write(one.near + other.near - end, spoil(os.read(end, 4096)))

    with _working(carry, one, other):
        yield one.path, other.path


@contextmanager
def serving(folder, model=None, **options):
    """The service as a Pi runs it, in a thread."""
    model = model or table()
    model.save(folder / "table.opt")
    config = onprobe.ServiceOptions(**{"output": "none"} | options).config(model, on_board=False)
    service = Service(config | {"folder": str(folder)}, pi, str(folder / "table.opt"))

    def work(done):
        while not done.is_set():
            service.step()

    with _working(work, service):
        yield service


class Wire:
    """A port in memory: the test appends to `waiting`, and finds in `sent` what the probe wrote."""

    def __init__(self):
        self.waiting, self.sent, self.error = bytearray(), bytearray(), None

    def read(self, most):
        self._check()
        data = bytes(self.waiting[:most])
        del self.waiting[:most]
        return data

    def readinto(self, buffer):
        data = self.read(len(buffer))
        buffer[: len(data)] = data
        return len(data) or None

    def write(self, data):
        self._check()
        self.sent += data

    def take(self):
        sent, self.sent = bytes(self.sent), bytearray()
        return sent

    def _check(self):
        if self.error:
            raise self.error


class Bench:
    """The service on wires in memory, with a clock that the test moves. The ports are named after their roles.

    `clock` is the Unix time at the start. Without it, the time is this computer's.
    """

    def __init__(self, folder, monkeypatch, model=None, clock=None, **options):
        self.now_ms, self.complaints, self.feeds = 0, [], 0
        self.wires = {name: Wire() for name in ("instrument", "console", "modbus", "link")}
        self.instrument, self.console, self.modbus, self.link = self.wires.values()
        self.clock, self.clock_known, self.pins = clock, None, []
        for module in ("service", "instruments"):
            monkeypatch.setattr(f"onprobe_edge.{module}.ticks_ms", lambda: self.now_ms)
            monkeypatch.setattr(f"onprobe_edge.{module}.sleep_ms", lambda duration_ms: None)
        model = model or table()
        self.path = str(folder / "table.opt")
        model.save(self.path)
        options = onprobe.ServiceOptions(port="instrument", **options)
        self.config = options.config(model, on_board=False) | {"folder": str(folder)}
        self.system = SimpleNamespace(
            open_port=self._open,
            close_port=lambda stream: None,
            waiting=lambda stream: len(stream.waiting),
            feed=lambda: setattr(self, "feeds", self.feeds + 1),
            complain=self.complaints.append,
            driver=pi.driver,
            set_clock=pi.set_clock,
            seconds=lambda: pi.seconds() if self.clock is None else self.clock + self.now_ms // 1000,
            clock_trusted=lambda: self.clock_known,
            idle=lambda most_ms, stream, parts: None,
            output_pin=lambda name, level: lambda level: self.pins.append((self.now_ms, name, level)),
        )
        self.restart()

    def restart(self, table=None):
        self.service = Service(self.config, self.system, table or self.path)
        self.service.step()

    def advance(self, duration_ms=0, data=b""):
        """Let time pass, and then have the instrument send `data`."""
        self.now_ms += duration_ms
        self.service.step()
        self.instrument.waiting += data
        for _ in range(2 + len(data) // 100):
            self.service.step()

    def rows(self):
        return list(csv.DictReader(io.StringIO(self.console.sent.decode(), newline="")))

    def flags(self):
        return [row["flags"] for row in self.rows()]

    def registers(self):
        """Over Modbus: the status, the troubles, the reading's age, and its value if it is good."""
        request = bytes([1, 3, 0, 0, 0, 18])
        self.modbus.waiting += request + struct.pack("<H", crc16(request))
        self.service.step()
        self.now_ms += 10
        self.service.step()
        return SimpleNamespace(
            **dict(
                zip(
                    ("status", "troubles", "age_s", "value"),
                    struct.unpack(">2x2H14xI8xf", self.modbus.take()[3:-2]),
                    strict=True,
                )
            )
        )

    def _open(self, port, for_instrument=False):
        wire = self.wires[port["name"]]
        wire._check()
        wire.waiting.clear()
        return wire


class Host:
    """The other end of a Bench's link."""

    def __init__(self, probe):
        self.probe, self.key, self.said = probe, bytes.fromhex(probe.config["key"]), []

    def send(self, line):
        self.said.append(line)
        self.probe.link.waiting += line
        self.probe.advance()
        return link.decode(self.key, self.probe.link.take())

    def ask(self, kind, payload=b""):
        now = self.send(link.encode(self.key, link.STATUS, 0, bytes(8), bytes(8), b""))
        return self.send(link.encode(self.key, kind, now.counter + 1, os.urandom(8), now.challenge, payload))

    def update(self, data, force=False):
        reply = self.ask(link.BEGIN, data[:16])
        if reply.kind == link.DONE:
            for at in range(0, len(data), link.CHUNK_BYTES):
                self.ask(link.WRITE, struct.pack("<I", at) + data[at : at + link.CHUNK_BYTES])
            reply = self.ask(link.COMMIT, data[12:16] + bytes([force]))
        return reply

    @property
    def table(self):
        return self.probe.service.table.id


def on_micropython(script, call, files, heap_kb=4096, timeout_s=120, log_to=None):
    """What `call` gives, of a script in device/, on a board that has the stand-in `machine` and these files.

    What the board then holds of its slots and its state is put back in `files`, for its next life.
    Its log is copied into the folder `log_to`.
    """
    need("micropython")
    with onprobe_hil.open_board("micropython", heap_kb=heap_kb) as board:
        for name in ("stand_in_machine", script):
            # Compiling drops assert statements, so the scripts do not use them.
            source = inlined((DEVICE / f"{name}.py").read_bytes())
            assert b"assert " not in source
            board.put(f"{name}.mpy", compiled(source, f"{name}.py", None))
        board.install(files)
        printed = board.run(f"import stand_in_machine, {script}\nprint(repr({script}.{call}))", timeout_s)
        for path in board._folder.glob("s*.op[ts]"):
            files[path.name] = path.read_bytes()
        if log_to:
            shutil.copytree(board._folder / "log", log_to / "log")
    return ast.literal_eval(printed.splitlines()[-1])
