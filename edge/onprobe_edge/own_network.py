"""The public name of `pi.own_network`."""

from onprobe_edge.pi.own_network import OwnNetwork

__all__ = ["OwnNetwork"]
