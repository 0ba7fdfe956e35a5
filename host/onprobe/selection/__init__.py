"""Choose the samples that are worth a reference analysis, or a place in a calibration."""

from onprobe.selection._request import METHODS, options_of, select
from onprobe.selection._result import Selection

__all__ = ["METHODS", "Selection", "options_of", "select"]
