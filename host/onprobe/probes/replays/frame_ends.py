"""Run an instrument's driver on the host, and note where on the wire each frame ends."""

from bisect import bisect_right
from collections.abc import Iterator, Mapping
from typing import Any

from onprobe.probes.drivers import load_driver
from onprobe.probes.replays.recordings import Frames, gathered, until_ended
from onprobe_edge import Table
from onprobe_edge.instruments import Frame, open_instrument
from onprobe_hil.stand_in import Recording
from onprobe_hil.wire import Wire


class Listener:
    """Reads as a board does in a replay: from the start, and one reading for each frame."""

    def __init__(self, instrument: str, table: Table, settings: Mapping[str, Any]) -> None:
        self.name, self.driver, self._table = instrument, load_driver(instrument), table
        self._settings = {**settings, "from_start": True, "scans": 1}

    def located(self, wire: Wire) -> tuple[Frames, list[int]]:
        """The frames, and the place at which the driver has seen enough to give each.

        A driver reads ahead, so it is run again with the piece that completed each frame cut ever finer.
        """
        stops: list[int] = []
        while True:
            frames, pieces = self._read(wire, stops)
            if all(end - start <= 1 for start, end in pieces):
                return frames, [end for _, end in pieces]
            finer = {at for start, end in pieces for at in range(start, end, max(1, (end - start) // 16))}
            stops = sorted({*stops, *finer, *(end for _, end in pieces)})

    def _read(self, wire: Wire, stops: list[int]) -> tuple[Frames, list[tuple[int, int]]]:
        port, table = _Port(wire, stops), self._table
        driver = open_instrument(self.driver, port, table, **self._settings)
        pieces = []

        def frames() -> Iterator[Frame]:
            while True:
                for frame in until_ended(driver):
                    pieces.append((port.piece_start, port.place))
                    yield frame
                if not port.carry_on("unplug"):
                    return

        return gathered(table, wire.data, frames(), self.name), pieces


class _Port(Recording):
    """No read goes past the next of `stops`."""

    def __init__(self, wire: Wire, stops: list[int]) -> None:
        super().__init__(Wire(wire.data, halts=wire.halts))
        self._stops, self.piece_start = [*stops, len(wire.data) + 1], 0

    def readinto(self, buffer: Any) -> int | None:
        self.piece_start = self.place
        stop = self._stops[bisect_right(self._stops, self.place)]
        if (data := self.read(min(len(buffer), stop - self.place))) is None:
            self.carry_on("stall")
            return None
        buffer[: len(data)] = data
        return len(data)
