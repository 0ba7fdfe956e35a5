"""R's .RData, .rda and .rds files, through the parser of rdata. Nothing in them is run."""

import bz2
import gzip
import lzma
import re
import warnings
import zlib
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

import numpy as np

from onprobe.data.files.read_options import MAX_FILE_BYTES, MAX_VALUES, needs_extra
from onprobe.data.files.variables import Variable
from onprobe.data.times.zones import zone_named
from onprobe.errors import InputError

_START = re.compile(rb"RD[XAB][23]\r?\n|[XB]\n\0{0,3}[\x02\x03]\0|A\r?\n[23]\r?\n\d{6}\r?\n")
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"BZ": bz2.open, b"\xfd7": lzma.open}
_DEEPEST = 4


def is_r_data(path: Path, head: bytes) -> bool:
    try:
        return bool(_START.match(_unpacked(path, head, 32) if head[:2] in _OPENERS else head))
    except (OSError, EOFError, zlib.error, lzma.LZMAError):
        return path.suffix.lower() in (".rda", ".rds", ".rdata")


def load_r_data(path: Path, head: bytes) -> list[Variable]:
    try:
        from rdata import parser
    except ImportError as error:
        raise needs_extra(path, "R data files") from error

    def bounded(expand: Any) -> Any:
        def sequence(state: Any) -> Any:  # 1:n is stored as three numbers, of which the first is n
            if state.value[0] > MAX_VALUES / 25:
                raise InputError(f"{path}: a sequence of {state.value[0]:,.0f} numbers is too long")
            return expand(state)

        return sequence

    expanders = {
        name: bounded(f) if b"compact" in name else f for name, f in parser.DEFAULT_ALTREP_MAP.items()
    }
    try:
        data = _unpacked(path, head, MAX_FILE_BYTES // 2 + 1)
        if len(data) > MAX_FILE_BYTES // 2:
            raise InputError(f"{path} unpacks to more than the limit of {MAX_FILE_BYTES >> 21:,} MiB")
        with warnings.catch_warnings(action="ignore"):
            is_workspace = data.startswith(b"RD")
            top = parser.parse_data(
                data, altrep_constructor_dict=expanders, extension=".rda" if is_workspace else ".rds"
            ).object
        objects = _pairs(top) if is_workspace else {"data": top}
        return [variable for name, thing in objects.items() for variable in _variables((name,), thing)]
    except InputError:
        raise
    except Exception as error:  # the library has no exception of its own
        if isinstance(error, NotImplementedError | KeyError) or "RObjectType" in str(error):
            raise InputError(
                f"{path}: this R file holds objects that onprobe cannot read; "
                "save the spectra alone, as a data frame or a matrix"
            ) from error
        raise InputError(f"{path}: this R file is cut short, or cannot be read ({error!r:.80})") from error


def _unpacked(path: Path, head: bytes, count: int) -> bytes:
    blocks = []
    with _OPENERS.get(head[:2], open)(path, "rb") as stream:
        while count and (block := stream.read(min(count, 1 << 24))):
            blocks.append(block)
            count -= len(block)
    return b"".join(blocks)


def _variables(place: tuple[str, ...], thing: Any, rows: list[str] | None = None) -> Iterator[Variable]:
    """`rows` are the row names of the data frame that this is a column of."""
    thing = thing.referenced_object or thing
    kind, attributes = thing.info.type.name, _pairs(thing.attributes)
    classes = _strings(attributes.get("class"))
    if len(place) > _DEEPEST or "POSIXlt" in classes:
        return
    if kind == "S4":  # such as hyperSpec's, whose slots are attributes
        for name, slot in attributes.items():
            if name not in ("class", "label"):
                yield from _variables((*place, name), slot)
    elif kind == "VEC":
        names = _strings(attributes.get("names")) or [str(i + 1) for i in range(len(thing.value))]
        own = _row_names(attributes["row.names"]) if "data.frame" in classes else None
        if rows is not None and own is None:  # a column that lists one spectrum for each row
            if cells := _same_vectors(thing.value):
                yield Variable(place, np.array(cells), rows, in_frame=True)
            return
        for name, member in zip(names, thing.value, strict=True):
            yield from _variables((*place, name), member, own)
    elif kind in ("REAL", "INT", "LGL", "STR"):
        values = _vector(thing, attributes, classes)
        shape = tuple(attributes["dim"].value.tolist()) if "dim" in attributes else values.shape
        labels = [_strings(part) for part in attributes["dimnames"].value] if "dimnames" in attributes else []
        row_names, column_names = labels if len(labels) == 2 else ([], [])
        if len(shape) == 2 and shape[1] > 1:
            matrix = values.reshape(shape, order="F")
            yield Variable(place, matrix, rows or row_names, column_names, rows is not None)
        elif len(shape) <= 2:
            yield Variable(place, values, rows or [], in_frame=rows is not None)


def _row_names(thing: Any) -> list[str]:
    """Empty for those that R counts for itself, which it stores as a missing value and a count."""
    if thing.info.type.name != "INT":
        return _strings(thing)
    return [] if np.ma.is_masked(thing.value) else list(map(str, thing.value.tolist()))


def _same_vectors(members: list[Any]) -> list[np.ndarray]:
    vectors = [member.value for member in members if member.info.type.name == "REAL"]
    return vectors if len(vectors) == len(members) and len(set(map(len, vectors))) == 1 else []


def _vector(thing: Any, attributes: dict[str, Any], classes: list[str]) -> np.ndarray:
    kind = thing.info.type.name
    if kind == "STR":
        return np.array(_strings(thing), object)
    numbers = np.ma.filled(np.ma.asarray(thing.value).astype(float), np.nan)
    if "factor" in classes:
        levels = _strings(attributes["levels"])
        texts = [levels[int(number) - 1] if number == number else "" for number in numbers.tolist()]
    elif kind == "LGL":
        texts = [{0.0: "FALSE", 1.0: "TRUE"}.get(number, "") for number in numbers.tolist()]
    elif "Date" in classes or "POSIXct" in classes:
        zone = next(filter(None, _strings(attributes.get("tzone"))), "UTC")
        start, is_date = datetime(1970, 1, 1, tzinfo=UTC), "Date" in classes
        moments = (
            start + timedelta(seconds=n * 86_400**is_date) if n == n else None for n in numbers.tolist()
        )
        place = zone_named(zone)
        texts = [(m.date() if is_date else m.astimezone(place)).isoformat() if m else "" for m in moments]
    else:
        return numbers
    return np.array(texts, object)


def _pairs(thing: Any) -> dict[str, Any]:
    """A linked list with names, as which R stores a workspace and an object's attributes."""
    pairs = {}
    while thing is not None and thing.info.type.name == "LIST":
        symbol = thing.tag.referenced_object or thing.tag
        pairs[_text(symbol.value)], thing = thing.value
    return pairs


def _strings(thing: Any) -> list[str]:
    return list(map(_text, thing.value)) if thing is not None and thing.info.type.name == "STR" else []


def _text(thing: Any) -> str:
    try:
        return str((thing.value or b"").decode())
    except UnicodeDecodeError:
        return str(thing.value.decode("cp1252", "replace"))
