"""The real service on a simulated clock and instrument, so that weeks of a probe's life take a moment."""

from collections.abc import Callable, Generator, Sequence
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from onprobe.probes.remote import Remote
from onprobe_edge.instruments import Frame, Instrument
from onprobe_edge.service import CONFIG, Service, read_config
from onprobe_hil.readings import TABLE


class SimulatedProbe:
    """Runs the bundle in `folder`, with its log and its updates. `link` is what `onprobe update` would talk to."""

    def __init__(self, folder: Path, seconds: float) -> None:
        self._seconds, self._rows = seconds, list[np.ndarray]()
        self._started = seconds
        to_probe, to_host = bytearray(), bytearray()
        system = SimpleNamespace(
            driver=lambda name: _driver(self._rows, lambda: self._service.table.extras),
            seconds=lambda: int(self._seconds),
            clock_trusted=lambda: True,
            open_port=lambda port: _Wire(to_probe, to_host, lambda: None),
            complain=_fail,
            **dict.fromkeys(("feed", "idle", "close_port"), lambda *arguments: None),
        )
        quiet = {"name": SimpleNamespace(readinto=lambda chunk: None), "baud": None}
        config = read_config(str(folder / CONFIG))
        config |= {"folder": str(folder), "port": quiet, "settings": {"scans": 1}}
        config |= {
            "link": {"name": "simulated"},
            "output": None,
            "cycle": None,
            "interval_s": 0,
            "silent_s": 1e9,
        }
        self._service = Service(config, system, str(folder / TABLE))
        self.link = _Link(_Wire(to_host, to_probe, self._service.step))

    def measure(self, seconds: Sequence[float] | np.ndarray, inputs: np.ndarray) -> None:
        """Take a reading of each row at its Unix time. A row ends with the table's extras."""
        for moment, row in zip(seconds, inputs, strict=True):
            # Its uptime must pass too, or the service would take each step for a setting of its clock.
            self._service.now_ms, self._seconds = round(1000 * (moment - self._started)), moment
            self._rows.append(row)
            self._service.run(1)

    def close(self) -> None:
        self._service.close()


class _Wire:
    """One end of a serial line in memory. `attend` lets the other end work."""

    in_waiting = 4096

    def __init__(self, incoming: bytearray, outgoing: bytearray, attend: Callable[[], None]) -> None:
        self._incoming, self._attend, self.write = incoming, attend, outgoing.extend

    def read(self, most: int) -> bytes:
        self._attend()
        data = bytes(self._incoming[:most])
        del self._incoming[:most]
        return data


class _Link(Remote):
    def __init__(self, wire: _Wire) -> None:
        self._wire = wire
        super().__init__("simulated")

    def _open(self) -> Any:
        return self._wire


def _driver(rows: list[np.ndarray], extras: Callable[[], list[str]]) -> type[Instrument]:
    class Driver(Instrument):
        BAUD = None

        def decode(self, frame: Frame) -> Generator[None, None, int]:
            while not rows:
                yield
            spectrum, row = np.frombuffer(frame.spectrum, np.float32), rows.pop()
            spectrum[:] = row[: len(spectrum)]
            frame.extras.update(zip(extras(), row[len(spectrum) :].tolist(), strict=True))
            return 0

    return Driver


def _fail(text: str) -> None:
    raise OSError(text)
