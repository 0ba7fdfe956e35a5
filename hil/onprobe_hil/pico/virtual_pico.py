"""The emulator, as Python drives it."""

import json
import os
import subprocess
import threading
from base64 import b64decode, b64encode
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, Self

from onprobe_hil.errors import BoardError
from onprobe_hil.npm import RP2040JS
from onprobe_hil.pico import flash
from onprobe_hil.pico.ports import CONSOLE, UARTS, Ports

EMULATOR = Path(__file__).parent / "emulator" / "main.mjs"


class Event(NamedTuple):
    """What the board did at an emulated time.

    | kind    | source                          | value                                      |
    | console | "console"                       | the bytes that it printed                  |
    | uart    | 0 or 1                          | one byte, at the end of its stop bit       |
    | pin     | the GPIO's number               | 0 or 1, or None once it is an input        |
    | flash   | "erase" or "program"            | the offset at which that has begun         |
    | reset   | "power", "watchdog", "program"  | whether that cut a write to flash short    |
    | usb     |                                 | the console has appeared                   |
    | halt    | why the processor has stopped   |                                            |
    """

    time_s: float
    kind: str
    source: Any = None
    value: Any = None


@dataclass(frozen=True)
class Usage:
    """Emulated time, of which `busy_s` is all but sleep, and `stalled_s` the part that writes to flash took.

    `unfed_s` is the watchdog's longest wait, and `overruns` the bytes for which a UART had no room.
    """

    time_s: float
    busy_s: float
    stalled_s: float
    unfed_s: float
    cycles: int
    overruns: int
    erasures: int

    @property
    def busy_share(self) -> float:
        return self.busy_s / self.time_s if self.time_s else 0.0

    def __str__(self) -> str:
        return (
            f"In {self.time_s:.1f} s of emulated time the processor was busy for {self.busy_share:.1%}, "
            f"{self.erasures} blocks of flash were erased, and the UARTs dropped {self.overruns} bytes."
        )


class VirtualPico:
    """An emulated Raspberry Pi Pico at power-on. Its time passes only in `run`, or while its `ports` are open.

    `firmware` is a .uf2 file, by default the one that ONPROBE_PICO_FIRMWARE names. `files` are in its flash
    from the start: their contents by name, or a folder such as a bundle. The same calls give the same run.
    """

    def __init__(
        self,
        files: Mapping[str, bytes] | str | os.PathLike[str] | None = None,
        *,
        firmware: str | os.PathLike[str] | None = None,
        seed: int = 0,
    ) -> None:
        if isinstance(files, str | os.PathLike):
            folder = Path(files)
            found = (Path(root, name) for root, _, names in os.walk(folder, onerror=_raise) for name in names)
            files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in sorted(found)}
        image = flash.firmware_image(firmware) + flash.with_files(b"\xff" * flash.FILES_BYTES, files or {})
        self.time_s = 0.0
        self.events: list[Event] = []
        self.unsent = [0, 0]  # bytes that are still on their way to each UART
        self._output: dict[int | str, bytearray] = defaultdict(bytearray)
        self._counted: dict[str, float] = defaultdict(int)
        self._lock = threading.Lock()
        self._process = subprocess.Popen(
            ["node", str(EMULATOR), str(RP2040JS.installed()), str(seed)],
            env=os.environ | {"TZ": "UTC"},  # the emulator's calendar is the computer's
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,  # Ctrl-C is for us; it ends with its input
        )
        self._ask("writeFlash", offset=0, data=image)
        self._ask("start")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._process.kill()
        with suppress(OSError, ValueError):
            self._process.communicate()

    def run(self, seconds: float, until: Sequence[str] = ()) -> None:
        """Let emulated time pass, or stop earlier at an event of one of these kinds."""
        self._ask("run", until=1e9 * (self.time_s + seconds), wakers=list(until))

    def send(
        self, port: int | str, data: bytes, *, at_s: float = 0, baud: int | None = None, patient: bool = False
    ) -> None:
        """Send to "console", or to UART 0 or 1 after all that was sent before, and no earlier than `at_s`.

        A UART's bytes follow each other without a pause, at `baud` or else at the rate that the board has set,
        whether it listens or not. If `patient`, they wait while the processor is at work.
        """
        if port != CONSOLE and port not in UARTS:
            raise ValueError(f"a Pico has the ports 'console', 0 and 1; not {port!r}")
        if data and port == CONSOLE:
            self._ask("type", data=data)
        elif data:
            self._ask("send", uart=port, data=data, at=1e9 * at_s, baud=baud, patient=patient)

    def send_break(self, uart: int, *, at_s: float = 0) -> None:
        self._ask("send", uart=uart, at=1e9 * at_s)

    def take(self, port: int | str) -> bytes:
        """What the board has sent on "console", or on UART 0 or 1, since the last call."""
        with self._lock:
            return bytes(self._output.pop(port, b""))

    def drive(self, pin: int, level: bool) -> None:
        """Hold a GPIO high or low from outside."""
        self._ask("drive", pin=pin, level=bool(level))

    def cut_power(self) -> None:
        """Switch off and on again. A write to flash that was under way is left half done."""
        self._ask("cut")

    def usage(self, anew: bool = False) -> Usage:
        """Since the start, or since the last call with `anew`."""
        totals = self._ask("count", anew=anew) | {"time": 1e9 * self.time_s}
        used = {name: total - self._counted[name] for name, total in totals.items()}
        if anew:
            self._counted = totals
        nanoseconds = (used["time"], used["time"] - used["asleep"], used["stalled"], totals["unfed"])
        time_s, busy_s, stalled_s, unfed_s = (each / 1e9 for each in nanoseconds)
        return Usage(time_s, busy_s, stalled_s, unfed_s, used["cycles"], used["overruns"], used["erasures"])

    def files(self) -> dict[str, bytes]:
        """The files in the flash, as a power cut would leave them now."""
        return flash.files_in(self._volume())

    def store(self, files: Mapping[str, bytes]) -> None:
        """Write files behind the firmware's back. It must mount the flash afresh, as after `cut_power`."""
        self._ask("writeFlash", offset=flash.FILES_AT, data=flash.with_files(self._volume(), files))

    def ports(self, folder: str | os.PathLike[str] | None = None) -> Ports:
        """A context in which the board runs by the clock, with its console and UARTs as serial ports."""
        return Ports(self, folder)

    def _volume(self) -> bytes:
        return b64decode(self._ask("readFlash", offset=flash.FILES_AT))

    def _ask(self, request: str, **given: Any) -> Any:
        assert self._process.stdin and self._process.stdout
        line = json.dumps({"request": request, **given}, default=lambda data: b64encode(data).decode())
        with self._lock:
            try:
                self._process.stdin.write(line.encode() + b"\n")
                self._process.stdin.flush()
                reply = json.loads(self._process.stdout.readline())
            except (OSError, ValueError):
                raise BoardError("the emulator has stopped") from None
            self.time_s, self.unsent = reply["now"] / 1e9, reply["waiting"]
            for nanoseconds, kind, *details in reply["events"]:
                if kind in (CONSOLE, "uart"):
                    details = (
                        [CONSOLE, b64decode(details[0])]
                        if kind == CONSOLE
                        else [details[0], bytes(details[1:])]
                    )
                    self._output[details[0]] += details[1]
                self.events.append(Event(nanoseconds / 1e9, kind, *details))
        return reply.get("result")


def _raise(error: OSError) -> None:
    raise error
