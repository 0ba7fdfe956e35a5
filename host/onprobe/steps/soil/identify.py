"""The first stage of the two-stage method: which soil is this?"""

import json
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from onprobe.calibration.labels import choose_label
from onprobe.calibration.scores import format_columns
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError
from onprobe.graph import Signal
from onprobe.steps.normalise import standardised
from onprobe.steps.range import Range
from onprobe.steps.savgol import SavitzkyGolay
from onprobe.steps.soil.library import fitted_library
from onprobe.steps.soil.results import (
    DRY_SOIL,
    IDENTIFY,
    MOST_LISTED,
    SOIL,
    by_soil,
    tested_by_soil,
    trusted_rows,
)
from onprobe.steps.soil.section import errors_section
from onprobe.steps.step import Step

FEWEST_CHANNELS = 3
MOST_BYTES = 7000  # of the names and limits, which must fit a table's description
MOST_MOISTURE = 20  # g/g; saturated moss peat holds about this much


@dataclass(repr=False, eq=False)
class Identify(Step):
    """Find the soil whose fingerprint, from `start` to `stop`, correlates best (Linker and others, 2005).

    The column `by` names the soil of each training spectrum. A soil's entry in the `library` is the mean of its
    spectra, its first one, or its "blank": the one with the lowest reference value. With `deriv`, Savitzky-Golay
    derivatives over `window` channels are compared. The spectrum itself passes unchanged.
    """

    op = IDENTIFY
    optional = False
    keeps_quantity = True

    by: str = "soil"
    start: float = 800.0
    stop: float = 1200.0
    library: Literal["mean", "first", "blank"] = "mean"
    deriv: int = 0
    window: int = 11

    def check(self) -> None:
        SavitzkyGolay(self.window, 2, self.deriv).check()
        if self.by in ("", "id", "t2", "q", "flags"):
            raise InputError(f"by cannot be {self.by!r}; give the soils' names a column of their own")

    def results(self) -> list[str]:
        return [self.by, f"{self.by}_correlation", f"{self.by}_margin"]

    def fit(self, X: Any, y: Any = None) -> Step:
        raise InputError("identify reads a named column, so it belongs in a recipe, not in a pipeline")

    def lower(self, x: Signal) -> Signal:
        tracer, labels = x.tracer, x.tracer.spectra.labels(self.by)
        if SOIL in tracer.signals:
            raise InputError("a recipe can identify the soil only once")
        if "" in labels:
            raise InputError(f"sample {tracer.spectra.ids[labels.index('')]} has no {self.by}")
        fingerprint = self._fingerprint(x)
        usable = np.isfinite(fingerprint.values).all(axis=1)
        names, soils = np.unique(np.array(labels)[usable], return_inverse=True)
        if len(names) < 2:
            raise InputError(f"it needs spectra of two soils or more, and {self.by} is always {names[0]}")
        if (size := len(json.dumps(names.tolist())) + 10 * len(names)) > MOST_BYTES:
            raise InputError(
                f"{len(names)} soils with these names take {size} bytes, and a table has room for "
                f"{MOST_BYTES}; shorten the names, or split the library"
            )
        references = None if tracer.references is None else tracer.references[usable, 0]
        folds = tracer.inner_folds(usable, len(usable))
        library, masks = fitted_library(fingerprint.training, soils, self._members(soils, references), folds)

        scores = fingerprint.map(library.entries)
        chosen = choose_label(
            scores, self.results(), names.tolist(), library.least_correlation, library.least_margin
        )
        # Curves are fitted to the soil that the laboratory named, whatever the library makes of it.
        named = (np.array(labels)[:, None] == names).astype(float)
        tracer.signals[SOIL] = Signal(tracer, chosen.node, named, chosen.axis)

        found = dict(tracer.results[self.by].library or {})
        outcomes = [
            {key: int(mask[soils == soil].sum()) for key, mask in masks.items()} for soil in range(len(names))
        ]
        suspects = np.array(tracer.spectra.ids)[usable][masks["wrong_unflagged"]].tolist()
        tracer.note(
            self.op, *self._lines(found, outcomes, suspects), by=self.by, library=found, outcomes=outcomes
        )
        return x

    def label(self) -> str:
        return self.by

    def prepared(self, spectra: Spectra, references: np.ndarray | None) -> Spectra:
        if references is None and self.library == "blank":
            raise InputError(f'library = "blank" needs reference values; {self.by} alone has none')
        return spectra

    trusted = staticmethod(trusted_rows)
    concluded = staticmethod(by_soil)
    tested = staticmethod(tested_by_soil)
    section = staticmethod(errors_section)

    def _fingerprint(self, x: Signal) -> Signal:
        """Centred and of length 1."""
        if self.deriv:
            x = SavitzkyGolay(self.window, 2, self.deriv).lower(x)
        x = Range(self.start, self.stop).lower(x)
        if len(x) < FEWEST_CHANNELS:
            raise InputError(
                f"it needs {FEWEST_CHANNELS} channels or more from {self.start:g} to {self.stop:g}"
            )
        return standardised(x, ddof=0) / len(x) ** 0.5

    def _members(self, soils: np.ndarray, references: np.ndarray | None) -> np.ndarray:
        if self.library == "mean":
            return np.ones(len(soils), bool)
        order = np.arange(len(soils))
        if self.library == "blank" and references is not None:  # without them, only the spectrum is wanted
            order = np.argsort(references, kind="stable")
        return np.isin(np.arange(len(soils)), order[np.unique(soils[order], return_index=True)[1]])

    def _lines(
        self, library: dict[str, Any], outcomes: list[dict[str, int]], suspects: list[str]
    ) -> list[str]:
        total = {key: sum(outcome[key] for outcome in outcomes) for key in outcomes[0]}
        lines = [
            f"Library: {len(outcomes)} soils. A margin under {library['least_margin']:.2g} is ambiguous."
        ]
        if total["held_out"]:
            lines.append(
                f"Held-out spectra: {total['found']} of {total['held_out']} find their soil; {total['flagged']} "
                f"are flagged, and {total['wrong_unflagged']} have the wrong soil and no flag"
                + (f" (check the names of {', '.join(suspects[:5])})." if suspects else ".")
            )
        else:
            lines.append(
                "No soil has a second spectrum to hold out, so the limits are strict: add replicates."
            )
        lines.append(
            f"With their soil left out of the library, {total['flagged_if_left_out']} of {total['spectra']} "
            "spectra would be flagged."
        )
        if len(outcomes) <= MOST_LISTED:
            rows = [[self.by, "least r", "spectra", "held out", "found", "flagged", "flagged if left out"]]
            for name, least, outcome in zip(
                library["names"], library["least_correlation"], outcomes, strict=True
            ):
                counts = (outcome[key] for key in outcome if key != "wrong_unflagged")
                rows.append([name, f"{least:.5f}", *map(str, counts)])
            lines += ["", format_columns(rows)]
        return lines


@dataclass(repr=False, eq=False)
class DrySoil(Step):
    """Also give the first target, which is per kg of water, per kg of dry soil: as the result `name`.

    The column `moisture` has the g of water to a g of dry soil in each paste. A reading takes the mean of its soil.
    """

    op = DRY_SOIL
    optional = False
    keeps_quantity = True

    moisture: str = "moisture"
    name: str = "nitrate_dry"

    def results(self) -> list[str]:
        return [self.name]

    def fit(self, X: Any, y: Any = None) -> Step:
        raise InputError("dry_soil reads a named column, so it belongs in a recipe, not in a pipeline")

    def lower(self, x: Signal) -> Signal:
        """The result itself comes after the model: see `results.by_soil`."""
        tracer = x.tracer
        if SOIL not in tracer.signals:
            raise InputError("it needs to know the soil; put an `identify` step before it")
        if self.name in ("", *tracer.results) or any(note["op"] == self.op for note in tracer.notes):
            raise InputError("a recipe can have it only once, with a name that no other result has")
        moisture, soils = self.moistures(tracer.spectra), tracer.signals[SOIL].values
        if (lacking := np.isnan(moisture)).any():
            raise InputError(f"sample {tracer.spectra.ids[lacking.argmax()]} has no {self.moisture}")
        tracer.note(self.op, name=self.name, moisture=moisture @ soils / soils.sum(axis=0))
        return x

    def prepared(self, spectra: Spectra, references: np.ndarray | None) -> Spectra:
        if references is None:
            raise InputError("dry_soil needs reference values, and a soil's name alone has none")
        if self.name in spectra.properties:
            return spectra
        dry = references[:, 0] * self.moistures(spectra)
        return replace(spectra, properties={**spectra.properties, self.name: tuple(dry.tolist())})

    def moistures(self, spectra: Spectra) -> np.ndarray:
        moisture = spectra.numbers(self.moisture)
        if (wrong := (moisture <= 0) | (moisture > MOST_MOISTURE)).any():
            raise InputError(
                f"{self.moisture} of sample {spectra.ids[wrong.argmax()]} is {moisture[wrong][0]:g}; it must be "
                f"g of water to a g of dry soil, above 0 and at most {MOST_MOISTURE}, and not a percentage"
            )
        return moisture
