import io
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from onprobe.cli._options import check_output
from onprobe.cli._spectra import spectra_options
from onprobe.data.files import write_spectra
from onprobe.data.writing import write_file


@click.command()
@click.argument("spectra")
@click.option("--recipe", required=True, help="A TOML file with the steps. Its model, if any, is not used.")
@click.option(
    "-o",
    "--output",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Write to this file instead of standard output.",
)
@spectra_options
def command(spectra: str, recipe: str, output: Path | None, read: Callable[..., Any]) -> None:
    """Apply a recipe's steps, and write a tidy CSV: id, properties, channels.

    \b
    Example:
      onprobe preprocess soils.csv --recipe recipe.toml -o processed.csv
    """
    from onprobe.recipes.preprocessing import preprocess
    from onprobe.recipes.recipe import read_recipe

    if output:
        check_output(output, spectra, recipe)
    steps = read_recipe(recipe)  # a misspelt step should not wait for a large file
    result = preprocess(read(spectra), steps)
    if output:
        write_spectra(text := io.StringIO(), result)
        write_file(output, text.getvalue().encode())
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")  # a file's text must not depend on the console
        write_spectra(sys.stdout, result)
