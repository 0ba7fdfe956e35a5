"""The reading options of every command that takes spectra."""

from collections.abc import Callable
from functools import partial, wraps
from typing import Any

import click

from onprobe.data.files import read_spectra
from onprobe.data.files.read_options import CHOICES

# Each keyword of read_spectra, with its placeholder and its help.
_OPTIONS = {
    "references": (
        "SHEET",
        "A table or workbook of laboratory values, joined to the spectra by id or by time.",
    ),
    "references_sheet": ("NAME", "The worksheet of --references, if several list the samples."),
    "censored": (None, "What a value such as <0.05 counts as. [default: missing]"),
    "id_column": ("COLUMN", "The column that names the samples."),
    "layout": (None, "Whether each sample is a row or a column."),
    "decimal": (None, "The decimal mark, where 1,234 could mean either."),
    "encoding": ("NAME", "The code page of text that is not Unicode, such as cp1251."),
    "sheet": ("NAME", "The worksheet, variable, scan or sensor to read, or the number of a block."),
    "quantity": ("NAME", f"What the values are: {', '.join(CHOICES['quantity'])}. Converts nothing."),
    "axis_unit": (None, "The unit of the axis. Converts nothing."),
    "align": (None, "Interpolate files onto the first one's axis, over the range that all cover."),
    "scans_zone": ("ZONE", "The time zone of the spectra alone, if their clock differs from the sheets'."),
    "visits": ("SHEET", "The times of cleanings. No sample is paired with a scan across one."),
    "tolerance": ("TIME", "How far a scan may be from a sample, such as 30min. [default: one scan interval]"),
    "delay": ("TIME", "How long sampled water takes to reach the probe, as through a pumped line."),
    "date_order": (None, "The order of day, month and year, where 01/02/2024 could mean either."),
    "time_zone": ("ZONE", "The zone of times that state none, such as Europe/Berlin, UTC, EST or +01:00."),
}


def spectra_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the reading options, and pass `read(path_or_paths) -> Spectra` in their place."""

    @wraps(function)
    def command(*arguments: Any, options: dict[str, Any], **others: Any) -> Any:
        return function(*arguments, read=partial(read_spectra, **options), **others)

    return reading_options(command)


def reading_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add the reading options, and pass those that were given as `options`."""

    @wraps(function)
    def command(*arguments: Any, **others: Any) -> Any:
        given = {name: value for name in _OPTIONS if (value := others.pop(f"read_{name}"))}
        return function(*arguments, options=given, **others)

    decorated: Callable[..., Any] = command
    for name, (placeholder, text) in reversed(_OPTIONS.items()):
        decorated = click.option(
            f"--{name.replace('_', '-')}",
            f"read_{name}",
            type=click.Choice(CHOICES[name]) if name in CHOICES else None,
            is_flag=name == "align",
            metavar=placeholder,
            help=text,
        )(decorated)
    return decorated
