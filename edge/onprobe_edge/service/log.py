"""A bounded log that is only ever appended to. docs/guides/service.md gives the layout."""

import json
import os
from binascii import crc32
from struct import pack, unpack_from

from onprobe_edge.service import heading_of
from onprobe_edge.service.files import fetch, remove, store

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
TABLE, READING = 1, 2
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


def segments(folder: str) -> "list[int]":
    """A segment is named after the number of its first reading."""
    return sorted(int(name[:-4]) for name in os.listdir(folder) if _is_segment(name))


def segment_path(folder: str, first: int) -> str:
    return "%s/%010d.opl" % (folder, first)


def _is_segment(name: str) -> bool:
    return len(name) == 14 and name.endswith(".opl") and name[:-4].isdigit()


class Part:
    name = "log"
    port = stream = poll = None

    def __init__(self, service: "Service", settings: "dict[str, Any]") -> None:
        self._service, self.folder = service, service.config["folder"] + "/log"
        self._most_bytes = 1024 * settings["kb"] // SEGMENTS
        self._path, self._size = "", 0
        self._named: "int | None" = None  # the table that the segment has last described
        try:
            self._resume()
        except OSError:  # there is no log yet; any other cause shows when the first reading is written
            pass

    def publish(self, entry: "Entry") -> None:
        try:
            self._append(entry)
        except OSError as error:
            found = segments(self.folder) if error.args[:1] == (28,) else []  # ENOSPC
            if len(found) <= 2:
                raise
            os.remove(segment_path(self.folder, found[0]))  # the oldest readings make way for the newest
            self._append(entry)

    def _append(self, entry: "Entry") -> None:
        number, time, table_id, bits, numbers = entry
        floats = pack("<%df" % len(numbers), *[NAN if each is None else each for each in numbers])
        data = record(READING, pack("<4I", number, time, table_id, bits) + floats)
        named, self._named = self._named, None
        if named != table_id or self._size + len(data) > self._most_bytes:
            table = self._service.table
            about = [table.id] + [part for part in heading_of(table) if part is not None]
            data = record(TABLE, json.dumps(about).encode()) + data
        try:
            if self._path and self._size + len(data) <= self._most_bytes:
                store(self._path, data, "ab")
            else:
                self._begin(number, data)
        except OSError:
            path, self._path = self._path, ""
            if path and fetch(path, len(START)) == START:  # or else the next reading begins a segment
                self._path, self._size = path, os.stat(path)[6]
            raise
        self._size, self._named = self._size + len(data), table_id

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
        for first in segments(self.folder)[-1:]:
            path = segment_path(self.folder, first)
            size = os.stat(path)[6]
            self._service.number = (
                first - 1 + size // SMALLEST_READING
            )  # more than enough, if the end is torn
            if fetch(path, len(START)) == START:
                self._path, self._size = path, size
                tail = fetch(path, TAIL_BYTES, max(0, size - TAIL_BYTES))
                for kind, content, end in records(tail):
                    if kind == READING and end == len(tail):
                        self._service.number = unpack_from("<I", content)[0]

    def _begin(self, number: int, data: bytes) -> None:
        self._path = ""
        try:
            os.mkdir(self.folder)
        except OSError:  # it is there already
            pass
        for first in segments(self.folder)[: 1 - SEGMENTS]:
            os.remove(segment_path(self.folder, first))
        path = segment_path(self.folder, number)
        try:
            store(path, START + data)
        except OSError:
            remove(path)  # or each failure would push a segment of good readings out
            raise
        self._path, self._size = path, len(START)
