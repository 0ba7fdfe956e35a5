"""Bruker OPUS files, through brukeropus, checked against each file's own directory and limits."""

import logging
import struct
from pathlib import Path

import numpy as np

from onprobe.data.files.read_options import MAX_FILE_BYTES, Options, needs_extra
from onprobe.data.files.text import read_bytes
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError

log = logging.getLogger("onprobe")

# In order of preference. Of two blocks of a kind, brukeropus gives this name to the later, processed one.
_BLOCKS = {
    "a": "absorbance",
    "logr": "absorbance",
    "atr": "absorbance",
    "r": "reflectance",
    "t": "transmittance",
    "km": "kubelka_munk",
    "ra": "",
    "e": "",
    "pas": "",
    "sm": "counts",
    "rf": "counts",
}
_AXIS_UNITS = {"WN": "cm-1", "MI": "um", "NM": "nm"}


def is_opus(head: bytes) -> bool:
    return head.startswith(b"\n\n\xfe\xfe")


def read_opus(path: Path, options: Options) -> list[Spectra]:
    try:
        from brukeropus import OPUSFile
    except ImportError as error:
        raise needs_extra(path, "OPUS files") from error
    _check_complete(path)
    try:
        file = OPUSFile(str(path))
        keys = [key for key in _BLOCKS if key in file.all_data_keys]
        blocks = {key: getattr(file, key) for key in keys}
    except Exception as error:  # the library has no exception of its own
        raise InputError(f"{path}: this OPUS file is damaged ({error!r})") from error
    if not keys:
        raise InputError(f"{path}: this OPUS file holds no spectrum")
    key = next((key for key in keys if options.quantity and _BLOCKS[key] == options.quantity), keys[0])
    if key in ("sm", "rf") and not options.quantity:
        log.warning(f"{path} holds no ratio to a background; its single-channel spectrum was read as counts")
    block = blocks[key]
    stated = dict(block.params.items())
    values = np.asarray(block.y, float)
    if values.ndim == 1 and values.size and isinstance(stated.get("mxy"), float) and stated["mxy"]:
        peak = stated["mxy"] * np.array([1, stated["csf"]])
        if not np.isclose(values.max(), peak, rtol=1e-3).any():
            log.warning(f"{path}: the largest value is {values.max():.6g}, but the header says {peak[0]:.6g}")
    unit = _AXIS_UNITS.get(stated.get("dxu", ""), "")
    return [Spectra(values, block.x.round(9), source=str(path), quantity=_BLOCKS[key], axis_unit=unit)]


def _check_complete(path: Path) -> None:
    """Given half a file, the library would return an earlier, unprocessed spectrum without a word."""
    data = read_bytes(path, MAX_FILE_BYTES)
    try:
        directory, _, count = struct.unpack_from("<III", data, 12)
        entries = [struct.unpack_from("<4xII", data, directory + 12 * i) for i in range(count)]
    except struct.error:
        entries = [(len(data), 1)]
    if any(start + 4 * words > len(data) for words, start in entries):
        raise InputError(f"{path}: this OPUS file ends before the data that its directory declares")
