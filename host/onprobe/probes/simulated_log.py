"""Have the real service log simulated spectra, as a probe would have over weeks, in a moment."""

from collections.abc import Generator, Sequence
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from onprobe.compiler.compiled_table import CompiledTable
from onprobe.probes.service_options import ServiceOptions
from onprobe_edge.instruments import Frame, Instrument
from onprobe_edge.service import Service


def write(folder: Path, table: CompiledTable, times: Sequence[float], spectra: np.ndarray) -> None:
    """Add a reading to the log in `folder` for each row, at its Unix time. A row ends with the table's extras."""
    now = SimpleNamespace(time=times[0], row=spectra[0])
    edge = table.edge

    class Driver(Instrument):
        BAUD = None

        def decode(self, frame: Frame) -> Generator[None, None, int]:
            yield from ()
            np.frombuffer(frame.spectrum, np.float32)[:] = now.row[: edge.channels]
            frame.extras.update(zip(edge.extras, now.row[edge.channels :].tolist(), strict=True))
            return 0

    def complain(text: str) -> None:
        raise OSError(text)

    config = ServiceOptions("lines", output="none", log_spectra=True).config(table, on_board=False)
    config |= {"folder": str(folder), "port": {"name": None, "baud": None}, "settings": {"scans": 1}}
    system = SimpleNamespace(
        driver=lambda name: Driver,
        seconds=lambda: int(now.time),
        clock_trusted=lambda: True,
        complain=complain,
        feed=lambda: None,
        close_port=lambda stream: None,
    )
    folder.mkdir(parents=True, exist_ok=True)
    with closing(Service(config, system, edge)) as service:
        for now.time, now.row in zip(times, spectra, strict=True):
            service.run(1)
