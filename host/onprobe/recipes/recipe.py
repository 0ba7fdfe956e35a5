"""A recipe: what the input is, the preprocessing steps, and the model."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from onprobe.data.files import read_spectra, read_text
from onprobe.data.spectra import AXIS_UNITS, QUANTITIES, Spectra
from onprobe.errors import InputError, unknown
from onprobe.graph import Signal, Tracer
from onprobe.models import MODELS, Model
from onprobe.steps import STEPS, Step
from onprobe.steps.absorbance import Absorbance
from onprobe.steps.average import Average
from onprobe.steps.settings import as_table, build

VERSION = 1
MOST_STEPS, MOST_COMPONENTS = 50, 200
READY = {path.stem: path for path in sorted(Path(__file__).parent.glob("*.toml"))}


@dataclass
class Input:
    """What the spectrometer gives. A used channel at or above `full_scale` is saturated.

    `drift` is how far it may drift, such as "gain=5%,shift=1".
    """

    quantity: str | None = None
    axis_unit: str | None = None
    full_scale: float | None = None
    drift: str | None = None


@dataclass
class Recipe:
    steps: list[Step] = field(default_factory=list)
    model: Model = field(default_factory=MODELS["pls"])
    input: Input = field(default_factory=Input)

    def __post_init__(self) -> None:
        if any(isinstance(step, Average) for step in self.steps[1:]):
            raise InputError(
                "average must be the first step: scans are averaged as the instrument gives them"
            )

    @property
    def average(self) -> dict[str, Any] | None:
        """The settings of the `average` step. `trace` takes rows that have been through it."""
        return next((as_table(step) for step in self.steps if isinstance(step, Average)), None)

    @property
    def extras(self) -> list[str]:
        return list(dict.fromkeys(name for step in self.steps for name in step.extras()))

    @property
    def results(self) -> list[str]:
        return [name for step in self.steps for name in step.results()]

    def quantity(self, spectra: Spectra) -> str:
        """What the input is, as far as anyone says. They must agree."""
        first = next((step for step in self.steps if isinstance(step, Absorbance)), None)
        claims = {
            "the file": spectra.quantity,
            "[input]": self.input.quantity,
            "the absorbance step": first and first.source,
        }
        return _agreed(spectra, "quantity", claims)

    def axis_unit(self, spectra: Spectra) -> str:
        return _agreed(spectra, "axis unit", {"the file": spectra.axis_unit, "[input]": self.input.axis_unit})

    def trace(
        self, spectra: Spectra, references: np.ndarray | None = None, folds: np.ndarray | None = None
    ) -> Signal:
        """Fit the steps to these spectra, and give their output."""
        x = Tracer(spectra, self.extras, references, folds).spectrum
        for number, step in enumerate(self.steps, 1):
            with _blamed(f"step {number} ({step.op})"):
                x = step.lower(x)
        return x

    def as_dict(self) -> dict[str, Any]:
        return {
            "version": VERSION,
            "input": as_table(self.input),
            "steps": [{"op": step.op, **as_table(step)} for step in self.steps],
            "model": {"kind": self.model.kind, **as_table(self.model)},
        }


RecipeLike = Recipe | Mapping[str, Any] | str | os.PathLike[str]


def read_recipe(source: RecipeLike) -> Recipe:
    """A recipe from a TOML file, from a dictionary of the same shape, or by its name in READY."""
    if isinstance(source, Recipe):
        return source
    if isinstance(source, Mapping):
        return _parse(source, Path())
    if isinstance(source, str) and re.fullmatch(r"[\w-]+", source) and not os.path.isfile(source):
        if source not in READY:
            raise InputError(f"there is no file {source}, and the ready recipes are {', '.join(READY)}")
        source = READY[source]
    text = read_text(source)
    with _blamed(str(source)):
        try:
            document = tomllib.loads(text)
        except (ValueError, RecursionError) as error:  # too many digits are a plain ValueError
            hint = '; use straight quotes (")' if set(text) & set("“”„‘’") else ""
            raise InputError(f"this is not TOML: {error}{hint}") from None
        return _parse(document, Path(source).parent)


def _parse(document: Mapping[str, Any], folder: Path) -> Recipe:
    if (version := document.get("version", VERSION)) != VERSION:
        raise InputError(f"the recipe has version {version!r}, and this onprobe reads version {VERSION}")
    for name in document:
        if name not in (sections := ("version", "input", "steps", "model")):
            raise unknown("section", name, sections)
    tables = document.get("steps", [])
    if not isinstance(tables, list | tuple) or len(tables) > MOST_STEPS:
        raise InputError(f"write each step under [[steps]], with two brackets; at most {MOST_STEPS} of them")
    steps = [_step(number, table, folder) for number, table in enumerate(tables, 1)]
    with _blamed("[model]"):
        settings = _table(document.get("model", {}))
        kind = _named("model kind", settings.pop("kind", "pls"), MODELS)
        model = build(kind, _with_files(kind, settings, folder))
        if model.components is not None and not 1 <= model.components <= MOST_COMPONENTS:
            raise InputError(f"components must be from 1 to {MOST_COMPONENTS}, not {model.components}")
    with _blamed("[input]"):
        given = build(Input, _table(document.get("input", {})))
        for kind, value, known in (
            ("quantity", given.quantity, QUANTITIES),
            ("axis unit", given.axis_unit, AXIS_UNITS),
        ):
            if value and value not in known:
                raise unknown(kind, value, filter(None, known))
    return Recipe(steps, model, given)


def _step(number: int, table: Any, folder: Path) -> Step:
    with _blamed(f"step {number}"):
        if isinstance(table, Step):
            return table.checked()
        settings = _table(table)
        if "op" not in settings:
            raise InputError('it has no name; add one, such as op = "savgol"')
        kind = _named("op", settings.pop("op"), STEPS)
    with _blamed(f"step {number} ({kind.op})"):
        step: Step = build(kind, _with_files(kind, settings, folder)).checked()
    return step


def _with_files(kind: type[Step | Model], settings: dict[str, Any], folder: Path) -> dict[str, Any]:
    for name in kind.spectra_settings:
        if isinstance(settings.get(name), str):  # kept whole, so that the calibration needs no other file
            spectra = read_spectra(folder / settings[name])
            settings[name] = {"axis": spectra.axis.tolist(), "values": spectra.values.tolist()}
    return settings


def _table(table: Any) -> dict[str, Any]:
    if not isinstance(table, Mapping):
        raise InputError(f"this must be a table of settings, not {repr(table)[:60]}")
    return dict(table)


def _named(kind: str, name: Any, known: Mapping[str, Any]) -> Any:
    if not isinstance(name, str) or name not in known:
        raise unknown(kind, str(name), known)
    return known[name]


def _agreed(spectra: Spectra, what: str, claims: Mapping[str, Any]) -> str:
    said = {who: str(claim) for who, claim in claims.items() if claim}
    if len(set(said.values())) > 1:
        listed = " and ".join(f"{who} says {claim}" for who, claim in said.items())
        raise InputError(f"{spectra.source}: the {what} is unclear: {listed}")
    return next(iter(said.values()), "")


@contextmanager
def _blamed(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
