"""What CONTRIBUTING.md promises is still there. Add to promised.txt when the surface grows; never take from it."""

import inspect
import pkgutil
import re
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path

import click
import numpy as np
import pytest

import onprobe
import onprobe_edge
import onprobe_hil
from manual import PAGES, blocks
from onprobe.cli import main
from onprobe.models import MODELS
from onprobe.steps import STEPS
from onprobe.steps.settings import fields_of
from onprobe_shared import flags, opcodes
from replays import simulated, table

LINES = Path(__file__).with_name("promised.txt").read_text("utf-8").splitlines()
PROMISED = {
    what: set(parts.split())
    for what, _, parts in (line.partition(":") for line in LINES if line and not line.startswith("#"))
}


def command(name):
    found = main.get_command(click.Context(main), name)
    return {
        spelling
        for option in found.params
        if isinstance(option, click.Option)
        for spelling in (*option.opts, *option.secondary_opts)
    }


def step(op):
    return {field.name for field in fields_of(STEPS[op])}


def model(kind):
    return {field.name for field in fields_of(MODELS[kind])}


def call(name):
    """Parameters by name, and by place where they can be given so."""
    parameters = list(inspect.signature(pkgutil.resolve_name(name)).parameters.values())
    places = [each.name for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD]
    places = [name for name in places if name != "self"]
    return {each.name for each in parameters} | {f"{name}@{at}" for at, name in enumerate(places)}


def attributes(name):
    if name in examples():
        return set(dir(examples()[name]))
    found = pkgutil.resolve_name(name)
    own = {field.name for field in fields(found)} if is_dataclass(found) else set()
    return set(getattr(found, "__all__", dir(found))) | own


@cache
def examples():
    """Of the objects whose class does not show what they have, or is not itself public."""
    spectra = simulated(4)
    return {
        "onprobe.CompiledTable": table(),
        "onprobe_edge.Table": table().edge,
        "onprobe_edge.Reading": table().edge.predict(spectra.values[0]),
        "a batch": table().edge.predict_batch(spectra.values),
        "a selection": onprobe.select(np.eye(4), "kennard-stone", k=2),
        "a replay": (replay := onprobe.hil(table(), spectra, runtime="numpy")),
        "a verdict": replay.verdict,
    }


def numbers(name):
    if name == "flags":
        return {f"{flag}={bit.bit_length() - 1}" for bit, flag in flags.NAMES.items()}
    names = {"operations": opcodes.NAMES, "functions": opcodes.FUNCTIONS, "reductions": opcodes.REDUCTIONS}
    return {f"{each}={code}" for code, each in enumerate(names[name])}


TODAY = {each.__name__: each for each in (command, step, model, call, attributes, numbers)}


@pytest.mark.parametrize("kind", TODAY)
def test_nothing_promised_has_gone(kind):
    names = [what.removeprefix(f"{kind} ") for what in PROMISED if what.startswith(f"{kind} ")]
    gone = {name: PROMISED[f"{kind} {name}"] - TODAY[kind](name) for name in names}
    assert gone
    assert {name: parts for name, parts in gone.items() if parts} == {}


def test_every_line_is_of_a_kind_that_is_checked():
    assert {what.split()[0] for what in PROMISED} == set(TODAY)


@pytest.mark.parametrize("package", [onprobe, onprobe_edge, onprobe_hil])
def test_every_public_name_loads(package):
    assert all(getattr(package, name) is not None for name in package.__all__)


def test_the_manual_tells_users_to_import_only_what_is_promised():
    for_contributors = ("(Step)", "page: Page")
    for block in (block for page in PAGES for block in blocks(page) if block.language == "python"):
        if not any(sign in block.text for sign in for_contributors):
            for module, names in re.findall(r"^from (onprobe\S*) import (.*)", block.text, re.MULTILINE):
                assert set(names.split(", ")) <= PROMISED.get(f"attributes {module}", set()), block
