"""Models, by the `kind` that a recipe gives."""

from onprobe.models.base import Fit, Model
from onprobe.settings import discover

MODELS = discover(__name__, Model, "kind")
__all__ = ["MODELS", "Fit", "Model"]
