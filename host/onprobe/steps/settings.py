"""Steps and models are dataclasses of settings. This builds them from a recipe's tables, and checks their types."""

import dataclasses
import math
import pkgutil
import types
import typing
from collections.abc import Mapping
from importlib import import_module
from numbers import Integral, Real
from typing import Any, Literal, TypeVar

import numpy as np

from onprobe.errors import InputError, unknown

T = TypeVar("T")
WORDS = {int: "a whole number", float: "a number", bool: "true or false", str: "text", dict: "a table"}


def discover(package: str, base: type[T], key: str) -> dict[str, type[T]]:
    """The subclasses of `base` in a package, by their attribute `key`. So a new method needs no registering."""
    found = {}
    for module in pkgutil.iter_modules(import_module(package).__path__):
        for member in vars(import_module(f"{package}.{module.name}")).values():
            if isinstance(member, type) and issubclass(member, base) and vars(member).get(key):
                found[getattr(member, key)] = member
    return dict(sorted(found.items()))


def fields_of(kind: Any) -> list[dataclasses.Field[Any]]:
    """The settings of a class, without those that only a scikit-learn pipeline needs."""
    return [field for field in dataclasses.fields(kind) if field.metadata.get("recipe", True)]


def build(kind: type[T], table: Mapping[str, Any]) -> T:
    fields = {field.name: field for field in fields_of(kind)}
    for name in table:
        if name not in fields:
            raise unknown("setting", name, fields)
    for name, field in fields.items():
        if name not in table and field.default is field.default_factory is dataclasses.MISSING:
            raise InputError(f"the setting {name!r} is missing")
    settings = kind(**table)
    check_types(settings)
    return settings


def check_types(settings: Any) -> None:
    hints = typing.get_type_hints(type(settings))
    for field in fields_of(settings):
        value = getattr(settings, field.name)
        if not _fits(value, hints[field.name]):
            raise InputError(f"{field.name} must be {_in_words(hints[field.name])}, not {repr(value)[:60]}")


def as_table(settings: Any) -> dict[str, Any]:
    """The settings as plain data, without those left unset."""
    values = {field.name: getattr(settings, field.name) for field in fields_of(settings)}
    return {name: _plain(value) for name, value in values.items() if value is not None}


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _fits(value: Any, hint: Any) -> bool:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return any(_fits(value, option) for option in arguments)
    if origin is Literal:
        return isinstance(value, str) and value in arguments
    if origin is list:
        listed = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)
        return listed and all(_fits(item, arguments[0]) for item in value)
    if hint in (int, float):
        numeric = isinstance(value, Integral if hint is int else Real) and not isinstance(value, bool)
        return numeric and (abs(int(value)) < 2**63 if isinstance(value, Integral) else math.isfinite(value))
    return isinstance(value, origin or hint)


def _in_words(hint: Any) -> str:
    origin, arguments = typing.get_origin(hint), typing.get_args(hint)
    if origin in (types.UnionType, typing.Union):
        return " or ".join(_in_words(option) for option in arguments if option is not type(None))
    if origin is Literal:
        return "one of " + ", ".join(f'"{option}"' for option in arguments)
    if origin is list:
        return f"a list (each {_in_words(arguments[0])})"
    return WORDS.get(origin or hint, "a file of spectra")
