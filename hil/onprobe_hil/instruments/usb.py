"""What takes the place of python-seabreeze's Spectrometer, which has no backend without hardware."""

from collections.abc import Callable

import numpy as np


class SeaBreezeError(Exception):
    pass


class UsbSpectrometer:
    """`scene(exposure_ms)` gives the counts. The first after a change of exposure is taken at the old one."""

    integration_time_micros_limits = (1000, 65_000_000)
    max_intensity = 65535.0

    def __init__(
        self, scene: Callable[[float], np.ndarray], wavelengths: np.ndarray, serial_number: str = "USB00001"
    ) -> None:
        self.scene, self._wavelengths, self.serial_number = scene, wavelengths, serial_number
        self.exposure_ms = self._running_ms = 10.0
        self.is_open = True

    def wavelengths(self) -> np.ndarray:
        return self._wavelengths

    def integration_time_micros(self, microseconds: int) -> None:
        self.exposure_ms = microseconds / 1000

    def intensities(self) -> np.ndarray:
        if not self.is_open:
            raise SeaBreezeError("Data transfer error")
        counts, self._running_ms = self.scene(self._running_ms), self.exposure_ms
        return np.clip(np.round(counts), 0, self.max_intensity)

    def close(self) -> None:
        self.is_open = False
