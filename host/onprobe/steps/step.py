"""What a preprocessing step is."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils.validation import check_is_fitted, validate_data

from onprobe.calibration import Calibration
from onprobe.calibration.outputs import Results
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError
from onprobe.graph import Signal, Tracer
from onprobe.pages.page import Page
from onprobe.steps.settings import check_types
from onprobe_edge.engine.batch import Batch
from onprobe_shared.flags import UNUSABLE


def check_limits(least: int, most: int, **settings: int | None) -> None:
    for name, value in settings.items():
        if value is not None and not least <= value <= most:
            raise InputError(f"{name} must be from {least} to {most}, not {value}")


@dataclass(repr=False, eq=False)
class Step(TransformerMixin, BaseEstimator):
    """A recipe step, which is also a scikit-learn transformer.

    A subclass is a dataclass of settings with a name, `op`, and a formula, `lower`. That one formula
    trains, transforms and compiles. As a transformer it gives a row of NaN for an unusable spectrum,
    takes the input's `axis` (0, 1, 2, ... if there is none) and keeps the output's as `axis_`.
    """

    op: ClassVar[str] = ""
    spectra_settings: ClassVar[tuple[str, ...]] = ()  # those that a recipe may give as a file of spectra
    keeps_quantity: ClassVar[bool] = False  # whether reflectance, say, is still reflectance afterwards
    optional: ClassVar[bool] = True  # whether training should check that the recipe is no better without it

    axis: Any = field(default=None, kw_only=True, metadata={"recipe": False})

    def check(self) -> None:
        """Raise InputError for settings that no data could make right."""

    def lower(self, x: Signal) -> Signal:
        """The step's output. Anything fitted comes from `x.training`."""
        raise NotImplementedError

    def extras(self) -> list[str]:
        """The other measurements that the step reads, through `x.tracer.extras`."""
        return []

    def results(self) -> list[str]:
        """The names of the side results that the step gives, through `x.tracer.publish`."""
        return []

    def quantity(self, given: str) -> str:
        """What the output is, if the input is `given`; empty for what has no name."""
        return given if self.keeps_quantity else ""

    # The hooks below are called by training and by the report, in this order. Most steps need none.

    def label(self) -> str:
        """The result that is a label, if any; see `calibration.labels`. It can be trained without a model."""
        return ""

    def prepared(self, spectra: Spectra, references: np.ndarray | None) -> Spectra:
        """The spectra with any column that the step derives. Without a model there are no `references`."""
        return spectra

    def trusted(self, tracer: Tracer, flags: np.ndarray) -> np.ndarray:
        """Given the flags of the held-out rows, those rows that may set limits; or raise InputError."""
        return np.ones(len(flags), bool)

    def concluded(self, results: Results, folds: np.ndarray, trusted: np.ndarray) -> Results:
        """The results, with any that follow from the model's, and intervals of the step's own."""
        return results

    @staticmethod
    def tested(
        calibration: Calibration, spectra: Spectra, references: np.ndarray, batch: Batch
    ) -> Calibration:
        """The calibration, with what the step makes of its readings of the test rows."""
        return calibration

    def compared(self, calibration: Calibration, test: Spectra, refit: "Refit") -> Calibration:
        """The calibration, with a comparison against another step in this one's place."""
        return calibration

    @staticmethod
    def section(page: Page, calibration: Calibration) -> None:
        """Add the step's own section, from `calibration.note`."""

    def checked(self) -> "Step":
        check_types(self)
        self.check()
        return self

    def fit(self, X: Any, y: Any = None) -> "Step":
        X = validate_data(self, X, dtype=float, ensure_all_finite=False)
        if self.checked().extras() or self.results():
            raise InputError(f"{self.op} reads named columns, so it belongs in a recipe, not in a pipeline")
        spectra = Spectra(X, np.arange(X.shape[1]) if self.axis is None else self.axis)
        tracer = Tracer(spectra, references=None if y is None else np.reshape(y, (len(X), -1)))
        output = self.lower(tracer.spectrum)
        self.graph_, self.axis_ = tracer.graph({"output": output}), output.axis
        return self

    def transform(self, X: Any) -> np.ndarray:
        check_is_fitted(self)
        outputs, flags = self.graph_.run(
            validate_data(self, X, dtype=float, ensure_all_finite=False, reset=False)
        )
        outputs["output"][flags & UNUSABLE != 0] = np.nan
        return outputs["output"]

    def get_feature_names_out(self, input_features: Any = None) -> np.ndarray:
        return np.array([f"{position:.10g}" for position in self.axis_], dtype=object)


# Fits the first target again, with another step in the caller's place, on a mask of the rows. With True, the
# folds are dealt afresh as runs of the present ones.
Refit = Callable[[Step, np.ndarray, bool], Calibration]
