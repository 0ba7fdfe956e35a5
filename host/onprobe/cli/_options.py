"""Options that several commands share."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from onprobe.errors import InputError

runtime_option = click.option(
    "--runtime",
    type=click.Choice(["numpy", "micropython", "ulab"]),
    help="The edge runtime to use: NumPy as on a Pi, stock MicroPython, or MicroPython with ulab.",
)


def output_option(what: str) -> Callable[[Any], Any]:
    return click.option(
        "-o", "--output", required=True, type=click.Path(dir_okay=False, path_type=Path), help=what
    )


def check_output(output: Path, *inputs: str | Path | None) -> None:
    """Refuse, before any work is done, an output that cannot be written or would replace an input."""
    if not output.parent.is_dir():
        raise InputError(f"cannot write {output}: there is no folder {output.parent}")
    if output.exists() and any(path and Path(path).exists() and output.samefile(path) for path in inputs):
        raise InputError(f"{output} is an input; choose another name for the output")
