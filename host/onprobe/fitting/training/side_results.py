"""Results that come from a step rather than from the model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from onprobe.calibration import Target
from onprobe.calibration.labels import with_library
from onprobe.calibration.outputs import assess, plain_number
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError
from onprobe.fitting.training.rows import fitted_scale, reference_values
from onprobe.graph import Tracer
from onprobe.recipes.recipe import Recipe


def modelled(names: Sequence[str], recipe: Recipe) -> list[int]:
    """The places of the targets that the model must fit: those that no step gives."""
    places = [at for at, name in enumerate(names) if name not in recipe.results]
    if not places:
        raise InputError(f"a step of the recipe already gives {names[0]}; name another target for the model")
    return places


def side_targets(tracer: Tracer, held_out: Mapping[str, np.ndarray]) -> list[Target]:
    targets = []
    for name, result in tracer.results.items():
        if not result.column:
            targets.append(plain_number(name, result.value.training, result.unit))
            continue
        columns = [result.column]
        measured = fitted_scale(tracer.spectra, columns, reference_values(tracer.spectra, columns), False)
        target = assess(name, measured[:, 0], held_out[f"side {name}"], unit=result.unit)
        targets.append(replace(target, side=True, column=result.column))
    for at, result in enumerate(tracer.results.values()):
        if result.library:
            targets = with_library(targets, at, result.library)
    return targets


def side_references(sides: Sequence[Target], spectra: Spectra) -> list[np.ndarray]:
    """The measured values of each; NaN where there are none."""
    return [
        spectra.numbers(side.column)
        if side.column and side.column in spectra.properties
        else np.full(len(spectra), np.nan)
        for side in sides
    ]
