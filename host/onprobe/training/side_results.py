"""Results that come from a step rather than from the model, such as the turbidity that a compensation finds."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from onprobe.calibration import Target
from onprobe.errors import InputError
from onprobe.graph import Tracer
from onprobe.reading import assess, plain_number
from onprobe.recipe import Recipe
from onprobe.spectra import Spectra
from onprobe.training.rows import fitted_scale, reference_values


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
    return targets


def side_references(sides: Sequence[Target], spectra: Spectra) -> list[np.ndarray]:
    """The measured values of each; NaN where there are none."""
    return [
        spectra.numbers(side.column)
        if side.column and side.column in spectra.properties
        else np.full(len(spectra), np.nan)
        for side in sides
    ]
