"""Frames as a SUNA or an ISUS sends them.

`ctd` is salinity, °C and perhaps dbar. A frame that is not `light` is a dark one.
"""

import struct
from collections.abc import Iterable

# Three temperatures, lamp seconds, humidity, three voltages, a current, and five results of the fit.
_HOUSEKEEPING = (14.5, 14.1, 15.2, 52000, 3.5, 11.9, 12.1, 5.0, 610, 1.5, 30.2, 2.5, -0.75, 0.00012)


def suna_ascii(
    counts: Iterable[float],
    dark: float,
    serial: int,
    nitrate: float = 0.0,
    ctd: tuple[float, ...] | None = None,
    light: bool = True,
) -> bytes:
    head = [
        2024100,
        12.5,
        f"{nitrate:.2f}",
        f"{nitrate * 0.014007:.4f}",
        0.02,
        0.01,
        0.0,
        20000,
        round(dark),
        1,
    ]
    tail = [*_HOUSEKEEPING, *((1, *ctd, 2.5)[:4] if ctd else [""] * 4)]
    return _line([_tag("S", light, "F", serial), *head, *_words(counts), *tail])


def isus_ascii(
    counts: Iterable[float], dark: float, serial: int, nitrate: float = 0.0, light: bool = True
) -> bytes:
    fit = [f"{nitrate:.2f}", 1.5, 30.2, -0.05, 0.0003]
    housekeeping = [14.5, 14.1, 15.2, 52000, 3.5, 12.0, 5.0, 15.0, 12000.5, 100.5]
    darks = [f"{dark + 15:.2f}", f"{dark:.2f}"]
    return _line([_tag("N", light, "F", serial), 2024100, 12.5, *fit, *housekeeping, *darks, *_words(counts)])


def suna_binary(
    counts: Iterable[float],
    dark: float,
    serial: int,
    nitrate: float = 0.0,
    ctd: tuple[float, ...] | None = None,
    light: bool = True,
) -> bytes:
    head = (2024100, 12.5, nitrate, nitrate * 0.014007, 0.02, 0.01, 0.0, 20000, round(dark), 1)
    tail = (*_HOUSEKEEPING, *((1, *ctd, 2.5)[:4] if ctd else (0, -1, -1, -1)))
    body = struct.pack(">Id5fHHB256H3fI10fI3f", *head, *_words(counts), *tail)
    body = _tag("S", light, "B", serial).encode() + body
    return body + bytes([-sum(body) % 256])


def _tag(family: str, light: bool, form: str, serial: int) -> str:
    return f"SAT{family}{'L' if light else 'D'}{form}{serial:04d}"


def _words(counts: Iterable[float]) -> list[int]:
    return [round(count) for count in counts]


def _line(fields: list[object]) -> bytes:
    body = "".join(f"{field}," for field in fields).encode()
    return body + b"%d\r\n" % (-sum(body) % 256)
