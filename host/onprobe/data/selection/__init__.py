"""Choose the samples that are worth a reference analysis, or a place in a calibration."""

from onprobe.data.selection._request import METHODS, options_of, select
from onprobe.data.selection._result import Selection

__all__ = ["METHODS", "Selection", "options_of", "select"]
