"""Apply a compiled table to spectra, on CPython or MicroPython.

reading = onprobe_edge.load("soil.opt").predict(spectrum)
"""

from onprobe_edge.image import AxisError, TableError
from onprobe_edge.table import Reading, Table, load

__all__ = ["AxisError", "Reading", "Table", "TableError", "load"]
