"""What a model is."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Protocol

import numpy as np

from onprobe.calibration import Calibration
from onprobe.calibration.diagnostics import Subspace
from onprobe.graph import Signal
from onprobe.pages.page import Page

InSeries = Literal["no", "likely", "yes"]


class Space(Protocol):
    """Gives T² and Q of a model's input, as a `Subspace` does."""

    def first(self, components: int) -> "Space": ...

    def distances(self, z: np.ndarray) -> np.ndarray: ...

    def lower(self, z: Signal, q_limit: float) -> tuple[Signal, Signal]: ...


class Fit(Protocol):
    """A model fitted at every complexity from 1 to `most`, so that one fit a fold gives the whole curve."""

    @property
    def most(self) -> int: ...

    def predict(self, z: np.ndarray, complexity: int) -> np.ndarray:
        """One row a spectrum and one column a target. A complexity past `most` counts as `most`."""

    def lower(self, z: Signal, complexity: int) -> list[Signal]:
        """One number for each target."""

    def subspace(self, complexity: int) -> Space:
        """Where T² and Q are measured."""


@dataclass
class Model:
    """A subclass is a dataclass of settings with a name, `kind`.

    `components` left out is chosen by cross-validation. Each target gets its own model, from all the rows
    that have a value for it, unless `joint` fits them together.
    """

    kind: ClassVar[str] = ""
    spectra_settings: ClassVar[tuple[str, ...]] = ()  # those that a recipe may give as a file of spectra
    has_factors: ClassVar[bool] = True  # False for a model that settles its own complexity
    takes_any_steps: ClassVar[bool] = True  # False for one that builds on what certain steps give

    components: int | None = None
    joint: bool = False

    def taking(self, z: Signal) -> tuple["Model", Signal]:
        """The model to fit and its input, for one that needs more of the steps' output than its values."""
        return self, z

    def check_rows(self, z: Signal, names: Sequence[str]) -> None:
        """Raise InputError unless all the training rows, which made `z`, can support the model."""

    def for_rows(self, series: InSeries) -> "Model":
        """The model with any setting filled in that depends on whether the rows stand in time order."""
        return self

    def knowing(self, folds: np.ndarray) -> "Model":
        """The model to fit on rows of these folds, for one that cross-validates inside its fit."""
        return self

    def shared_space(self, z: np.ndarray, most: int) -> Space:
        """Where T² and Q are measured when each target has a fit of its own."""
        return Subspace.principal(z, most)

    def details(self, fits: Sequence[Fit], names: Sequence[str]) -> dict[str, Any]:
        """What a calibration should keep of these fits, for its summary and for `section`."""
        return {}

    @staticmethod
    def section(page: Page, calibration: Calibration) -> None:
        """Add the model's own section to the report."""

    def fit(self, z: np.ndarray, y: np.ndarray, most: int) -> Fit:
        raise NotImplementedError
