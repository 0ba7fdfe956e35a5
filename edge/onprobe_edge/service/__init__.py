"""The loop of a probe: acquire, predict, log, publish. docs/guides/service.md describes it.

`board` and `pi.service` hold what differs between the two. Every other module is loaded only if it is configured.
"""

import json
import os
import time
from collections import namedtuple

from onprobe_edge import load
from onprobe_edge.engine import tidy, unload
from onprobe_edge.instruments import open_instrument, sleep_ms, ticks_diff, ticks_ms
from onprobe_shared import flags as flag

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge import Reading
    from onprobe_edge.instruments import Frame

# `flags` are bits, and `numbers` are T², Q and then each target's value, low and high.
Entry = namedtuple("Entry", ("number", "time", "table", "flags", "numbers"))
# `label` is the place of the target whose value counts `names`, or None.
Heading = namedtuple("Heading", ("targets", "units", "label", "names"))

CONFIG = "probe.json"
CONFIG_VERSION = 1
CLOCK_SET = 1735689600  # 2025. A clock that shows less was never set, and times are then seconds of uptime.
EPOCH = 946684800 if hasattr(time, "gmtime") and time.gmtime(0)[0] == 2000 else 0
RETRY_MS = 1000
QUIET_MS = 200
MOST_MEMORY_ERRORS = 5
CLOCK_SLACK_S = 2
FULL = 11  # EAGAIN: the error of a port that drops what it is given, and is otherwise well


def read_config(path: str) -> "dict[str, Any]":
    with open(path, "rb") as file:
        text = file.read()
    config: "dict[str, Any]" = json.loads(text[max(0, text.find(b"{")) :])  # an editor may add a BOM
    if config.get("version") != CONFIG_VERSION:
        raise ValueError(
            "%s has version %s and this runtime reads version %d"
            % (path, config.get("version"), CONFIG_VERSION)
        )
    return config


def explained(error: BaseException) -> str:
    return "%s: %s" % (type(error).__name__, error)


def heading_of(table: "Any") -> Heading:
    library = table.description.get("library") or {}
    return Heading(table.targets, table.units, library.get("target"), library.get("names"))


def has_updates(folder: str) -> bool:
    return any(
        name.endswith(".ops") or name in ("slot1.opt", "slot2.opt", "slot3.opt")
        for name in os.listdir(folder)
    )


def part_module(name: str) -> "Any":
    tidy()
    return __import__("onprobe_edge.service." + name, None, None, ["Part"])


class Service:
    """`system` is the module `board` or `pi.service`, and `table` a path or any object with Table's interface.

    The pace, `steady` or `cycle`, decides when to measure. A part has `publish(entry)` and `poll()`, and if it
    has a port, `stream`. Neither may wait, and `poll` gives True while it has work in hand. A part's errors
    stop nothing else. Times in ms count from the service's start.
    """

    def __init__(self, config: "dict[str, Any]", system: "Any", table: "Any") -> None:
        self.config, self.system = config, system
        self.table: "Any" = None
        self.instrument: "Any" = None
        self.stream: "Any" = None
        self.inputs: "Any" = None  # the spectrum and the extras of the reading that is being published
        self.latest: "Entry | None" = None
        self.troubles: "dict[str, str]" = {}
        self.parts: "list[Any]" = []
        self.number = self.lost_frames = self.now_ms = self.latest_ms = self.frame_ms = self.rest_ms = 0
        self.doubts = 0  # flags of every reading
        self.origin = self.logged_time = 0  # by the clock: this start, and the last reading before it
        self.running = self.trusted = True
        self.connected = self.requested = False
        self.silent_ms = int(1000 * config["silent_s"])
        self._ticks_ms, self._memory_errors = ticks_ms(), 0
        self._retries_ms: "dict[str, int]" = {}
        self._driver = system.driver(config["instrument"])
        self._pace = part_module("cycle" if config.get("cycle") else "steady").Pace(self)
        # The table is loaded while the heap is still empty, and the code that chooses it then makes way.
        self.slots: "Any" = None
        if isinstance(table, str) and (config.get("link") or has_updates(config["folder"])):
            part_module("tables").start(self, table)
            unload("onprobe_edge.service", "tables")
        else:
            self.use(load(table) if isinstance(table, str) else table)
        # The log comes first, so that whatever is published is already safe.
        self.log = self._part("log")
        for name in ("output", "modbus", "sdi12", "mqtt", "link"):
            self._part(name)
        self._judge_clock()

    def run(self, count: "int | None" = None) -> None:
        """Measure until `count` more readings are out, or until only a restart can help."""
        last = None if count is None else self.number + count
        while self.running and self.number != last:
            self.step()

    def step(self) -> None:
        self.system.feed()
        self._tick()
        self.rest_ms = 0
        reading = self._acquire()
        if reading:
            self._publish(reading)
        for part in self.parts:
            if self._guard(part, None) and self.rest_ms:
                self.rest_ms = 1
        if self.rest_ms and not self.requested:
            self.system.idle(self.rest_ms, self.stream if self._pace.listening else None, self.parts)

    def request(self) -> None:
        """Have a reading taken now. This is safe in a callback."""
        self.requested = True

    def measuring_s(self) -> int:
        """How long to allow for a requested reading."""
        return int(self._pace.measuring_ms() + self.patience_ms()) // 1000 + 1

    def use(self, table: "Any") -> None:
        """Measure with another table from now on. None lets go of the present one."""
        self.disconnect()
        self.table, self.latest, self.instrument, self.inputs = table, None, None, None
        self._tick()
        self._pace.reset()
        tidy()

    def open_ports(self) -> None:
        """Open every port now, so that a mistake is an error at the start and not a fault in the field."""
        for part in self.parts:
            if part.port:
                part.stream = self.system.open_port(part.port)
            elif hasattr(part, "open"):
                part.open()
        try:
            self.connect()
        except OSError:
            if not (self.config.get("cycle") or {}).get("power"):  # a USB port may need that power to appear
                raise

    def connect(self) -> None:
        """Open the instrument's port afresh, without what waited in it."""
        self.disconnect()
        port = self.config["port"]
        stream, quiet = port["name"], False  # a driver without a serial line takes its unit's name
        if port["baud"]:
            stream = self.stream = self.system.open_port(port, True)
            sleep_ms(QUIET_MS)  # on a line that stays quiet so long, the next byte begins a frame
            quiet = not self.system.waiting(stream)
        if self.instrument and port["baud"]:  # a heap in use may have no gaps left for new buffers
            self.instrument.reconnect(stream, quiet)
        else:
            repeats = self.instrument.repeats if self.instrument else (0, 0)
            tidy()
            self.instrument = open_instrument(
                self._driver, stream, self.table, timeout_ms=0, from_start=quiet, **self.config["settings"]
            )
            self.instrument.repeats = repeats
            unload("onprobe_edge.instruments", "_settings")
        if self.stream and not quiet:  # the rest of a frame is no fault of the instrument's
            self.instrument.skip_gap(getattr(stream, "flushed", 0))
        self.connected = True

    def disconnect(self) -> None:
        stream, self.stream, self.connected = self.stream, None, False
        self.system.close_port(stream)

    def close(self) -> None:
        self._pace.close()
        self.disconnect()
        for part in self.parts:
            self.system.close_port(part.stream)
            if hasattr(part, "close"):
                part.close()

    def hear(self) -> "Frame | None":
        """The instrument's next raw frame, if one is whole. `frame_ms` is then when it came."""
        instrument = self.instrument
        frame: "Frame | None" = instrument.poll()
        self.lost_frames += instrument.lost_frames
        instrument.lost_frames = 0
        if frame:
            self._tick()
            self.frame_ms = self.now_ms - instrument.age_ms()
        elif instrument.idle:  # a driver that asks has times of its own to keep
            self.rest_ms = (
                10
                if self.silent_ms < 2000
                else getattr(instrument, "rest_ms", 10 if instrument.ASKS else 200)
            )
        return frame

    def judge(self, frame: "Frame") -> "Reading | None":
        instrument = self.instrument
        reading: "Reading | None" = instrument.judge(frame)
        self.inputs, self._memory_errors, optics = instrument.inputs, 0, instrument.optics
        self.trouble("instrument", frame.problem or (optics and optics.frame.problem) or None)
        return reading

    def patience_ms(self) -> int:
        """So long without a frame is silence."""
        return self.silent_ms + (self.instrument.patience_ms if self.instrument else 0)

    def silence(self) -> "Reading | None":
        problem = self.instrument and self.instrument.frame.problem
        text = "no sound frame for %g s" % (self.patience_ms() / 1000)
        return self.fault(flag.SILENT, text + ": " + problem if problem else text)

    def fault(self, bits: int, text: str) -> "Reading | None":
        """Close the instrument's port. The pace says whether this is worth a reading."""
        self.disconnect()
        self.frame_ms, self.inputs = self.now_ms, None
        reading: "Reading | None" = self._pace.failed(bits)
        if reading:
            self.trouble("instrument", text)
        return reading

    def time(self) -> int:
        seconds: int = self.system.seconds()
        return seconds if seconds >= CLOCK_SET else self.now_ms // 1000

    def trouble(self, name: str, text: "str | None") -> None:
        """Note what is wrong with a part, or with None that it is well again. Only a change is reported."""
        if text is None:
            self.troubles.pop(name, None)
        elif self.troubles.get(name) != text:
            self.troubles[name] = text
            self.system.complain("%s: %s" % (name, text))

    def _part(self, name: str) -> "Any":
        if not self.config.get(name):
            return None
        part = part_module(name).Part(self, self.config[name])
        part.poll = part.poll  # bound once, since each binding takes heap
        self.parts.append(part)
        return part

    def _tick(self) -> None:
        ticks = ticks_ms()
        elapsed_ms = int(ticks_diff(ticks, self._ticks_ms))
        if elapsed_ms:
            self.now_ms, self._ticks_ms = self.now_ms + elapsed_ms, ticks

    def _judge_clock(self) -> int:
        """Gives the time. Unless the system knows better, a clock behind the log is doubted until it is set."""
        self._tick()
        seconds, known = self.time(), self.system.clock_trusted()
        origin = seconds - self.now_ms // 1000
        if abs(origin - self.origin) > CLOCK_SLACK_S:
            self.trusted = bool(self.origin) or seconds + CLOCK_SLACK_S >= self.logged_time
            self.origin, self.logged_time = origin, 0
        if known is not None:
            self.trusted = known
        doubt = "it may have been restored from a saved time, so times are not to be trusted until it is set"
        self.trouble("clock", None if self.trusted or not origin else doubt)
        return seconds

    def _acquire(self) -> "Reading | None":
        try:
            if self.table:
                reading: "Reading | None" = self._pace.step()
                return reading
            self.rest_ms, self.requested = RETRY_MS, False
            return None
        except OSError as error:
            return self.fault(flag.DISCONNECTED, explained(error))
        except Exception as error:  # noqa: BLE001  (a driver's mistake must show as a fault, and be retried)
            self._memory_errors += isinstance(error, MemoryError)
            self.running = self._memory_errors < MOST_MEMORY_ERRORS
            return self.fault(flag.FAULT, explained(error))

    def _publish(self, reading: "Reading") -> None:
        numbers = [reading.t2, reading.q]
        for result in reading.results:
            numbers.extend(result)
        seconds = self._judge_clock() - (self.now_ms - self.frame_ms) // 1000
        if self.latest and seconds == self.latest.time - 1:  # only rounding
            seconds += 1
        self.number += 1
        bits = flag.bits(reading.flags) | self.doubts
        self.latest = Entry(self.number, max(0, seconds), int(self.table.id, 16), bits, numbers)
        self.latest_ms, self.rest_ms = self.frame_ms, 0
        for part in self.parts:
            self._guard(part, self.latest)  # which the log gives another id if it cannot keep this one

    def _guard(self, part: "Any", entry: "Entry | None") -> "Any":
        """Have a part publish the entry, or without one attend to its port."""
        act = part.publish if entry else part.poll
        if not act:
            return None
        try:
            if part.port and not part.stream:
                if self.now_ms < self._retries_ms.get(part.name, 0):
                    return None
                self._retries_ms[part.name] = self.now_ms + RETRY_MS
                part.stream = self.system.open_port(part.port)
            busy = act(entry) if entry else act()
            self.trouble(part.name, None)
            return busy
        except Exception as error:  # noqa: BLE001  (whatever it is, measuring goes on)
            if error.args[:1] != (FULL,):
                stream, part.stream = part.stream, None
                self.system.close_port(stream)
            self.trouble(part.name, explained(error))
