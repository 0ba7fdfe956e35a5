"""Galactic (Thermo GRAMS) SPC, in the new format of either byte order and in the old one."""

import struct
from pathlib import Path

import numpy as np

from onprobe.data.files.headers import axis_unit_named, quantity_named
from onprobe.data.files.read_options import MAX_FILE_BYTES, Options, check_size
from onprobe.data.files.text import read_bytes
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError

_NEW, _NEW_BIG_ENDIAN, _OLD = 0x4B, 0x4C, 0x4D
_SHORT_VALUES, _MANY, _OWN_LABELS, _AXIS_EACH, _AXIS_STORED = 0x01, 0x04, 0x20, 0x40, 0x80
_FLOAT_EXPONENT = -128
_SUBHEADER_BYTES = 32
_AXIS_UNITS = {1: "cm-1", 2: "um", 3: "nm", 13: "cm-1"}
_QUANTITIES = {
    2: "absorbance",
    3: "kubelka_munk",
    4: "counts",
    10: "absorbance",  # log(1/R)
    128: "transmittance",
    129: "reflectance",
}


def is_spc(path: Path, head: bytes) -> bool:
    """The format has no signature beyond its version byte."""
    return path.suffix.lower() == ".spc" and len(head) > 1 and head[1] in (_NEW, _NEW_BIG_ENDIAN, _OLD)


def read_spc(path: Path, options: Options) -> list[Spectra]:
    data = read_bytes(path, MAX_FILE_BYTES)
    try:
        return _read(str(path), data)
    except struct.error as error:
        raise InputError(f"{path}: this SPC file ends before the data that its header declares") from error


def _read(source: str, data: bytes) -> list[Spectra]:
    flags, is_old = data[0], data[1] == _OLD
    order = ">" if data[1] == _NEW_BIG_ENDIAN else "<"
    value_bytes = 2 if flags & _SHORT_VALUES else 4
    if is_old:
        exponent, stated, first, last, x_type, y_type = struct.unpack_from("<hfffBB", data, 2)
        points = int(stated) if 0 < stated < 2**32 else 0
        offset, labels = 224, data[194:224]
        count = max(1, (len(data) - offset) // (_SUBHEADER_BYTES + points * value_bytes))
    else:
        exponent, points, first, last, count, x_type, y_type = struct.unpack_from(order + "bIddIBB", data, 3)
        offset, labels = 512, data[218:248]
    count = count if flags & _MANY else 1
    x_label, y_label, *_ = (labels * bool(flags & _OWN_LABELS) + b"\0").decode("latin-1").split("\0")
    unit = axis_unit_named(x_label) or _AXIS_UNITS.get(x_type, "")
    quantity = quantity_named(y_label) or _QUANTITIES.get(y_type, "")

    def take(kind: str, length: int) -> np.ndarray:
        nonlocal offset
        start, offset = offset, offset + np.dtype(kind).itemsize * length
        if offset > len(data):
            raise struct.error
        return np.frombuffer(data, order + kind, length, start)

    check_size(source, count, 1 if flags & _AXIS_EACH else points)
    if not flags & _AXIS_EACH:
        axis = take("f4", points) if flags & _AXIS_STORED else np.linspace(first, last, points).round(9)
    axes, rows = [], []
    for _ in range(count):
        own_exponent, own_points = struct.unpack_from(order + "xb14xI", data, offset)
        offset += _SUBHEADER_BYTES
        if flags & _AXIS_EACH:
            points = own_points
            axes.append(take("f4", points))
        power = own_exponent if flags & _MANY and exponent != _FLOAT_EXPONENT else exponent
        if power == _FLOAT_EXPONENT:
            rows.append(take("f4", points).astype(float))
        elif is_old and value_bytes == 4:  # the high word comes first
            halves = take("i2", 2 * points).astype(np.int64)
            rows.append(np.ldexp(halves[::2] * 65536 + (halves[1::2] & 0xFFFF), power - 32))
        else:
            rows.append(np.ldexp(take(f"i{value_bytes}", points).astype(float), power - 8 * value_bytes))
    if not rows:
        raise InputError(f"{source}: this SPC file holds no spectrum")
    parts = zip(rows, axes, strict=True) if axes else [(np.array(rows), axis)]
    return [Spectra(y, x, source=source, quantity=quantity, axis_unit=unit) for y, x in parts]
