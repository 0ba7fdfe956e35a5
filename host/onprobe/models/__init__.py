"""Models, by the `kind` that a recipe gives."""

from onprobe.models.model import Fit, Model
from onprobe.steps.settings import discover

MODELS = discover(__name__, Model, "kind")
__all__ = ["MODELS", "Fit", "Model"]
