"""A loaded table, and the readings that it gives."""

import sys
from array import array
from collections import namedtuple

from onprobe_edge.engine import LARGEST, Engine, tidy, unload
from onprobe_edge.image import AxisError, Image, TableError, read_file
from onprobe_shared import flags as flag
from onprobe_shared.layout import NO_SLOT

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Iterator
    from typing import Any

    from onprobe_edge.engine.batch import Batch

# `value`, `low` and `high` are those of the first target, and `results` holds the three for each target.
# `flags` is a tuple of names, empty for a good reading. What a reading does not have is None.
Reading = namedtuple("Reading", ("value", "low", "high", "t2", "q", "flags", "results"))

ENGINES = ("numpy", "ulab", "viper", "plain")


def load(source: "Any", engine: "str | None" = None) -> "Table":
    """Load a table from a path, or in place from bytes, and run its known-answer test.

    `engine` is one of ENGINES; by default, the first that this machine can run.
    """
    tidy()
    image = Image(source if isinstance(source, (bytes, bytearray, memoryview)) else read_file(source))
    table = Table(image, _engine_class(engine) if engine else _best_engine())
    table.self_test()
    return table


def _validate(image: Image) -> None:
    from onprobe_edge.validate import Validator

    Validator(image).program()
    unload("onprobe_edge", "validate")


def _engine_class(name: str) -> "type[Engine]":
    if name not in ENGINES:
        raise ValueError("there is no engine %r; choose from %s" % (name, ", ".join(ENGINES)))
    found: "type[Engine]" = __import__("onprobe_edge.engine." + name, None, None, ["ENGINE"]).ENGINE
    return found


def _best_engine() -> "type[Engine]":
    for name in ("numpy",) if sys.implementation.name == "cpython" else ("ulab", "viper"):
        try:
            return _engine_class(name)
        except (ImportError, SyntaxError, ValueError):  # no such module; no native emitter; another processor
            pass
    return _engine_class("plain")


class Table:
    """One table serves one thread: its registers are reused from spectrum to spectrum."""

    def __init__(self, image: Image, engine: "type[Engine]") -> None:
        _validate(image)
        self._image = image
        self._engine = engine(image)
        self._batch: "Any" = None
        self._inputs = self._engine.values[0]  # an engine's own array saves a copy
        if self._inputs is None and image.description["extras"]:
            self._inputs = array("f", bytes(4 * image.length(0)))
        self.id = "%08x" % image.checksum
        self.engine = engine.name
        self.channels: int = image.channels
        self.description = description = image.description
        self.targets: "list[str]" = description["targets"]
        self.units: "list[str]" = description["units"]
        self.extras: "list[str]" = description["extras"]
        self.library: "dict[str, Any] | None" = description.get("library")
        shortcut = self._engine.shortcut(self, Reading)
        if shortcut:
            self.predict = shortcut  # type: ignore[method-assign]

    def axis(self) -> "Iterator[float]":
        """The wavelength or wavenumber of each channel."""
        image = self._image
        if image.axis != NO_SLOT:
            return image.numbers(image.axis)
        return (image.axis_start + channel * image.axis_step for channel in range(self.channels))

    def check_axis(self, axis: "Any") -> None:
        """Raise AxisError unless `axis` is the table's own."""
        self._check_length(len(axis))
        from onprobe_edge.axis import compare

        compare(axis, self.axis())

    def predict(
        self, spectrum: "Any", extras: "dict[str, float] | None" = None, axis: "Any" = None
    ) -> Reading:
        """The reading for one spectrum: a list, an array or an ndarray of `channels` numbers.

        `extras` holds the other measurements that the table names. `axis`, if given, is checked.
        """
        if axis is not None:
            self.check_axis(axis)
        if len(spectrum) != self.channels:
            self._check_length(len(spectrum))
        if self.extras:
            spectrum = self._joined(spectrum, self._extras(extras))
        return self._read(spectrum)

    def predict_batch(self, spectra: "Any", extras: "dict[str, Any] | None" = None) -> "Batch":
        """Many spectra at once, one a row, with one extra measurement for each. Needs NumPy."""
        from onprobe_edge.engine.batch import BatchEngine

        self._batch = self._batch or BatchEngine(self._image)
        batch: "Batch" = self._batch.predict(
            spectra, self._extras(extras) if self.extras else [], self._check_length
        )
        return batch

    def label(self, reading: Reading) -> "tuple[str, float, float] | None":
        """The name, score and margin of the result that is a label; None without one or a value."""
        if not self.library or reading.value is None:
            return None
        at, results = self.library["target"], reading.results
        return self.library["names"][round(results[at][0])], results[at + 1][0], results[at + 2][0]

    soil = label

    def unusable(self, bits: int) -> Reading:
        """A reading with these flag bits and no value."""
        return Reading(
            None, None, None, None, None, flag.names(bits), ((None, None, None),) * len(self.targets)
        )

    def self_test(self) -> Reading:
        """Run the table's own spectrum, and raise TableError unless the answer is the host's."""
        image = self._image
        spectrum = array("f", image.copy(image.known_input))
        self._engine.scale(spectrum, 2.0 ** image.record(image.known_input)[1])
        reading = self._read(spectrum)
        found = [result[0] for result in reading.results] + [reading.t2, reading.q]
        answers = list(image.numbers(image.known_answers))
        for got, expected, tolerance in zip(found, answers[::2], answers[1::2]):
            if got is None or not abs(got - expected) <= tolerance:
                raise TableError(
                    "the known-answer test failed on the %s engine: got %s, expected %g"
                    % (self.engine, got, expected)
                )
        return reading

    def _read(self, numbers: "Any") -> Reading:
        engine, image = self._engine, self._image
        bits = engine.run(numbers)
        if bits & flag.UNUSABLE:
            return self.unusable(bits)
        results: "Any" = ()
        for slot in image.targets:
            _, low, high = result = engine.triple(slot)
            if not -LARGEST <= low <= high <= LARGEST:
                return self.unusable(flag.NOT_FINITE)
            results += (result,)
        t2 = q = None
        if image.q != NO_SLOT:
            t2, q = engine.scalar(image.t2), engine.scalar(image.q)
        value, low, high = results[0]
        bits |= image.flags
        return Reading(value, low, high, t2, q, flag.names(bits) if bits else (), results)

    def _joined(self, spectrum: "Any", others: "list[Any]") -> "Any":
        """A driver's array is copied whole: as a list, each of its numbers would take a block of heap."""
        if isinstance(spectrum, array) and isinstance(spectrum[0], float):
            try:
                memoryview(self._inputs)[: self.channels] = spectrum
            except ValueError:  # doubles
                pass
            else:
                for at, number in enumerate(others):
                    self._inputs[self.channels + at] = number
                return self._inputs
        return list(spectrum) + others

    def _check_length(self, length: int) -> None:
        if length != self.channels:
            raise AxisError(
                "the spectrum has %d channels, and the table expects %d" % (length, self.channels)
            )

    def _extras(self, extras: "dict[str, Any] | None") -> "list[Any]":
        found = []
        for name in self.extras:
            if extras is None or name not in extras:
                raise AxisError("the table also needs %s; pass them as `extras`" % ", ".join(self.extras))
            found.append(extras[name])
        return found
