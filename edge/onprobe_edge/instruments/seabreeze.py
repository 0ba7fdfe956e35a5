"""Ocean USB spectrometers on a Pi, through python-seabreeze: `pip install 'onprobe[seabreeze]'`."""

from collections.abc import Generator
from contextlib import suppress
from typing import Any

import numpy as np

from onprobe_edge import Table
from onprobe_edge.instruments import Disconnected, Frame, Instrument
from onprobe_edge.instruments._optics import Optics
from onprobe_edge.instruments._usb import call, open_unit
from onprobe_shared.flags import BAD_FRAME, WRONG_SERIAL


class Driver(Instrument):
    """`stream` is a Spectrometer, or a unit's serial number, or None or "usb" for the table's unit or the first.

    A read lasts as long as the exposure, whatever `timeout_ms` is.
    """

    BAUD = None
    ASKS = True
    FIRST_PIXEL = 0
    SETTINGS = (("exposure_ms", float), ("backend", str))

    def __init__(
        self,
        stream: Any,
        table: Table,
        *arguments: Any,
        exposure_ms: float | None = None,
        backend: str | None = None,
        **settings: Any,
    ) -> None:
        if stream is None or isinstance(stream, str):
            serial = table.description.get("serial") if stream in (None, "", "usb") else stream
            stream = open_unit(serial or None, backend)
        elif not hasattr(stream, "intensities"):
            raise ValueError("seabreeze reads a USB spectrometer, and neither a serial port nor a recording")
        super().__init__(stream, table, *arguments, **settings)
        wavelengths = stream.wavelengths()
        self.frame, self.exposure_ms = Frame(len(wavelengths)), exposure_ms
        self.optics = Optics(self, asks=True)
        self.optics.full_scale = stream.max_intensity
        self.optics.place(wavelengths.tolist())
        self._stale = False
        if exposure_ms is not None:
            self.set_exposure(exposure_ms)

    def set_exposure(self, exposure_ms: float) -> None:
        """The next frame is taken at this exposure. A dark or a reference must then be taken again."""
        low, high = (limit / 1000 for limit in self.stream.integration_time_micros_limits)
        if not low <= exposure_ms <= high:
            raise ValueError(f"the exposure must lie from {low:g} to {high:g} ms, not {exposure_ms:g}")
        call(self.stream.integration_time_micros, round(1000 * exposure_ms))
        self.exposure_ms = self.optics.exposure_ms = exposure_ms
        self._stale = True
        if self.averager:
            self.averager.reset()

    def close(self) -> None:
        with suppress(Disconnected):
            call(self.stream.close)

    def decode(self, frame: Frame) -> Generator[None, None, int]:
        yield from ()
        if self._stale:  # the unit had begun this one before the exposure changed
            call(self.stream.intensities)
            self._stale = False
        counts = call(self.stream.intensities)
        if self.is_other_unit(self.stream.serial_number):
            return WRONG_SERIAL
        if len(counts) != len(frame.spectrum):
            return BAD_FRAME
        np.frombuffer(frame.spectrum, np.float32)[:] = counts
        return 0
