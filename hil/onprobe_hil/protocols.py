"""What each protocol can tell about damage. Written apart from the drivers, so as to judge them."""

import hashlib
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from onprobe_hil.instruments.spectrolyser import modbus_frame

_NUMBER = rb"\s*[+-]?(?:(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?|nan|inf|infinity)\s*"
_SUNA_COMMAS = (285, 276)  # SUNA, ISUS
_SUNA_BINARY_BYTES = 632
_SUNA_WARM_FRAMES = 9

Settings = Mapping[str, Any]


class Protocol(NamedTuple):
    """`looks_whole(data, width)` says whether some frame in `data` passes all the protocol's checks.

    `finds_next(data)` says whether the frame that follows these damaged bytes can still be found.
    `opening(data)` is the length of the replies with which a recording starts, if the driver asks questions
    on connecting. A recording cannot answer twice, so these are spared faults, and sent again after an unplugging.
    `frames_in(data, settings)` is the least number that a driver must give; 0 where only the driver can tell.
    """

    guard: str
    looks_whole: Callable[[bytes, int], bool]
    finds_next: Callable[[bytes], bool]
    opening: Callable[[bytes], int] = lambda data: 0
    frames_in: Callable[[bytes, Settings], int] = lambda data, settings: 0


def _whole_line(data: bytes, width: int) -> bool:
    lines = (line.rstrip().removesuffix(b",").split(b",") for line in data.splitlines())
    return any(
        len(fields) == width and all(re.fullmatch(_NUMBER, field, re.IGNORECASE) for field in fields)
        for fields in lines
    )


def _whole_suna(data: bytes, width: int) -> bool:
    for match in re.finditer(rb"(?=(SAT[SN]LF[^\r\n]*,)(\d{1,3}))", data):
        if match[1].count(b",") in _SUNA_COMMAS and (sum(match[1]) + int(match[2])) % 256 == 0:
            return True
    frames = (data[match.start() :][:_SUNA_BINARY_BYTES] for match in re.finditer(rb"SAT[SN]LB", data))
    return any(len(frame) == _SUNA_BINARY_BYTES and sum(frame) % 256 == 0 for frame in frames)


def _count_lines(data: bytes, settings: Settings) -> int:
    return sum(b"," in line for line in data.splitlines())


def _count_suna(data: bytes, settings: Settings) -> int:
    return sum(_whole_suna(piece, 0) for piece in re.split(rb"(?=SAT[SN][LD][FB])", data))


def _count_polled_suna(data: bytes, settings: Settings) -> int:
    """The lamp is cold after each prompt and each dark frame."""
    warm = int(float(settings.get("warm_frames", _SUNA_WARM_FRAMES)))
    bursts = re.split(rb"CMD\?|SUNA>|SAT[SN]D[FB]", data)
    return sum(max(0, _count_suna(burst, settings) - warm) for burst in bursts)


def _whole_obp(data: bytes, width: int) -> bool:
    for match in re.finditer(rb"\xc1\xc0", data):
        rest = data[match.start() :]
        length = 44 + int.from_bytes(rest[40:44], "little")
        message = rest[:length]
        if len(message) == length > 64 and message.endswith(b"\xc5\xc4\xc3\xc2"):
            digest = hashlib.md5(message[:-20], usedforsecurity=False).digest()
            if message[22] == 0 or digest == message[-20:-4]:
                return True
    return False


def _obp_opening(data: bytes) -> int:
    """It includes the stale spectrum that follows a change of exposure."""
    spectra = (match.start() for match in re.finditer(rb"(?s)\xc1\xc0.{6}\x00[\x10\x11]\x10\x00", data))
    first = next(spectra, 0)
    return next(spectra, first) if re.search(rb"(?s)\xc1\xc0.{6}\x10\x00\x11\x00", data[:first]) else first


def _whole_spectrolyser(data: bytes, width: int) -> bool:
    """Each of a spectrum's four replies must be."""
    return all(
        any(
            modbus_frame(reply[:-2]) == reply
            for reply in re.findall(rb"(?s)(?=(.\x04\x%02x.{%d}))" % (size, size + 2), data)
        )
        for size in (248, 244, 240, 152)
    )


def _count_spectrolyser(data: bytes, settings: Settings) -> int:
    """The different times of measurement that stand both before and after the replies of a spectrum."""
    stamp, between = rb"\x04\x12.{20}", rb".{0,1000}?\x04\xf8.{251}\x04\xf4.{247}\x04\xf0.{243}\x04\x98.{155}"
    return len(set(re.findall(rb"(?s)(?=(%s)%s\1)" % (stamp, between), data)))


def _count_nirscan(data: bytes, settings: Settings) -> int:
    """Each scan's download begins with a reply that gives its size."""
    return len(re.findall(rb"(?s)ABCD.{6}\x06\x00\x2d\x00.{4}DCBA", data))


def _whole_nirscan(data: bytes, width: int) -> bool:
    """Every packet must be whole, as a spectrum takes several."""
    for start in (match.start() for match in re.finditer(b"ABCD", data)):
        end = start + 12 + int.from_bytes(data[start + 10 : start + 12], "little")
        if data[start + 4 : start + 8] != sum(data[start + 8 : end]).to_bytes(4, "little"):
            return False
    return True


_SUNA = Protocol("has only an 8-bit sum", _whole_suna, lambda data: True, frames_in=_count_suna)
PROTOCOLS = {
    "lines": Protocol(
        "has no checksum", _whole_line, lambda data: data.endswith((b"\r", b"\n")), frames_in=_count_lines
    ),
    "suna": _SUNA,
    "suna_checked": _SUNA,
    # A lost prompt or dark frame leaves the next frames among those that warm the lamp.
    "suna_polled": Protocol(_SUNA.guard, _whole_suna, lambda data: False, frames_in=_count_polled_suna),
    "spectrolyser": Protocol(
        "has a checksum of only 16 bits",
        _whole_spectrolyser,
        lambda data: True,
        frames_in=_count_spectrolyser,
    ),
    "nirscan": Protocol("has only a plain sum", _whole_nirscan, lambda data: True, frames_in=_count_nirscan),
    "obp": Protocol(
        "has a checksum only where the device sends one", _whole_obp, lambda data: False, _obp_opening
    ),
}
# For a user's own driver.
UNKNOWN = Protocol("declares no checksum_bits", lambda data, width: True, lambda data: False)
