"""The first stage of the two-stage method: identify the soil, and judge the results soil by soil."""

from onprobe.steps.soil.identify import DrySoil, Identify

__all__ = ["DrySoil", "Identify"]
