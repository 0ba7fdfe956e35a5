"""Fit a recipe to spectra with reference values."""

from onprobe.training.train import train

__all__ = ["train"]
