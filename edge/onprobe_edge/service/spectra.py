"""Each reading's spectrum in the log, in as few bytes as leave its reading the same."""

import json
from array import array
from binascii import crc32
from math import frexp, ldexp
from struct import pack, pack_into

from onprobe_edge.service import heading_of
from onprobe_edge.service.log import AXIS, MARK, SPECTRUM

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

HEAD = "<IBff"  # the reading's id, bytes in a channel, the lowest value, the step
HEAD_SIZE = 13
FLOAT32 = 4
SPARE_BYTES = 160  # for the small records of one write, and the framing of all
VALUE_TOLERANCE = 0.001  # of the RMSE: a tenth of the default error budget
DISTANCE_TOLERANCE = 0.01
NAN = float("nan")


class Keeper:
    def __init__(self, service: "Any") -> None:
        self._service = service
        self._draft: "Draft | None" = None
        self._table_id = ""
        self.add_spectrum(b"")  # while the heap still has room

    def add_spectrum(self, reading: bytes) -> "tuple[Draft | None, Any]":
        """The spectrum comes first, so that a segment's last bytes give the last id. A full heap costs only it."""
        service, table = self._service, self._service.table
        try:
            if table and not (self._draft and self._table_id == table.id):
                self._draft = None
                self._draft, self._table_id = Draft(table, service.config["settings"].get("scans")), table.id
            built = self._draft and self._draft.joined(reading, b"")
            if self._draft and service.inputs:
                built = self._draft.spectrum(
                    table, service.number, service.inputs[0], service.inputs[1], built
                )
        except MemoryError:
            service.trouble("spectra", "the heap had no room to log one")
            return None, reading
        service.trouble("spectra", None)
        return self._draft, built


class Draft:
    """One write to the log for one table, built from its end in a buffer that stays: a heap in use has no large gaps.

    Each method takes what has been built so far, and gives that with something before it. It does not hold the
    table, which must be free to leave the heap.
    """

    def __init__(self, table: "Any", scans: "Any" = None) -> None:
        about, self._rounded = table.description, array("f", bytes(4 * table.channels))
        scans = int(float(scans or (about.get("average") or {}).get("scans") or 1))
        fields = [
            table.id,
            table.channels,
            about.get("quantity", ""),
            about.get("axis_unit", ""),
            table.extras,
            scans,
        ]
        self._about, self._ends = json.dumps(fields).encode(), _ends_if_even(table)
        numbers = (
            (2 if self._ends else table.channels)
            + table.channels
            + len(table.extras)
            + 3 * len(table.targets)
        )
        texts = len(self._about) + len(json.dumps(list(heading_of(table))).encode())
        self._view = memoryview(bytearray(SPARE_BYTES + texts + 4 * numbers))

    def joined(self, front: bytes, built: "Any") -> memoryview:
        end = len(self._view) - len(built)
        self._view[end - len(front) : end] = front
        return self._view[end - len(front) :]

    def axis(self, table: "Any", built: "Any") -> memoryview:
        """What the table's spectra are. Of an even axis, only the ends are kept."""
        count = 2 if self._ends else table.channels
        return self._record(
            AXIS, pack("<H", len(self._about)) + self._about, self._ends or table.axis(), count, built
        )

    def spectrum(
        self, table: "Any", number: int, spectrum: "Any", extras: "dict[str, float]", built: "Any"
    ) -> memoryview:
        """The table itself judges the rounding, so this holds for any calibration and any spectrum."""
        low, high = 1e30, -1e30
        others = bytes(array("f", [extras[name] for name in table.extras]))
        for value in spectrum:
            if value - value == 0:
                low, high = min(low, value), max(high, value)
        for width in (2, 3) if -1e30 < low <= high < 1e30 else ():
            # A step that is a power of two keeps counts exact.
            step = ldexp(1, frexp(max(1e-20, high - low) / ((1 << 8 * width) - 2))[1])
            end = len(self._view) - len(built) - 4
            codes = self._view[end - width * len(spectrum) : end]
            if self._encode(spectrum, low, step, width, codes) or _agree(
                table.description, table.predict(spectrum, extras), table.predict(self._rounded, extras)
            ):
                return self._seal(SPECTRUM, pack(HEAD, number, width, low, step) + others, len(codes), built)
        return self._record(
            SPECTRUM, pack(HEAD, number, FLOAT32, 0, 0) + others, spectrum, len(spectrum), built
        )

    def _encode(self, spectrum: "Any", low: float, step: float, width: int, codes: memoryview) -> bool:
        """Gives whether nothing is lost, and leaves what a reader will get. The highest code is no number."""
        rounded, missing, at, is_exact = self._rounded, (1 << 8 * width) - 1, 0, True
        for channel, value in enumerate(spectrum):
            code = min(missing - 1, int((value - low) / step + 0.5)) if value - value == 0 else missing
            rounded[channel] = NAN if code == missing else low + code * step
            is_exact = is_exact and rounded[channel] == value
            for _ in range(width):
                codes[at], code, at = code & 255, code >> 8, at + 1
        return is_exact

    def _record(self, kind: int, head: bytes, numbers: "Any", count: int, built: "Any") -> memoryview:
        start = len(self._view) - len(built) - 4 - 4 * count
        for at, number in enumerate(numbers):
            pack_into("<f", self._view, start + 4 * at, number)
        return self._seal(kind, head, 4 * count, built)

    def _seal(self, kind: int, head: bytes, size: int, built: "Any") -> memoryview:
        """Frame the `size` bytes that are in place already."""
        end = len(self._view) - len(built) - 4
        whole = self.joined(MARK + pack("<BH", kind, len(head) + size) + head, self._view[end - size :])
        pack_into("<I", self._view, end, crc32(whole[: 4 + len(head) + size]))
        return whole


def _ends_if_even(table: "Any") -> "tuple[float, ...]":
    first = last = next(iter(table.axis()))
    for last in table.axis():  # noqa: B007  (a list of them might not fit the heap)
        pass
    step = (last - first) / max(1, table.channels - 1)
    is_even = all(abs(first + at * step - place) <= abs(step) / 1000 for at, place in enumerate(table.axis()))
    return (first, last) if is_even else ()


def _agree(about: "dict[str, Any]", exact: "Any", rounded: "Any") -> bool:
    if exact.flags != rounded.flags or exact.value is None:
        return bool(exact.flags == rounded.flags)
    errors, limits = about.get("rmse") or [0] * len(exact.results), about.get("limits", {})
    for ours, theirs, rmse in zip(exact.results, rounded.results, errors):
        if not abs(ours[0] - theirs[0]) <= VALUE_TOLERANCE * rmse:
            return False
    return all(
        ours is None or not abs(ours - theirs) > DISTANCE_TOLERANCE * max(ours, limits.get(name, 0) / 10)
        for name, ours, theirs in (("t2", exact.t2, rounded.t2), ("q", exact.q, rounded.q))
    )
