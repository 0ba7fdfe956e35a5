"""The frames between a host and a running probe. docs/reference/probe-formats.md is the specification.

A frame is a line of printable text, so that it can share a console with readings and never holds a Ctrl-C.
"""

from binascii import a2b_base64, b2a_base64, crc32
from collections import namedtuple
from hashlib import sha256
from struct import pack, unpack_from

VERSION = 1
RUNTIME = 2  # in a probe's status; the first release does not say
HEADER = "<BBI8s8s"  # version, kind, counter, token, challenge
HEADER_SIZE = 22
TAG_SIZE = 16
# A command's line then fits the 256 bytes in which the smallest consoles keep their input.
CHUNK_BYTES = 128
LONGEST_COMMAND = 256

STATUS, BEGIN, WRITE, COMMIT, ROLL_BACK, READ_LOG, SET_CLOCK = range(1, 8)
REPLY = 128
DONE, REFUSED, STALE, DENIED, RESTART = range(REPLY, REPLY + 5)

# A frame of another version has only `version`: the first byte and the CRC are all that versions share.
Frame = namedtuple("Frame", ("version", "kind", "counter", "token", "challenge", "payload", "authentic"))


def tag(key: bytes, message: bytes) -> bytes:
    """HMAC-SHA-256, cut to TAG_SIZE, for a key of at most 64 bytes. MicroPython has no hmac module."""
    key += bytes(64 - len(key))
    for pad in (0x36, 0x5C):
        digest = sha256(bytes(byte ^ pad for byte in key))
        digest.update(message)
        message = digest.digest()
    return message[:TAG_SIZE]


def encode(key: bytes, kind: int, counter: int, token: bytes, challenge: bytes, payload: bytes) -> bytes:
    body = pack(HEADER, VERSION, kind, counter, token, challenge) + payload
    body += tag(key, body)
    body += pack("<I", crc32(body))
    body = b2a_base64(body)  # one name, so that a small heap holds two copies at most
    return b"@" + body


def decode(key: bytes, line: bytes) -> "Frame | None":
    """The frame that ends a line. None for a damaged one, and for any other text."""
    start = line.rfind(b"@") + 1
    try:
        data = a2b_base64(line[start:].strip()) if start else b""
    except ValueError:
        return None
    body = data[:-4]
    if not body or pack("<I", crc32(body)) != data[-4:]:
        return None
    if body[0] != VERSION:
        return Frame(body[0], 0, 0, bytes(8), bytes(8), b"", False)
    if len(body) < HEADER_SIZE + TAG_SIZE:
        return None
    difference = 0  # gathered over every byte, so that the time taken says nothing about the tag
    for ours, theirs in zip(tag(key, body[:-TAG_SIZE]), body[-TAG_SIZE:]):
        difference |= ours ^ theirs
    return Frame(*(unpack_from(HEADER, body) + (body[HEADER_SIZE:-TAG_SIZE], not difference)))


class Lines:
    """Cuts a stream into lines, and keeps no more than the last `longest` bytes of an unfinished one."""

    def __init__(self, longest: int) -> None:
        self._longest, self._rest = longest, b""

    def add(self, data: bytes) -> "list[bytes]":
        lines = (self._rest + data).split(b"\n")
        self._rest = lines.pop()[-self._longest :]
        return lines
