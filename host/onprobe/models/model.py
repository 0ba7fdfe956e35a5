"""What a model is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar, Protocol

import numpy as np

from onprobe.calibration.diagnostics import Subspace
from onprobe.graph import Signal


class Fit(Protocol):
    """A model fitted at every complexity from 1 to `most`, so that one fit a fold gives the whole curve."""

    @property
    def most(self) -> int: ...

    def predict(self, z: np.ndarray, complexity: int) -> np.ndarray:
        """One row a spectrum and one column a target. A complexity past `most` counts as `most`."""

    def lower(self, z: Signal, complexity: int) -> list[Signal]:
        """One number for each target."""

    def subspace(self, complexity: int) -> Subspace:
        """Where T² and Q are measured."""


@dataclass
class Model:
    """A subclass is a dataclass of settings with a name, `kind`.

    `components` left out is chosen by cross-validation. Each target gets its own model, from all the rows
    that have a value for it, unless `joint` fits them together.
    """

    kind: ClassVar[str] = ""
    spectra_settings: ClassVar[tuple[str, ...]] = ()  # those that a recipe may give as a file of spectra

    components: int | None = None
    joint: bool = False

    def taking(self, z: Signal) -> tuple["Model", Signal]:
        """The model to fit and its input, for one that needs more of the steps' output than its values."""
        return self, z

    def check_rows(self, z: Signal, names: Sequence[str]) -> None:
        """Raise InputError unless all the training rows, which made `z`, can support the model."""

    def fit(self, z: np.ndarray, y: np.ndarray, most: int) -> Fit:
        raise NotImplementedError
