"""One self-contained HTML page about a calibration, a table or a replay."""

from onprobe.reporting.contents import report

__all__ = ["report"]
