"""The Calibration and its file; intervals, limits and scores."""

from onprobe.calibration.fitted import Calibration
from onprobe.calibration.targets import Target

__all__ = ["Calibration", "Target"]
