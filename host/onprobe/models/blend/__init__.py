"""The default model: many ridges and a Gaussian process, weighted by cross-validation."""

from onprobe.models.blend.mixing import Blend

__all__ = ["Blend"]
