"""ASD FieldSpec and LabSpec binary files, versions 1 to 8."""

import re
import struct
from pathlib import Path

import numpy as np

from onprobe.data.files.read_options import MAX_TEXT_BYTES, Options
from onprobe.data.files.text import read_bytes
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError

_HEADER_BYTES = 484
_NUMBER_TYPES = {0: "f", 1: "i", 2: "d"}
_MODES = {0: "counts", 1: "reflectance", 2: "radiance", 4: "irradiance", 6: "transmittance", 8: "absorbance"}


def is_asd(head: bytes) -> bool:
    return bool(re.match(rb"ASD|as[2-9d]", head)) and b"\0" in head[:_HEADER_BYTES]


def read_asd(path: Path, options: Options) -> list[Spectra]:
    """From version 2 a file stores counts, whatever its mode, and those of the white reference after them."""
    data = read_bytes(path, MAX_TEXT_BYTES)
    try:
        mode, first, step, number_type, channels = struct.unpack_from("<B4xffB4xH", data, 186)
        if number_type not in _NUMBER_TYPES:
            raise InputError(f"{path}: this ASD file has an unknown number format, {number_type}")
        spectrum = struct.Struct(f"<{channels}{_NUMBER_TYPES[number_type]}")
        values, quantity = np.array(spectrum.unpack_from(data, _HEADER_BYTES), float), _MODES.get(mode, "")
        if data[2:3].isdigit():
            offset = _HEADER_BYTES + spectrum.size
            is_referenced, description_bytes = struct.unpack_from("<H16xH", data, offset)
            white = np.array(spectrum.unpack_from(data, offset + 20 + description_bytes), float)
            if (is_referenced or quantity == "reflectance") and white.any() and options.quantity != "counts":
                values = np.divide(values, white, out=np.full(channels, np.nan), where=white != 0)
                quantity = "transmittance" if quantity == "transmittance" else "reflectance"
            else:
                quantity = "counts"
    except struct.error as error:
        raise InputError(f"{path}: this ASD file ends before the data that its header declares") from error
    axis = first + step * np.arange(channels)
    return [Spectra(values, axis, source=str(path), quantity=quantity, axis_unit="nm")]
