"""Absorbance from what an instrument measures."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from onprobe.errors import InputError
from onprobe.graph import Signal
from onprobe.steps.axes import SpectraSetting, channels, on_axis
from onprobe.steps.step import Step
from onprobe_shared.flags import DARK

LEAST_LIGHT = 1e-7  # of the reference: absorbance 7, beyond any spectrometer


@dataclass(repr=False, eq=False)
class Absorbance(Step):
    """-log10 of the fraction of light that arrives; for counts, of (x - dark) / (reference - dark).

    Several dark or reference scans are averaged. A used channel with no light is flagged `dark`.
    """

    op = "absorbance"
    spectra_settings = ("dark", "reference")

    source: Literal[
        "reflectance", "percent_reflectance", "transmittance", "percent_transmittance", "counts"
    ] = "reflectance"
    dark: SpectraSetting | None = None
    reference: SpectraSetting | None = None

    def check(self) -> None:
        if self.source == "counts" and self.reference is None:
            raise InputError("counts need a reference: the counts of a blank or of a white standard")
        if self.source != "counts" and not (self.reference is None and self.dark is None):
            raise InputError('dark and reference belong to source = "counts"')

    def quantity(self, given: str) -> str:
        return "absorbance"

    def lower(self, x: Signal) -> Signal:
        channels(x)
        if self.reference is None:
            light, full = x, np.full(len(x), 100.0 if self.source.startswith("percent") else 1.0)
            if np.isfinite(x.values).any() and (typical := np.nanmedian(x.values)) > 2 * full[0]:
                raise InputError(
                    f"a typical value of {typical:g} is not {self.source}; set `source` to what it is"
                )
        else:
            dark = on_axis(x, 0.0 if self.dark is None else self.dark, "dark").mean(axis=0)
            light, full = x - dark, on_axis(x, self.reference, "reference").mean(axis=0) - dark
            if (full <= 0).any():
                raise InputError(
                    f"the reference is not above the dark at {x.axis[full <= 0][0]:g}; "
                    "leave such channels out with a `range` step first"
                )
        light.require(DARK, low=LEAST_LIGHT * full.max())
        return (light / full).apply("log") * (-1 / np.log(10))
