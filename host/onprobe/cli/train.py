from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from onprobe.cli._options import check_output, output_option
from onprobe.cli._spectra import spectra_options


@click.command()
@click.argument("spectra")
@click.option(
    "--target", required=True, multiple=True, help="A column of reference values. Repeat for several."
)
@click.option("--recipe", help="A TOML file with the steps and the model.")
@click.option("--split", help="A column that marks each row as train or test.")
@click.option("--group", help="A column whose rows belong together, such as replicates, and so share a fold.")
@click.option("--log10", is_flag=True, help="Fit the logarithm. Results come back in the target's own unit.")
@click.option("--unit", multiple=True, help="The unit of the targets: once for all, or once for each.")
@click.option("--folds", default=10, show_default=True, help="Folds of the cross-validation.")
@click.option(
    "--order",
    type=click.Choice(["auto", "shuffled", "contiguous"]),
    default="auto",
    help="Contiguous folds suit rows in time order. By default, folds follow a column of dates if there is one.",
)
@click.option("--skip-unusable", is_flag=True, help="Leave out saturated, dark, flat or incomplete spectra.")
@output_option("The calibration to write (.opc).")
@spectra_options
def command(
    spectra: str,
    target: tuple[str, ...],
    recipe: str | None,
    unit: tuple[str, ...],
    output: Path,
    read: Callable[..., Any],
    **options: Any,
) -> None:
    """Fit and cross-validate a calibration."""
    from onprobe.training import train

    check_output(output, spectra, recipe)
    table = read(spectra)
    # A comma separates names, unless it is part of a column's name.
    names = [name for text in target for name in ([text] if text in table.properties else text.split(","))]
    calibration = train(table, names, recipe, unit=unit if len(unit) > 1 else "".join(unit), **options)
    calibration.save(output)
    click.echo(calibration.summary())
