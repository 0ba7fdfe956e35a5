"""Carry a calibration to another instrument, or to samples in another state."""

from onprobe.fitting.transferring.request import pairs_to_measure, transfer

__all__ = ["pairs_to_measure", "transfer"]
