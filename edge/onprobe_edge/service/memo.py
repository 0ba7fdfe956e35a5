"""One number that outlasts a restart, in a file of its own: sdi12.opm or mqtt.opm.

The file is MAGIC and four little-endian u32: the version, the CRC-32 of what the number is about, the number,
and the CRC-32 of all before.
"""

from binascii import crc32
from struct import pack, unpack_from

from onprobe_edge.service.files import fetch, store

MAGIC = b"\x89OPM"
VERSION = 1
SIZE = 20


def remember(path: str, subject: bytes, number: int) -> None:
    store(path, _packed(subject, number))


def recall(path: str, subject: bytes, default: int) -> int:
    """The default stands in for a file that is missing, damaged or about another subject."""
    try:
        data = fetch(path, SIZE)
    except OSError:
        return default
    number: int = unpack_from("<I", data, 12)[0] if len(data) == SIZE else default
    return number if data == _packed(subject, number) else default


def _packed(subject: bytes, number: int) -> bytes:
    data = MAGIC + pack("<3I", VERSION, crc32(subject), number)
    return data + pack("<I", crc32(data))
