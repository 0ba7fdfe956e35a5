"""Read a probe's log. docs/reference/probe-formats.md gives the layout."""

import json
import logging
import struct
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from onprobe.errors import InputError
from onprobe_edge.service import CLOCK_SET, Entry, Heading
from onprobe_edge.service import log as layout
from onprobe_edge.service.spectra import FLOAT32, HEAD
from onprobe_shared import flags as flag

log = logging.getLogger("onprobe")

Segments = Iterable[tuple[str, bytes]]  # the name and the bytes of each


@dataclass(frozen=True)
class Channels:
    """What a table's spectra are. Each is the mean of `scans`."""

    axis: tuple[float, ...]
    quantity: str
    axis_unit: str
    extras: tuple[str, ...]
    scans: int


@dataclass(slots=True)
class Logged:
    """One reading. `entry` is what the probe published, and `time` its Unix time, if that is known.

    `clock` is "trusted", "untrusted", "unset", or "corrected" by a later setting of the clock in the same run.
    `run` is the id of the first reading since the service started, and `origin` that start by the probe's clock.
    The first release logged neither.
    """

    entry: Entry
    heading: Heading
    time: float | None
    clock: str
    run: int | None = None
    origin: int = 0
    restart: bool = False
    channels: Channels | None = None
    packed: bytes = b""

    @property
    def id(self) -> int:
        return int(self.entry.number)

    @property
    def table(self) -> str:
        return f"{self.entry.table:08x}"

    @property
    def flags(self) -> tuple[str, ...]:
        return flag.names(self.entry.flags)

    @property
    def targets(self) -> list[str]:
        return list(self.heading.targets)

    @property
    def units(self) -> list[str]:
        return list(self.heading.units)

    @property
    def t2(self) -> float:
        return float(self.entry.numbers[0])

    @property
    def q(self) -> float:
        return float(self.entry.numbers[1])

    @property
    def results(self) -> tuple[tuple[float, ...], ...]:
        """Each target's value, low and high; NaN where there is none."""
        numbers = self.entry.numbers
        return tuple(tuple(numbers[at : at + 3]) for at in range(2, len(numbers), 3))

    @property
    def extras(self) -> dict[str, float]:
        names = self.channels.extras if self.channels else ()
        numbers = struct.unpack_from(f"<{len(names)}f", self.packed, _HEAD.size) if names else ()
        return dict(zip(names, numbers, strict=True))

    @property
    def spectrum(self) -> np.ndarray | None:
        if not self.channels:
            return None
        _, width, low, step = _HEAD.unpack_from(self.packed)
        data = self.packed[_HEAD.size + 4 * len(self.channels.extras) :]
        if width == FLOAT32:
            return np.frombuffer(data, "<f4").astype(float)
        codes = np.frombuffer(data, np.uint8).reshape(-1, width) @ 256.0 ** np.arange(width)
        return np.where(codes == 256**width - 1, np.nan, low + codes * step).astype(np.float32).astype(float)


_HEAD = struct.Struct(HEAD)


def is_log(path: Path) -> bool:
    """Whether this is a probe's folder, the log's own folder, or one segment."""
    try:
        if path.is_dir():
            return bool(layout.segments(str(_folder(path))))
        if not path.is_file():
            return False
        with path.open("rb") as file:
            return path.suffix == ".opl" or file.read(4) == layout.MAGIC
    except OSError:
        return False


def read_log(path: Path) -> list[Logged]:
    """Every reading, with its time corrected where the log allows it."""
    return corrected(readings(stored_segments(Path(path))))


def stored_segments(path: Path) -> Iterator[tuple[str, bytes]]:
    if path.is_file():
        yield str(path), path.read_bytes()
        return
    folder = _folder(path)
    if not folder.is_dir() or not (found := layout.segments(str(folder))):
        raise InputError(f"there is no log in {path}")
    for first in found:
        name = layout.segment_path(str(folder), first)
        try:
            yield name, Path(name).read_bytes()
        except FileNotFoundError:  # a running service has just dropped it
            continue


def readings(segments: Segments) -> Iterator[Logged]:
    headings: dict[int, Heading] = {}
    axes: dict[int, Channels] = {}
    last: Logged | None = None
    for name, data in segments:
        run, origin, trusted, packed = None, 0, True, b""
        for kind, content in _records(name, data):
            try:
                if kind == layout.TABLE:
                    table_id, *heading = json.loads(content)[:5]
                    headings[int(table_id, 16)] = Heading(*[*heading, None, None][:4])
                elif kind == layout.AXIS:
                    axes |= _channels(content)
                elif kind == layout.CLOCK:
                    run, origin, trusted = struct.unpack_from(layout.CLOCK_FIELDS, content)
                elif kind == layout.SPECTRUM:
                    packed = content
                elif kind == layout.READING:
                    found = _reading(content, headings)
                    if found.time is not None and not trusted:
                        found.clock = "untrusted"
                    found.run, found.origin = run, origin
                    found.restart = run is not None and (
                        run == found.id or (last is not None and run > last.id)
                    )
                    if _belongs(packed, found.id, channels := axes.get(found.entry.table)):
                        found.channels, found.packed = channels, packed
                    yield (last := found)
            except (ValueError, TypeError, struct.error, RecursionError):
                log.warning(f"{name}: a malformed record of kind {kind} was skipped")


def corrected(found: Iterable[Logged]) -> list[Logged]:
    """Once a clock is set, it tells when the run began, and so dates the readings since then."""
    every, doubtful = [], list[Logged]()
    for reading in found:
        every.append(reading)
        if doubtful and doubtful[0].run != reading.run:
            doubtful.clear()
        if reading.clock == "trusted":
            for earlier in doubtful:
                earlier.time, earlier.clock = (
                    earlier.entry.time + reading.origin - earlier.origin,
                    "corrected",
                )
            doubtful.clear()
        elif reading.run is not None:
            doubtful.append(reading)
    return every


def _folder(path: Path) -> Path:
    return path / "log" if (path / "log").is_dir() else path


def _reading(content: bytes, headings: dict[int, Heading]) -> Logged:
    count = len(content) // 4 - 4
    number, seconds, table_id, bits, *numbers = struct.unpack_from(f"<4I{count}f", content)
    if not (heading := headings.get(table_id)):
        heading = Heading([f"target_{at + 1}" for at in range(count // 3)], [""] * (count // 3), None, None)
    if count != 2 + 3 * len(heading.targets):
        raise ValueError
    entry = Entry(number, seconds, table_id, bits, numbers)
    return Logged(entry, heading, *((seconds, "trusted") if seconds >= CLOCK_SET else (None, "unset")))


def _channels(content: bytes) -> dict[int, Channels]:
    end = 2 + struct.unpack_from("<H", content)[0]
    table_id, count, quantity, axis_unit, extras, scans = json.loads(content[2:end])[:6]
    # The shortest decimals of a float32 are those that were meant, as in 1100.1.
    axis = [float(str(place)) for place in np.frombuffer(content[end:], "<f4")]
    if not 0 < count < 1 << 16 or len(axis) not in (2, count):
        raise ValueError
    if len(axis) != count:
        axis = [float(f"{place:.8g}") for place in np.linspace(axis[0], axis[1], count)]
    return {int(table_id, 16): Channels(tuple(axis), quantity, axis_unit, tuple(extras), int(scans))}


def _belongs(packed: bytes, number: int, channels: Channels | None) -> bool:
    if not channels or len(packed) < _HEAD.size:
        return False
    of, width, _, _ = _HEAD.unpack_from(packed)
    size = _HEAD.size + 4 * len(channels.extras) + width * len(channels.axis)
    return bool(of == number and 1 <= width <= FLOAT32 and len(packed) == size)


def _records(name: str, data: bytes) -> Iterator[tuple[int, bytes]]:
    if data[:4] == layout.MAGIC and len(data) >= 8 and (version := data[4:8]) != layout.START[4:]:
        raise InputError(
            f"{name} has log version {int.from_bytes(version, 'little')}, and this onprobe reads {layout.VERSION}"
        )
    sound = len(layout.START) if data.startswith(layout.START) else 0
    for kind, content, _ in layout.records(data):
        sound += len(content) + 8
        yield kind, content
    if not sound and not name.endswith(".opl"):
        raise InputError(f"{name} is not a probe's log")
    if sound < len(data):
        log.warning(f"{name}: {len(data) - sound} damaged bytes were skipped")
