"""See that a restart does not use the id of a reading again which the log could not keep."""

import os
from binascii import crc32

from onprobe_edge.service import Entry
from onprobe_edge.service.files import settle_folder, store, writing
from onprobe_edge.service.log import SPENT, segment_path, segments

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

UNKEPT = 0x80000000


def spend(service: "Any", unkept: int) -> int:
    """The id goes into the name of an empty file, since a name needs no room on a full medium.

    If not even that can be written, the reading gets an id far above the log's. Those count on from `unkept`,
    or from a random start. Gives the last of them.
    """
    entry, home = service.latest, service.config["folder"]
    path = segment_path(home, entry.number, SPENT)
    try:
        earlier = segments(home, SPENT)
        if earlier:
            writing(os.rename, segment_path(home, earlier[-1], SPENT), path)
            settle_folder(path)
        else:
            store(path, b"")
    except OSError:
        chance = os.urandom(4) if hasattr(os, "urandom") else repr((service.now_ms, entry.time)).encode()
        unkept = UNKEPT | ((unkept or crc32(chance)) + 1) % UNKEPT
        service.latest = Entry(unkept, *entry[1:])
    return unkept
