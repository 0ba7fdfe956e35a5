"""Thermo OMNIC: one spectrum (.spa) or a group of them (.spg)."""

import struct
from pathlib import Path

import numpy as np

from onprobe.data.files.read_options import MAX_FILE_BYTES, NotSpectraError, Options, check_size
from onprobe.data.files.text import read_bytes
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError

_COUNT_AT, _DIRECTORY_AT, _ENTRY = (
    294,
    304,
    struct.Struct("<BxII6x"),
)  # an entry is a kind, a place and a size
_HEADER, _VALUES, _TITLE = 2, 3, 107
_INTERFEROGRAM = 2
_AXIS_UNITS = {1: "cm-1", 3: "nm", 4: "um", 32: "cm-1"}
_QUANTITIES = {
    11: "percent_reflectance",
    12: "absorbance",  # log(1/R)
    15: "counts",  # a single beam
    16: "percent_transmittance",
    17: "absorbance",
    20: "kubelka_munk",
}


def is_omnic(head: bytes) -> bool:
    return head.startswith(b"Spectral Data File")


def read_omnic(path: Path, options: Options) -> list[Spectra]:
    """The spectra of a group keep their titles as a property."""
    data = read_bytes(path, MAX_FILE_BYTES)
    blocks: dict[int, list[memoryview]] = {_HEADER: [], _VALUES: [], _TITLE: []}
    try:
        for number in range(struct.unpack_from("<H", data, _COUNT_AT)[0]):
            kind, start, size = _ENTRY.unpack_from(data, _DIRECTORY_AT + number * _ENTRY.size)
            if kind in blocks:
                if start + size > len(data):
                    raise struct.error
                blocks[kind].append(memoryview(data)[start : start + size])
        headers = [struct.unpack_from("<4xIB3xB3xff", block) for block in blocks[_HEADER]]
    except struct.error:
        raise InputError(
            f"{path}: this OMNIC file ends before the data that its directory declares"
        ) from None
    if not headers or len(headers) != len(blocks[_VALUES]):
        raise InputError(
            f"{path}: this OMNIC file has {len(headers)} headers for {len(blocks[_VALUES])} spectra"
        )
    check_size(str(path), len(headers), max(header[0] for header in headers))
    titles = [bytes(block[:256]).partition(b"\0")[0].decode("cp1252", "replace") for block in blocks[_TITLE]]
    parts = []
    for number, (points, x_kind, y_kind, first, last) in enumerate(headers):
        if x_kind == _INTERFEROGRAM:
            raise NotSpectraError(f"{path} holds an interferogram; process it into a spectrum in OMNIC")
        if len(block := blocks[_VALUES][number]) != 4 * points:
            raise InputError(f"{path}: the header declares {points} points, but there are {len(block) // 4}")
        properties = {"title": titles[number : number + 1]} if len(titles) == len(headers) > 1 else {}
        values, axis = np.frombuffer(block, "<f4"), np.linspace(first, last, points).round(9)
        quantity, unit = _QUANTITIES.get(y_kind, ""), _AXIS_UNITS.get(x_kind, "")
        parts.append(Spectra(values, axis, None, properties, str(path), quantity, unit))
    return parts
