"""Read a probe's state, once, at its start. A board then gives this module's heap back."""

from binascii import crc32
from struct import pack, unpack_from

from onprobe_edge.service.files import fetch
from onprobe_shared import layout

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

MAGIC = b"\x89OPS"
VERSION = 2
# Magic, version, sequence, the deployed table's id, the active place, the previous place; a place that is to be
# tried at the next start, and the meaning that its table must have; from version 2, the active table's meaning.
STATE = "<4s11I"
STATE_SIZE = 48


def read_state(path: str) -> "tuple[int, ...]":
    """The fields from the sequence on; none if the file is not whole."""
    try:
        data = fetch(path, STATE_SIZE + 4)
    except OSError:
        return ()
    version = 1 if len(data) == STATE_SIZE else VERSION  # the first is one field shorter
    if len(data) < STATE_SIZE or pack("<I", crc32(data[:-4])) != data[-4:]:
        return ()
    fields = unpack_from(STATE, data[:-4] + bytes(4))
    return fields[2:] if fields[:2] == (MAGIC, version) else ()


def stored(slots: "Any", among: "tuple[int, ...]" = (1, 2, 3)) -> "list[tuple[int, int]]":
    """The places of the tables that are there, by what their first bytes say."""
    places = []
    for slot in among:
        try:
            prefix = fetch(slots.path(slot), layout.PREFIX_SIZE)
        except OSError:
            continue
        places.append((slot, unpack_from(layout.PREFIX, prefix + bytes(layout.PREFIX_SIZE))[3]))
    return places


def is_whole(path: str, table_id: int) -> bool:
    checksum = 0
    if table_id:
        with open(path, "rb") as file:
            piece = file.read(layout.PREFIX_SIZE)
            while piece:
                piece = file.read(256)
                checksum = crc32(piece, checksum)
    return 0 != checksum == table_id
