"""A bounded log that is only ever appended to. docs/reference/probe-formats.md gives the layout."""

import json
import os
from binascii import crc32
from struct import pack, unpack_from

from onprobe_edge.service import heading_of, part_module
from onprobe_edge.service.files import fetch, remove, settle_folder, store, writing

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from onprobe_edge.service import Entry, Service

MAGIC = b"\x89OPL"
VERSION = 1
START = MAGIC + pack("<I", VERSION)
SEGMENTS = 8
MARK = b"\xa5"
TABLE, READING, CLOCK, AXIS, SPECTRUM = range(1, 6)
CLOCK_FIELDS = "<IIB"  # the id with which this run began, its start by the clock, and whether that is trusted
SPENT = ".opi"  # an empty file, named after the last id that the log could not keep
SMALLEST_READING = 44
TAIL_BYTES = 512
NAN = float("nan")


def record(kind: int, content: bytes) -> bytes:
    data = MARK + pack("<BH", kind, len(content)) + content
    return data + pack("<I", crc32(data))


def records(data: bytes) -> "Iterator[tuple[int, bytes, int]]":
    """The kind, the content and the end of each whole record. Damage loses only the records that it hits."""
    at = data.find(MARK)
    while 0 <= at <= len(data) - 8:
        kind, length = unpack_from("<BH", data, at + 1)
        end = at + length + 8
        if end <= len(data) and pack("<I", crc32(memoryview(data)[at : end - 4])) == data[end - 4 : end]:
            yield kind, data[at + 4 : end - 4], end
            at = end - 1
        at = data.find(MARK, at + 1)


def segments(folder: str, suffix: str = ".opl") -> "list[int]":
    """A segment is named after the number of its first reading."""
    return sorted(
        int(name[:10]) for name in os.listdir(folder) if name[10:] == suffix and name[:10].isdigit()
    )


def segment_path(folder: str, first: int, suffix: str = ".opl") -> str:
    return "%s/%010d%s" % (folder, first, suffix)


class Part:
    name = "log"
    port = stream = poll = None

    def __init__(self, service: "Service", settings: "dict[str, Any]") -> None:
        self._service, self.folder = service, service.config["folder"] + "/log"
        self._most_bytes = 1024 * settings["kb"] // SEGMENTS
        self._path, self._size = "", 0
        self._described: "Any" = None  # the table and the clock that the segment has last described
        self._spectra = settings.get("spectra") and part_module("spectra").Keeper(service)
        self._unkept = 0
        try:
            self._resume()
        except OSError:  # there is no log yet; any other cause shows when the first reading is written
            pass
        self._run = service.number + 1

    def publish(self, entry: "Entry") -> None:
        try:
            try:
                self._append(entry)
            except OSError as error:
                found = segments(self.folder) if error.args[:1] == (28,) else []  # ENOSPC
                if len(found) <= 2:
                    raise
                writing(os.remove, segment_path(self.folder, found[0]))  # the oldest readings make way
                self._append(entry)
        except Exception:
            self._unkept = part_module("spent_ids").spend(self._service, self._unkept)
            raise

    def _append(self, entry: "Entry") -> None:
        number, time, table_id, bits, numbers = entry
        floats = pack("<%df" % len(numbers), *[NAN if each is None else each for each in numbers])
        data = record(READING, pack("<4I", number, time, table_id, bits) + floats)
        service, draft = self._service, None
        if self._spectra:
            draft, data = self._spectra.add_spectrum(data)
        join = draft.joined if draft else lambda front, rest: front + rest
        described, self._described = self._described, None
        context = (table_id, service.origin, service.trusted, not draft)
        if described != context or self._size + len(data) > self._most_bytes:
            about = [service.table.id] + [part for part in heading_of(service.table) if part is not None]
            data = join(
                record(TABLE, json.dumps(about).encode()), draft.axis(service.table, data) if draft else data
            )
            data = join(record(CLOCK, pack(CLOCK_FIELDS, self._run, service.origin, service.trusted)), data)
        try:
            if self._path and self._size + len(data) <= self._most_bytes:
                store(self._path, data, "ab")
            else:
                self._begin(number, join(START, data))
        except OSError:
            path, self._path = self._path, ""
            if path and fetch(path, len(START)) == START:  # or else the next reading begins a segment
                self._path, self._size = path, os.stat(path)[6]
            raise
        self._size, self._described = self._size + len(data), context

    def read(self, first: int, offset: int, count: int) -> "tuple[int, int, bytes]":
        """The log's next bytes from this place on, and the segment and the offset at which they really are."""
        found = segments(self.folder) if self._path or self._service.number else []
        for at, name in enumerate(found):
            if at + 1 == len(found) or found[at + 1] > first:
                offset = offset if name == first else 0
                path = segment_path(self.folder, name)
                if offset < os.stat(path)[6]:
                    return name, offset, fetch(path, count, offset)
        return first, offset, b""

    def _resume(self) -> None:
        """Carry on after the last reading's number, so that no number is ever used twice."""
        service = self._service
        service.number = spent = max(segments(service.config["folder"], SPENT) + [0])
        for first in segments(self.folder)[-1:]:
            path = segment_path(self.folder, first)
            size = os.stat(path)[6]
            service.number = max(spent, first - 1) + size // SMALLEST_READING  # enough, if the end is torn
            if fetch(path, len(START)) == START:
                self._path, self._size = path, size
                tail = fetch(path, TAIL_BYTES, max(0, size - TAIL_BYTES))
                for kind, content, end in records(tail):
                    if kind == READING:
                        number, service.logged_time = unpack_from("<II", content)
                        rest = (len(tail) - end) // SMALLEST_READING + (end < len(tail))
                        service.number = max(spent, number) + rest

    def _begin(self, number: int, data: bytes) -> None:
        self._path = ""
        try:
            writing(os.mkdir, self.folder)
            settle_folder(self.folder)
        except OSError:  # it is there already
            pass
        for first in segments(self.folder)[: 1 - SEGMENTS]:
            writing(os.remove, segment_path(self.folder, first))
        path = segment_path(self.folder, number)
        try:
            store(path, data)
        except OSError:
            remove(path)  # or each failure would push a segment of good readings out
            raise
        self._path, self._size = path, len(START)
