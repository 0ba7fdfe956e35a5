"""Preprocessing steps. Each is a recipe's `op` and a scikit-learn transformer: `onprobe.steps.SNV()`."""

from onprobe.settings import discover
from onprobe.steps.base import Step

STEPS = discover(__name__, Step, "op")
globals().update({step.__name__: step for step in STEPS.values()})
__all__ = ["STEPS", "Step", *(step.__name__ for step in STEPS.values())]
