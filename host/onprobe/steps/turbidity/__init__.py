"""Turbidity compensation, what it gains, and its section of the report."""

from onprobe.steps.turbidity.compensation import Turbidity

__all__ = ["Turbidity"]
