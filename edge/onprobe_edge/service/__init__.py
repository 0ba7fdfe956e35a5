"""The loop of a probe: acquire, predict, log, publish. docs/guides/service.md describes it.

`board` and `pi` hold what differs between the two. Every other module is loaded only if it is configured.
"""

import json
import time
from collections import namedtuple

from onprobe_edge.engine import tidy, unload
from onprobe_edge.instruments import InstrumentTimeout, open_instrument, sleep_ms, ticks_diff, ticks_ms
from onprobe_shared import flags as flag

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge import Reading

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


class Service:
    """`system` is the module `board` or `pi`, and `table` a path or any object with Table's interface.

    A part has `publish(entry)` and `poll()`, and if it has a port, `stream`. Its errors stop nothing else.
    """

    def __init__(self, config: "dict[str, Any]", system: "Any", table: "Any") -> None:
        self.config, self.system = config, system
        self.table: "Any" = None
        self.latest: "Entry | None" = None
        self.troubles: "dict[str, str]" = {}
        self.parts: "list[Any]" = []
        self.number = self.now_ms = self.latest_ms = 0
        self.running, self._connected = True, False
        self._instrument: "Any" = None
        self._stream: "Any" = None
        self._ticks_ms = ticks_ms()
        self._heard_ms = self._due_ms = self._retry_ms = self._scans = self._memory_errors = 0
        self._retries_ms: "dict[str, int]" = {}
        self._driver = system.driver(config["instrument"])
        self._silent_ms = int(1000 * config["silent_s"])
        # The log comes first, so that whatever is published is already safe.
        self.log = self._part("log")
        self._part("output")
        self._part("modbus")
        updates = self._part("link")
        if updates:
            updates.start(table)
        else:
            from onprobe_edge import load

            self.use(load(table) if isinstance(table, str) else table)

    def run(self, count: "int | None" = None) -> None:
        """Measure until `count` more readings are out, or until only a restart can help."""
        last = None if count is None else self.number + count
        while self.running and self.number != last:
            self.step()

    def step(self) -> None:
        self.system.feed()
        ticks = ticks_ms()
        elapsed_ms = int(ticks_diff(ticks, self._ticks_ms))
        if elapsed_ms:
            self.now_ms, self._ticks_ms = self.now_ms + elapsed_ms, ticks
        reading = self._acquire()
        if reading:
            self._publish(reading)
        for part in self.parts:
            self._guard(part, None)

    def use(self, table: "Any") -> None:
        """Measure with another table from now on. None lets go of the present one."""
        self.disconnect()
        self.table, self.latest, self._instrument = table, None, None
        self._heard_ms = self._due_ms = self._retry_ms = self.now_ms
        tidy()

    def open_ports(self) -> None:
        """Open every port now, so that a mistake is an error at the start and not a fault in the field."""
        for part in self.parts:
            if part.port:
                part.stream = self.system.open_port(part.port)
        self.connect()

    def connect(self) -> None:
        port = self.config["port"]
        stream, quiet = port["name"], False  # a driver without a serial line takes its unit's name
        if port["baud"]:
            stream = self._stream = self.system.open_port(port, True)
            sleep_ms(QUIET_MS)  # on a line that stays quiet so long, the next byte begins a frame
            quiet = not self.system.waiting(stream)
        if self._instrument and port["baud"]:  # a heap in use may have no gaps left for new buffers
            self._instrument.reconnect(stream, quiet)
        else:
            tidy()
            self._instrument = open_instrument(
                self._driver, stream, self.table, timeout_ms=0, from_start=quiet, **self.config["settings"]
            )
            unload("onprobe_edge.instruments", "_settings")
        self._connected = True

    def disconnect(self) -> None:
        stream, self._stream, self._connected = self._stream, None, False
        self.system.close_port(stream)

    def close(self) -> None:
        self.disconnect()
        for part in self.parts:
            self.system.close_port(part.stream)

    def time(self) -> int:
        seconds = int(time.time()) + EPOCH if hasattr(time, "gmtime") else 0  # some boards have no clock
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
        tidy()
        part = __import__("onprobe_edge.service." + name, None, None, ["Part"]).Part(self, self.config[name])
        self.parts.append(part)
        return part

    def _acquire(self) -> "Reading | None":
        now_ms = self.now_ms
        # This comes before reading, so that frames left in a buffer by a long stall never pass for fresh.
        if self._connected and now_ms - self._heard_ms >= self._silent_ms:
            return self._fault(flag.SILENT, "no frame for %g s" % self.config["silent_s"])
        try:
            if not self._connected:
                if now_ms < self._retry_ms or not self.table:
                    sleep_ms(2)
                    return None
                self._heard_ms = now_ms
                self.connect()
            reading = None
            if now_ms < self._due_ms:
                if self._instrument.averager:  # its scans would be an interval old
                    self._instrument.averager.reset()
                self._instrument.read_raw()
            else:
                reading = self._instrument.measure()
                # One damaged frame, as the first on a busy line is, must not cost a whole interval.
                if "bad_frame" not in reading.flags or (self.latest and self.latest.flags == flag.BAD_FRAME):
                    self._due_ms = now_ms + int(1000 * self.config["interval_s"])
        except InstrumentTimeout:
            averager = self._instrument and self._instrument.averager
            if averager and averager.count != self._scans:  # a scan has come, although no reading yet
                self._heard_ms, self._scans = now_ms, averager.count
            return None
        except OSError as error:
            return self._fault(flag.DISCONNECTED, explained(error))
        except Exception as error:  # noqa: BLE001  (a driver's mistake must show as a fault, and be retried)
            self._memory_errors += isinstance(error, MemoryError)
            self.running = self._memory_errors < MOST_MEMORY_ERRORS
            return self._fault(flag.FAULT, explained(error))
        self._heard_ms, self._memory_errors = now_ms, 0
        optics = self._instrument.optics
        self.trouble(
            "instrument", self._instrument.frame.problem or (optics and optics.frame.problem) or None
        )
        return reading

    def _fault(self, bits: int, text: str) -> "Reading | None":
        """A fault that lasts gives one reading in every `silent_s`."""
        self.disconnect()
        self._due_ms, self._retry_ms = 0, self.now_ms + (0 if bits == flag.SILENT else RETRY_MS)
        self.trouble("instrument", text)
        if self.latest and self.latest.flags == bits and self.now_ms - self.latest_ms < self._silent_ms:
            return None
        reading: "Reading" = self.table.unusable(bits)
        return reading

    def _publish(self, reading: "Reading") -> None:
        numbers = [reading.t2, reading.q]
        for result in reading.results:
            numbers.extend(result)
        self.number += 1
        entry = Entry(self.number, self.time(), int(self.table.id, 16), flag.bits(reading.flags), numbers)
        self.latest, self.latest_ms = entry, self.now_ms
        for part in self.parts:
            self._guard(part, entry)

    def _guard(self, part: "Any", entry: "Entry | None") -> None:
        """Have a part publish the entry, or without one attend to its port."""
        act = part.publish if entry else part.poll
        if not act:
            return
        try:
            if part.port and not part.stream:
                if self.now_ms < self._retries_ms.get(part.name, 0):
                    return
                self._retries_ms[part.name] = self.now_ms + RETRY_MS
                part.stream = self.system.open_port(part.port)
            act(entry) if entry else act()
            self.trouble(part.name, None)
        except Exception as error:  # noqa: BLE001  (whatever it is, measuring goes on)
            stream, part.stream = part.stream, None
            self.system.close_port(stream)
            self.trouble(part.name, explained(error))
