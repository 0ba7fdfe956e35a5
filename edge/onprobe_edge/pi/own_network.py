"""A network of the user's own, in ONNX or TFLite, behind a table's preprocessing. For a Pi."""

from binascii import crc32
from collections.abc import Sequence
from typing import Any

import numpy as np

from onprobe_edge.engine import LARGEST
from onprobe_edge.engine.numpy import NumpyEngine
from onprobe_edge.image import Image, TableError
from onprobe_edge.pi.exported import Interpreted, content_of
from onprobe_edge.pi.interpreters import interpreter_for
from onprobe_edge.table import Reading, Table
from onprobe_edge.validate import Validator
from onprobe_shared import flags as flag
from onprobe_shared.layout import REGISTER

OF_THE_TABLES_MODEL = flag.RANGE | flag.NO_SKILL | flag.CLIPPED


class OwnNetwork(Interpreted):
    """`table` was compiled with --features. Both it and `network` are paths or bytes.

    The network takes the preprocessed spectrum, and its first output has a value for each of the table's targets.
    T², Q and their flags still compare the spectrum with the table's calibration. Nothing here knows the
    network's errors, so `low` and `high` are None unless `half_widths` gives each target's.
    """

    def __init__(self, table: Any, network: Any, half_widths: Sequence[float] = ()) -> None:
        image, data = Image(content_of(table)), content_of(network)
        self._table = Table(image, NumpyEngine)
        super().__init__(image, NumpyEngine)
        self._features: Any = self.description.get("features")
        if not isinstance(self._features, int):
            raise TableError("the table does not keep its preprocessed spectrum; compile it with --features")
        validator = Validator(image)
        validator.program()
        width = validator.size(self._features, REGISTER)
        self._network = interpreter_for(data)
        if self._network.sizes != [width]:
            sizes = " and ".join(map(str, self._network.sizes))
            raise TableError(
                f"the network takes {sizes} numbers, and the table's preprocessing gives {width}"
            )
        if len(half_widths) not in (0, len(self.targets)) or not all(0 < h <= LARGEST for h in half_widths):
            raise ValueError(f"give one half-width above 0 for each of {', '.join(self.targets)}")
        self._half_widths: list[Any] = list(half_widths) or [None for _ in self.targets]
        self.id, self.engine = f"{crc32(data, image.checksum):08x}", self._network.name
        self.self_test()

    def self_test(self) -> Reading:
        """The table's own test. Of the network, it shows only that it runs and gives numbers."""
        self._table.self_test()
        try:
            reading = self._read(list(self._image.numbers(self._image.known_input)))
        except (TableError, MemoryError):
            raise
        except Exception as error:  # noqa: BLE001  (onnxruntime's errors have no other base)
            raise TableError(f"the network does not run: {error}")
        if reading.value is None:
            raise TableError("the network gives no number for one of the table's calibration spectra")
        return reading

    @np.errstate(all="ignore")
    def _read(self, numbers: Any) -> Reading:
        own = super()._read(numbers)
        if own.value is None:
            return own
        values = self._network.run([np.atleast_1d(self._engine.values[self._features])])[0].astype(float)
        if len(values) != len(self.targets):
            raise TableError(
                f"the network gives {len(values)} values, and the table has {len(self.targets)} targets"
            )
        if not (np.abs(values) <= LARGEST).all():
            return self.unusable(flag.NOT_FINITE)
        lowest, highest = np.transpose(self.description["ranges"])
        bits = flag.bits(own.flags) & ~OF_THE_TABLES_MODEL | flag.CLIPPED * self._network.clipped
        bits |= flag.RANGE * bool(((values < lowest) | (values > highest)).any())
        results = tuple(
            (value, None, None) if half is None else (value, value - half, value + half)
            for value, half in zip(values.tolist(), self._half_widths)
        )
        value, low, high = results[0]
        return Reading(value, low, high, own.t2, own.q, flag.names(bits), results)
