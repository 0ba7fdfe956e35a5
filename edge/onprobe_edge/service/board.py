"""The service on a MicroPython board. Its main.py calls `main`."""

import gc
import select
import sys
import time

import machine

from onprobe_edge import engine
from onprobe_edge.instruments import driver_class, sleep_ms
from onprobe_edge.service import CONFIG, EPOCH, FULL, Service, explained, files, read_config

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

RESTART_S = 5
LONGEST_SLEEP_MS = 1000  # half of the shortest watchdog
BUFFERED_MS = 350  # of the instrument's bytes, which go on coming during a prediction
NEARLY_FULL_BYTES = 128  # an ESP32 fills its buffer in pieces of up to this size
GATHERED_BYTES = 128
SENT_BYTES = 256  # that a UART takes without waiting
TIGHT_HEAP = 150_000
watchdog: "Any" = None  # `onprobe deploy` looks here, and feeds it while the service is stopped
_uarts: "dict[int, Any]" = {}
_waking: "Any" = select.poll()


def main() -> None:
    """Whatever goes wrong ends in a restart. Only Ctrl-C leads to the REPL."""
    global watchdog
    service = None
    try:
        try:
            config = read_config(CONFIG)
            for seconds in (config["watchdog_s"], 8):  # a Pico refuses more than 8
                timeout_ms = int(1000 * seconds)
                if sys.platform == "samd":  # it rounds down to a power of two
                    timeout_ms = 2 * timeout_ms - 1
                try:
                    if config["watchdog_s"] and not watchdog:
                        watchdog = machine.WDT(timeout=timeout_ms)
                except (ValueError, AttributeError, OSError):
                    complain("no watchdog of %g s on this board" % seconds)
            service = start(config)
            service.run()
            sleep_ms(300)  # for its last reply to leave
        finally:
            stop(service)
        machine.soft_reset()  # it has asked for a fresh heap; USB and the clock carry on
    except Exception as error:  # noqa: BLE001
        complain(explained(error))
    time.sleep(RESTART_S)  # in which a host can stop a board that fails at every start
    machine.reset()


def start(config: "dict[str, Any]") -> Service:
    """In a tight heap, collecting all the time packs what will stay. In a large one it would take seconds."""
    engine.feed = feed
    engine.tidy()
    threshold = getattr(gc, "threshold", int)  # samd has none
    threshold(512 if gc.mem_free() < TIGHT_HEAP else -1)  # type: ignore[attr-defined]
    try:
        service = Service(config, sys.modules[__name__], "table.opt")
        if service.running:
            service.step()
        return service
    finally:
        threshold(-1)


def stop(service: "Service | None") -> None:
    """Before MicroPython 1.24.1, a UART outlives a soft reset, and goes on writing into the freed heap."""
    feed()
    try:
        if service:
            service.close()
    finally:
        while _uarts:
            _uarts.popitem()[1].deinit()


def feed() -> None:
    if watchdog:
        watchdog.feed()


def complain(text: str) -> None:
    print("# onprobe:", text)


def driver(name: str) -> "Any":
    return driver_class(name[:-3] if name.endswith(".py") else name)


def seconds() -> int:
    return int(time.time()) + EPOCH if hasattr(time, "gmtime") else 0  # some boards have no clock


def clock_trusted() -> None:
    """A board cannot tell. At a reset its clock runs on or is lost; it is never restored."""


def idle(most_ms: int, stream: "Any", parts: "list[Any]") -> None:
    """Sleep, at most until `stream` or the stream of a part that polls has bytes."""
    try:
        for part in parts:
            if part.poll and part.stream:
                _waking.register(part.stream.port, select.POLLIN)
        if files.listener:
            # Within a frame, waking for every few bytes would keep the processor busy.
            gather_ms = stream.rest_ms() if stream else 0
            _waking.register(files.listener.port, select.POLLIN if stream and not gather_ms else 0)
            most_ms = min(most_ms, gather_ms or most_ms)
    except (OSError, TypeError):  # this port cannot be waited for
        return sleep_ms(1)
    feed()
    for _ in _waking.ipoll(min(most_ms, LONGEST_SLEEP_MS)):
        pass


def output_pin(name: "Any", level: int) -> "Any":
    return machine.Pin(name, machine.Pin.OUT, value=level)


def set_clock(seconds: int) -> None:
    year, month, day, hour, minute, second, weekday = time.gmtime(seconds - EPOCH)[:7]
    machine.RTC().datetime((year, month, day, weekday, hour, minute, second, 0))


def open_port(port: "dict[str, Any]", for_instrument: bool = False) -> "Any":
    """A UART is made once, since its buffer needs a large gap in the heap. Opening it again empties it."""
    name = port["name"]
    if name == "console":
        return _Console("format" in port)
    room = min(4096, 384 + port["baud"] * BUFFERED_MS // 10000) if for_instrument else 320
    if name not in _uarts:
        _uarts[name] = machine.UART(
            name,
            baudrate=port["baud"],
            parity={"N": None, "E": 0, "O": 1}[port.get("parity", "N")],
            stop=port.get("stop", 1),
            timeout=0,
            rxbuf=room,
            **{pin: machine.Pin(port[pin]) for pin in ("tx", "rx") if pin in port},
        )
    stream = _Uart(_uarts[name], port, room)
    if for_instrument:
        files.listener = stream
    return stream


def close_port(stream: "Any") -> None:
    """A UART stays open."""


def waiting(stream: "Any") -> int:
    return int(stream.any())


class _Uart:
    """It notices when bytes may have been lost, and switches an RS-485 driver on while it sends."""

    def __init__(self, uart: "Any", port: "dict[str, Any]", room: int) -> None:
        self.port, self._room = uart, room - NEARLY_FULL_BYTES
        self._enable = output_pin(port["de"], 0) if "de" in port else None
        self._byte_us, self._drops = 10_000_000 // port["baud"] or 1, "format" in port
        self._queued = self._fresh = self._dropped = 0
        self._empty()
        self.flushed, self._dropped = self._dropped, 0  # such as the frames that came while a table loaded

    def any(self) -> int:
        return int(self.port.any() + self._dropped)

    def read(self, most: int) -> "bytes | None":
        count = self.port.any()
        return self.port.read(min(count, most)) if count else None

    def readinto(self, buffer: memoryview) -> "int | None":
        """A negative number is a gap. It counts the bytes from before the gap, which were dropped as well."""
        count = self.port.any()
        if count > self._room:
            self._empty()
        if self._dropped:
            count, self._dropped = self._dropped, 0
            return -count
        if not count:
            return None
        self._fresh = 1
        # Asked for more than it has, a UART would spin until the rest came.
        return self.port.readinto(buffer[:count])

    def rest_ms(self) -> int:
        """How long to let bytes collect, if some have come since this was last asked."""
        fresh, self._fresh = self._fresh, 0
        return fresh and min(20, 1 + GATHERED_BYTES * self._byte_us // 1000)

    def __call__(self, write: "Any", arguments: "Any") -> "Any":
        """Write to flash. That masks interrupts, and leaves incoming bytes only the UART's own FIFO."""
        before, started_us = self.any(), time.ticks_us()  # type: ignore[attr-defined]
        try:
            return write(*arguments)
        finally:
            taken_us = time.ticks_diff(time.ticks_us(), started_us)  # type: ignore[attr-defined]
            came = self.any() - before
            if came >= 32 if sys.platform == "rp2" else came and taken_us > 2 * self._byte_us:
                self._empty()

    def write(self, data: bytes) -> None:
        uart = self.port
        if self._drops:  # readings that come faster than their line carries them must not hold up the loop
            queued = len(data) + (self._queued if self._queued and not uart.txdone() else 0)
            if queued > max(SENT_BYTES, len(data)):
                raise OSError(FULL, "the line is too slow for so many readings")
            self._queued = queued
        if self._enable:
            self._enable(1)
        try:
            idle = 0
            while data:  # with no timeout, a UART takes only what fits its buffer
                count = uart.write(data) or 0
                data, idle = data[count:], 0 if count else idle + 1
                if idle > 100:
                    raise OSError(110)  # ETIMEDOUT
                if not count:
                    feed()
                    sleep_ms(1 + self._byte_us // 900)
            if self._enable:
                uart.flush()
                sleep_ms(1 + self._byte_us // 900)  # some ports return while the last character is sent
        finally:
            if self._enable:
                self._enable(0)

    def _empty(self) -> None:
        for _ in range(80):
            data = self.read(64) or b""
            self._dropped += len(data)
            if len(data) < 64:
                break


class _Console:
    def __init__(self, drops: bool) -> None:
        self.port = sys.stdin
        self._poll: "Any" = select.poll()
        self._poll.register(sys.stdin, select.POLLIN)
        self._drops = False
        if drops:  # the output is never read, so it can watch for room instead
            self._poll = select.poll()
            self._poll.register(sys.stdout, select.POLLOUT)
            self._drops = any(self._poll.ipoll(0))  # some ports cannot tell

    def read(self, most: int) -> "bytes | None":
        data = None
        while len(data or b"") < most and any(self._poll.ipoll(0)):
            byte = sys.stdin.buffer.read(1)
            if not byte:
                break
            data = data or bytearray()
            data.append(byte[0])
        return data and bytes(data)  # type: ignore[return-value]

    def write(self, data: bytes) -> None:
        """A computer that holds the port and does not read would make each line wait half a second."""
        if self._drops and not any(self._poll.ipoll(10)):
            raise OSError(FULL, "nothing reads the console")
        sys.stdout.write(data.decode())
        feed()
