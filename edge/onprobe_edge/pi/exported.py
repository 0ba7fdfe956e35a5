"""What `onprobe export` writes, with the interface of a table. For a Pi."""

import json
from array import array
from base64 import b64decode
from binascii import crc32
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from onprobe_edge.engine.batch import Batch
from onprobe_edge.image import TableError
from onprobe_edge.pi.interpreters import interpreter_for
from onprobe_edge.table import Reading, Table
from onprobe_shared import flags as flag

VERSION = 1
# The description begins so. Searching for it spares a Pi the parsers of both formats.
MARK = b'{"onprobe_export":'


def load_export(source: Any) -> "Export":
    """Load an export from a path or from bytes, and run its known-answer test."""
    export = Export(content_of(source))
    export.self_test()
    return export


def content_of(source: Any) -> bytes:
    return bytes(source) if isinstance(source, (bytes, bytearray, memoryview)) else Path(source).read_bytes()


class Interpreted(Table):
    """A table whose readings come, one spectrum at a time, from `_read`."""

    def predict_batch(self, spectra: Any, extras: dict[str, Any] | None = None) -> Batch:
        spectra = np.atleast_2d(spectra)
        self._check_length(spectra.shape[1])
        return self.run_batch(np.column_stack([spectra] + (self._extras(extras) if self.extras else [])))

    def run_batch(self, inputs: np.ndarray) -> Batch:
        """Each row is a spectrum and then its extras."""
        readings = list(map(self._read, inputs))
        results = np.array([reading.results for reading in readings], float).reshape(-1, len(self.targets), 3)
        t2, q = np.array([(reading.t2, reading.q) for reading in readings], float).reshape(-1, 2).T
        return Batch(results, t2, q, np.array([flag.bits(reading.flags) for reading in readings], int))


class Export(Interpreted):
    def __init__(self, data: bytes) -> None:
        self._interpreter = interpreter_for(data)
        self.id, self.engine = f"{crc32(data):08x}", self._interpreter.name
        try:
            self.description = about = _description(data)
            self.targets, self.units, self.extras = about["targets"], about["units"], about["extras"]
            self._axis, self._known = (
                np.frombuffer(b64decode(about.pop(key)), "<f4") for key in ("axis", "known_input")
            )
            self._answers = about.pop("known_answers")
        except TableError:
            raise
        except (ValueError, KeyError, TypeError, RecursionError):
            raise TableError("the export is damaged: its description is unreadable")
        self.channels, self._inputs = len(self._axis), array("f", self._known)
        sizes = [self.channels] + [1] * len(self.extras)
        if self._interpreter.sizes != sizes or len(self._known) != sum(sizes):
            raise TableError("the export is damaged: its inputs are not those that it describes")

    def axis(self) -> Iterator[float]:
        return iter(self._axis.tolist())

    def self_test(self) -> Reading:
        reading = self._read(self._known)
        found = [result[0] for result in reading.results] + [reading.t2, reading.q]
        for got, (expected, tolerance) in zip(found, self._answers):
            if got is None or not abs(got - expected) <= tolerance:
                raise TableError(
                    f"the known-answer test failed on {self.engine}: got {got}, expected {expected:g}"
                )
        return reading

    @np.errstate(over="ignore")  # what float32 cannot hold becomes a flag
    def _read(self, numbers: Any) -> Reading:
        vector = np.asarray(numbers, np.float32)
        if vector.ndim != 1:
            raise ValueError(f"a spectrum is one row of numbers, not an array of shape {vector.shape}")
        inputs = [vector[: self.channels], *vector[self.channels :, None]]
        value, low, high, (t2,), (q,), (bits,) = (output.tolist() for output in self._interpreter.run(inputs))
        if bits & flag.UNUSABLE:
            return self.unusable(bits)
        t2, q = (t2, q) if self.description["limits"] else (None, None)
        return Reading(value[0], low[0], high[0], t2, q, flag.names(bits), tuple(zip(value, low, high)))


def _description(data: bytes) -> dict[str, Any]:
    if (start := data.find(MARK)) < 0:
        raise TableError(
            "this model does not come from `onprobe export`; a network of your own goes behind a table, "
            "as in `onprobe run X.opt --network MODEL`"
        )
    about: dict[str, Any] = json.JSONDecoder().raw_decode(data[start:].decode("latin-1"))[0]
    if (version := about["onprobe_export"]) != VERSION:
        raise TableError(
            f"the export has format version {version} and this runtime reads version {VERSION}; update the runtime"
        )
    return about
