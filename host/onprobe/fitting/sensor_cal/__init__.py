"""A SUNA's or an ISUS's own calibration file, as a calibration like any other."""

from onprobe.fitting.sensor_cal.least_squares import import_cal

__all__ = ["import_cal"]
