"""The service on a MicroPython board. Its main.py calls `main`."""

import gc
import sys
import time

import machine

from onprobe_edge.instruments import driver_class, sleep_ms
from onprobe_edge.service import CONFIG, EPOCH, Service, explained, read_config

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

RESTART_S = 5
BUFFERED_MS = 350  # of the instrument's bytes, which go on coming during a prediction or a write to flash
watchdog: "Any" = None  # `onprobe deploy` looks here, and feeds it while the service is stopped
_uarts: "dict[int, Any]" = {}


def main() -> None:
    """Whatever goes wrong ends in a restart. Only Ctrl-C leads to the REPL."""
    global watchdog
    try:
        config = read_config(CONFIG)
        for seconds in (config["watchdog_s"], 8):  # a Pico refuses more than 8
            try:
                if config["watchdog_s"] and not watchdog:
                    watchdog = machine.WDT(timeout=int(1000 * seconds))
            except (ValueError, AttributeError, OSError):
                complain("no watchdog of %g s on this board" % seconds)
        start(config).run()
        time.sleep(0.3)  # for its last reply to leave
        machine.soft_reset()  # it has asked for a fresh heap; USB and the clock carry on
    except Exception as error:  # noqa: BLE001
        complain(explained(error))
    time.sleep(RESTART_S)  # in which a host can stop a board that fails at every start
    machine.reset()


def start(config: "dict[str, Any]") -> Service:
    """Collecting all the time packs what will stay, and leaves the rest of the heap in one piece."""
    gc.collect()
    gc.threshold(512)  # type: ignore[attr-defined]
    try:
        service = Service(config, sys.modules[__name__], "table.opt")
        if service.running:
            service.step()
        return service
    finally:
        gc.threshold(-1)  # type: ignore[attr-defined]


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
    sleep_ms(1)


def output_pin(name: "Any", level: int) -> "Any":
    return machine.Pin(name, machine.Pin.OUT, value=level)


def set_clock(seconds: int) -> None:
    year, month, day, hour, minute, second, weekday = time.gmtime(seconds - EPOCH)[:7]
    machine.RTC().datetime((year, month, day, weekday, hour, minute, second, 0))


def open_port(port: "dict[str, Any]", for_instrument: bool = False) -> "Any":
    """A UART is made once, since its buffer needs a large gap in the heap. Opening it again empties it."""
    name = port["name"]
    if name == "console":
        return Console()
    if name not in _uarts:
        _uarts[name] = machine.UART(
            name,
            baudrate=port["baud"],
            parity={"N": None, "E": 0, "O": 1}[port.get("parity", "N")],
            stop=port.get("stop", 1),
            timeout=0,
            rxbuf=min(4096, 256 + port["baud"] * BUFFERED_MS // 10000) if for_instrument else 320,
            **{pin: machine.Pin(port[pin]) for pin in ("tx", "rx") if pin in port},
        )
    uart = _uarts[name]
    for _ in range(80):
        if uart.any():
            uart.read(64)
    return uart if for_instrument else Sender(uart, port)


def close_port(stream: "Any") -> None:
    """A UART stays open."""


def waiting(stream: "Any") -> int:
    return int(stream.any())


class Sender:
    """A UART that sends all that it is given, and switches an RS-485 driver on meanwhile if it has a pin for that."""

    def __init__(self, uart: "Any", port: "dict[str, Any]") -> None:
        self._uart, self.read = uart, uart.read
        self._enable = machine.Pin(port["de"], machine.Pin.OUT, value=0) if "de" in port else None
        self._character_ms = 1 + 11000 // port["baud"]

    def write(self, data: bytes) -> None:
        if self._enable:
            self._enable(1)
        try:
            idle = 0
            while data:  # with no timeout, a UART takes only what fits its buffer
                count = self._uart.write(data) or 0
                data, idle = data[count:], 0 if count else idle + 1
                if idle > 100:
                    raise OSError(110)  # ETIMEDOUT
                if not count:
                    time.sleep(self._character_ms / 1000)
            if self._enable:
                self._uart.flush()
                time.sleep(self._character_ms / 1000)  # some ports return while the last character is sent
        finally:
            if self._enable:
                self._enable(0)


class Console:
    def __init__(self) -> None:
        import select

        self._poll = select.poll()
        self._poll.register(sys.stdin, select.POLLIN)

    def read(self, most: int) -> bytes:
        data = bytearray()
        while len(data) < most and self._poll.poll(0):
            byte = sys.stdin.buffer.read(1)
            if not byte:
                break
            data.append(byte[0])
        return bytes(data)

    def write(self, data: bytes) -> None:
        sys.stdout.write(data.decode())
