"""The public name of `pi.exported`."""

from onprobe_edge.pi.exported import load_export

__all__ = ["load_export"]
