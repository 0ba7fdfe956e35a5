"""Preprocessing steps. Each is a recipe's `op` and a scikit-learn transformer: `onprobe.steps.SNV()`."""

from onprobe.calibration import Calibration
from onprobe.steps.settings import discover
from onprobe.steps.step import Step

STEPS = discover(__name__, Step, "op")
globals().update({step.__name__: step for step in STEPS.values()})
__all__ = ["STEPS", "Step", *(step.__name__ for step in STEPS.values())]


def steps_of(calibration: Calibration) -> list[type[Step]]:
    """The kinds of step in its recipe, each once. A pipeline's foreign steps are not among them."""
    return [
        STEPS[op] for op in dict.fromkeys(step["op"] for step in calibration.recipe["steps"]) if op in STEPS
    ]
