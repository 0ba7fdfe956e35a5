"""Read the log onward from a reading, a little at a time. It is the queue of what is still to be published."""

import json
from binascii import crc32
from struct import unpack_from

from onprobe_edge.service.log import MARK, READING, START, TABLE, segment_path, segments

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

RECORDS_AT_ONCE = 16
PIECE_BYTES = 256


class Place:
    """Just after reading `number`, or at first somewhere before it. `heading` is that of the table there."""

    def __init__(self, number: int, segment: int = 0, offset: int = 0, heading: "Any" = None) -> None:
        self.number, self.segment, self.offset, self.heading = number, segment, offset, heading


def advance(folder: str, place: Place) -> "tuple[Place | None, bytes | None]":
    """A later place and, if a reading has turned up, that record's content. No place means the log's end."""
    found = segments(folder)
    if place.segment not in found:  # it has not begun, or its segment has made way for a new one
        earlier = [first for first in found if first <= place.number + 1]
        return (Place(place.number, earlier[-1] if earlier else found[0]) if found else None), None
    offset, heading = place.offset, place.heading
    with open(segment_path(folder, place.segment), "rb") as file:
        size = file.seek(0, 2)
        if not offset:
            file.seek(0)
            offset = size if size >= len(START) and _is_other_version(file.read(len(START))) else len(START)
        for _ in range(RECORDS_AT_ONCE):
            if offset >= size:
                later = [first for first in found if first > place.segment]
                if later or offset == place.offset:
                    return (Place(place.number, later[0], 0, heading) if later else None), None
                break
            kind, content, offset = _record(file, offset, size)
            if kind == TABLE:
                heading = json.loads(content)
            elif kind == READING and unpack_from("<I", content)[0] > place.number:
                return Place(unpack_from("<I", content)[0], place.segment, offset, heading), content
    return Place(place.number, place.segment, offset, heading), None


def _is_other_version(start: bytes) -> bool:
    return start[:4] == START[:4] and start != START


def _record(file: "Any", offset: int, size: int) -> "tuple[int, bytes, int]":
    """The kind and the content at `offset`, and where the next record may begin. Damage has kind 0."""
    file.seek(offset)
    head = file.read(4)
    if head[:1] == MARK and len(head) == 4:
        kind, left = unpack_from("<BH", head, 1)
        end, crc = offset + left + 8, crc32(head)
        if end <= size:
            while left:  # in pieces, since a spectrum or a damaged length would not fit a small heap
                crc, left = crc32(file.read(min(left, PIECE_BYTES)), crc), max(0, left - PIECE_BYTES)
            if unpack_from("<I", file.read(4))[0] == crc:
                file.seek(offset + 4)
                return kind, file.read(end - offset - 8) if kind in (TABLE, READING) else b"", end
    file.seek(offset + 1)
    piece = file.read(PIECE_BYTES)
    return 0, b"", offset + 1 + (piece + MARK).find(MARK)
