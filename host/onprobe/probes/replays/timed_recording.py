"""The file that `onprobe record` writes: bytes, and when they came. See docs/reference/probe-formats.md."""

import json
import logging
import struct
import zlib
from dataclasses import dataclass, field

from onprobe.errors import InputError

log = logging.getLogger("onprobe")

MAGIC = b"\x89OPREC\n"
VERSION = 1
_HEAD = struct.Struct("<QH")  # microseconds since the start; the count of bytes that follow
_CHECK = struct.Struct("<I")
# Put before a first line whose start may be missing, so that it reads as the bad frame that a probe would see.
_MISSED = b"?"


@dataclass(frozen=True)
class TimedRecording:
    """By the time `times_s[n]`, the first `ends[n]` bytes of `data` had come.

    `settings` are the driver's own, as text, and None for one that was left out.
    """

    instrument: str
    data: bytes
    ends: list[int]
    times_s: list[float]
    settings: dict[str, str | None] = field(default_factory=dict)


def header(about: dict[str, object]) -> bytes:
    return MAGIC + bytes([VERSION]) + block(0, json.dumps(about).encode())


def block(time_s: float, data: bytes) -> bytes:
    """An empty one, before any other, says that the line was quiet when the port opened."""
    body = _HEAD.pack(round(time_s * 1e6), len(data)) + data
    return body + _CHECK.pack(zlib.crc32(body))


def parse(content: bytes, name: object) -> TimedRecording | None:
    """None if `content` is a raw capture. A recording that was cut off gives what came before the cut."""
    if not content.startswith(MAGIC):
        return None
    version = content[len(MAGIC) : len(MAGIC) + 1]
    if version and version[0] != VERSION:
        raise InputError(
            f"{name} is a recording of version {version[0]}, and this onprobe reads {VERSION}; upgrade onprobe"
        )
    blocks = _blocks(content, name)
    try:
        about = json.loads(blocks[0][1])
        instrument = str(about["instrument"])
        settings = {
            key: text if text is None else str(text) for key, text in about.get("settings", {}).items()
        }
    except (AttributeError, IndexError, ValueError, KeyError, TypeError, RecursionError):
        raise InputError(f"{name} is cut off or damaged within its header") from None
    data, ends, times_s = bytearray(), [], []
    for number, (time_s, chunk) in enumerate(blocks[1:]):
        if number == 0 and instrument == "lines" and chunk[:1] not in b"\r\n":
            data += _MISSED
        data += chunk
        ends.append(len(data))
        times_s.append(time_s)
    return TimedRecording(instrument, bytes(data), ends, times_s, settings)


def _blocks(content: bytes, name: object) -> list[tuple[float, bytes]]:
    blocks, at = [], len(MAGIC) + 1
    while at + _HEAD.size <= len(content):
        time_us, count = _HEAD.unpack_from(content, at)
        end = at + _HEAD.size + count
        if content[end : end + _CHECK.size] != _CHECK.pack(zlib.crc32(content[at:end])):
            # A power cut can leave zeros. Skipping a block in the middle would splice two frames.
            if content[end + _CHECK.size :].strip(b"\0"):
                raise InputError(f"{name} is damaged at byte {at}; its first {at} bytes can be read alone")
            break
        blocks.append((time_us / 1e6, content[at + _HEAD.size : end]))
        at = end + _CHECK.size
    if at < len(content) and blocks:
        log.warning("%s was cut off: its last %d bytes are left out.", name, len(content) - at)
    return blocks
