"""A calibration as a graph of a few float64 operations. Methods build it; the compiler reads it."""

from onprobe.graph.nodes import Graph, Node
from onprobe.graph.signal import Signal, Tracer

__all__ = ["Graph", "Node", "Signal", "Tracer"]
