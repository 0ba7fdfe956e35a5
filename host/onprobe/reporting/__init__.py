"""One self-contained HTML page about a calibration, a table or a replay."""

from onprobe.reporting.build import report

__all__ = ["report"]
