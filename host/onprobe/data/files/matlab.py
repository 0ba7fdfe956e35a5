"""MATLAB's .mat files up to version 7, through SciPy: matrices, structures, and Eigenvector's data sets."""

import struct
import warnings
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from onprobe.data.files.read_options import MAX_FILE_BYTES, NotSpectraError
from onprobe.data.files.text import read_bytes
from onprobe.data.files.variables import Variable
from onprobe.errors import InputError

_DEEPEST = 4
_MATRIX, _PACKED = 14, 15
_PLAIN_CLASSES, _SPARSE, _COMPLEX = range(4, 16), 5, 0x800
_TYPES = {*range(1, 8), 9, *range(12, 19)}


def is_matlab(path: Path, head: bytes) -> bool:
    """Version 4 has no signature."""
    is_old = path.suffix.lower() == ".mat" and 0 in head[:4] and not head.startswith(b"\x89HDF")
    return head.startswith(b"MATLAB 5.0 MAT") or is_old


def load_matlab(path: Path, head: bytes) -> list[Variable]:
    from scipy.io import loadmat
    from scipy.io.matlab import MatlabOpaque

    try:
        if head.startswith(b"MATLAB"):
            order = "<" if head[126:128] == b"IM" else ">"
            _check_elements(path, memoryview(read_bytes(path, MAX_FILE_BYTES))[128:], order, MAX_FILE_BYTES)
        with warnings.catch_warnings(action="ignore"), path.open("rb") as stream:
            content = {name: value for name, value in loadmat(stream).items() if not name.startswith("__")}
        found = [variable for name, value in content.items() for variable in _variables((name,), value)]
    except InputError:
        raise
    except Exception as error:  # SciPy raises whatever its parts do
        raise InputError(f"{path}: this MATLAB file is cut short or damaged ({error!r:.80})") from error
    if not found and any(isinstance(value, MatlabOpaque) for value in content.values()):
        raise NotSpectraError(
            f"{path}: a MATLAB table or other object is not read; export it with writetable"
        )
    return found


def _check_elements(path: Path, data: memoryview, order: str, room: int) -> int:
    """SciPy crashes where it expects numbers and finds none, and unpacks without a limit. Gives the `room` left."""
    for kind, content in _elements(data, order):
        if kind == _PACKED:
            content = memoryview(zlib.decompressobj().decompress(content, room + 1))
            if (room := room - len(content)) < 0:
                raise InputError(f"{path} unpacks to more than the limit of {MAX_FILE_BYTES >> 20:,} MiB")
        if kind == _MATRIX and content:
            flags = struct.unpack_from(f"{order}I", content, 8)[0]
            arrays = [part for part, _ in _elements(content, order)][3:]  # after its flags, shape and name
            wanted = 1 + bool(flags & _COMPLEX) + 2 * (flags & 0xFF == _SPARSE)
            if flags & 0xFF in _PLAIN_CLASSES and (len(arrays) < wanted or {_MATRIX, _PACKED} & set(arrays)):
                raise ValueError("a matrix lacks its numbers")
        if kind in (_MATRIX, _PACKED):
            room = _check_elements(path, content, order, room)
    return room


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at + 8 <= len(data):
        kind, size = struct.unpack_from(f"{order}II", data, at)
        if kind >> 16:  # up to four bytes share eight with their type and size
            kind, size = kind & 0xFFFF, 0
        if kind not in _TYPES or at + 8 + size > len(data):
            raise ValueError(f"an element of type {kind} and {size} bytes")
        yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (-size % 8 if kind != _PACKED else 0)


def _variables(place: tuple[str, ...], value: Any) -> Iterator[Variable]:
    if not isinstance(value, np.ndarray) or not value.size or len(place) > _DEEPEST:
        return
    fields = value.dtype.names or ()
    if type(value).__name__ in ("MatlabOpaque", "MatlabFunction"):
        return
    if {"data", "label", "axisscale"} <= set(fields):
        yield from _data_set(place, value.flat[0])
    elif fields and value.size == 1:
        for name in fields:
            yield from _variables((*place, name), value.flat[0][name])
    elif fields:  # one structure for each sample
        for name in fields:
            if (column := _stacked(value[name])) is not None:
                yield Variable((*place, name), column)
    elif (values := _stacked(value) if value.dtype == object else _plain(value)) is not None:
        yield Variable(place, values)


def _data_set(place: tuple[str, ...], record: Any) -> Iterator[Variable]:
    """Its labels and its axes have a row for each dimension of the data."""
    data = record["data"]
    if data.ndim != 2 or data.dtype.kind not in "fiu":
        return
    rows, columns = ([str(text).strip() for text in np.ravel(record["label"][i].flat[0])] for i in (0, 1))
    axis = np.ravel(record["axisscale"][1].flat[0])
    if len(axis) == data.shape[1]:
        columns = [repr(position) for position in axis.astype(float).tolist()]
    yield Variable(place, data, rows * (len(rows) == len(data)), columns, in_frame=data.shape[1] > 1)


def _plain(value: np.ndarray) -> np.ndarray | None:
    """MATLAB has no vectors, only matrices with a side of 1."""
    if value.dtype.kind not in "fiuU" or value.ndim > 2:
        return None
    return value.ravel() if 1 in value.shape else value


def _stacked(cells: np.ndarray) -> np.ndarray | None:
    """A cell array of texts, of numbers, or of vectors of one length. Equal vectors, such as axes, count once."""
    parts = [np.ravel(cell) for cell in cells.flat]
    if any(part.dtype.kind not in "fiuU" for part in parts):
        return None
    if all(len(part) == 1 and part.dtype.kind != "U" for part in parts):
        return _plain(np.array(parts, float).reshape(cells.shape))
    if all(len(part) <= 1 for part in parts):
        return _plain(np.array([str(part[0]) if len(part) else "" for part in parts]).reshape(cells.shape))
    if 1 not in cells.shape or len({(len(part), part.dtype.kind == "U") for part in parts}) > 1:
        return None
    stacked = np.array(parts)
    return stacked[0] if (stacked == stacked[0]).all() else stacked
