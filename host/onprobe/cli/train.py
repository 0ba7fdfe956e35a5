from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

from onprobe.cli._options import check_output, output_option, report_option
from onprobe.cli._spectra import spectra_options
from onprobe.errors import InputError

SELECTION_OPTIONS = ("k", "pcs", "distance", "metric", "seed")


@click.command()
@click.argument("spectra")
@click.option(
    "--target", required=True, multiple=True, help="A column of reference values. Repeat for several."
)
@click.option(
    "--recipe",
    help="A TOML file with the steps and the model, or a ready one such as uv-nitrate. "
    "Without it, train blends many models.",
)
@click.option(
    "--save-recipe",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Where to write the recipe, when none is given. [default: OUTPUT with .recipe.toml]",
)
@click.option(
    "--jobs",
    "-j",
    type=int,
    metavar="N",
    help="Workers that share the folds. [default: every core, if it pays]",
)
@click.option("--full-scale", type=float, help="Without a recipe: a channel at or above this is saturated.")
@click.option(
    "--drift",
    metavar="KIND=AMOUNT,...",
    help="Tolerate this much drift of the instrument either way, and put what remains into the interval: "
    "gain=5%,offset=0.01,shift=1. The offset is in the spectra's unit, and the shift in the axis's.",
)
@click.option("--split", help="A column that marks each row as train or test.")
@click.option(
    "--select",
    "method",
    metavar="METHOD",
    help="Train on the rows that this method of `onprobe select` chooses, and test on the rest.",
)
@click.option(
    "--k", "-k", type=int, metavar="N", help="--select: how many; for duplex, how many in each set."
)
@click.option(
    "--pcs", type=float, metavar="N", help="--select: principal components, or a share of variance."
)
@click.option("--distance", type=float, metavar="D", help="--select: the limit of shenk-west or puchwein.")
@click.option("--metric", metavar="NAME", help="--select: mahalanobis or euclidean.")
@click.option("--seed", type=int, metavar="N", help="--select: the random seed (0).")
@click.option("--group", help="A column whose rows belong together, such as replicates, and so share a fold.")
@click.option("--log10", is_flag=True, help="Fit the logarithm. Results come back in the target's own unit.")
@click.option("--unit", multiple=True, help="The unit of the targets: once for all, or once for each.")
@click.option("--result-unit", help="Convert nitrate from its --unit to mg N/L, mg NO3/L or uM.")
@click.option("--folds", default=10, show_default=True, help="Folds of the cross-validation.")
@click.option(
    "--order",
    type=click.Choice(["auto", "shuffled", "contiguous"]),
    default="auto",
    help="Contiguous folds suit rows in time order. By default, time order and replicates are looked for.",
)
@click.option("--skip-unusable", is_flag=True, help="Leave out saturated, dark, flat or incomplete spectra.")
@output_option("The calibration to write (.opc).")
@report_option
@spectra_options
def command(
    spectra: str,
    target: tuple[str, ...],
    recipe: str | None,
    save_recipe: Path | None,
    method: str | None,
    unit: tuple[str, ...],
    output: Path,
    read: Callable[..., Any],
    write_report: Callable[..., None],
    **options: Any,
) -> None:
    """Fit and cross-validate a calibration, with your recipe or with a blend of many models.

    It prints the errors to expect, and how much drift of the instrument the calibration can take.

    \b
    Example:
      onprobe train soils.csv --target carbon --split set -o carbon.opc
    """
    from onprobe.fitting.recipe_file import check_replaceable, write_recipe
    from onprobe.fitting.train import train

    check_output(output, spectra, recipe)
    if save_recipe:
        if recipe is not None:
            raise InputError("--save-recipe is for the recipe that train chooses; leave out --recipe")
        if save_recipe.resolve() == output.resolve():
            raise InputError("the recipe and the calibration need different names")
        check_output(save_recipe, spectra)
        check_replaceable(save_recipe)
    request = {name: value for name in SELECTION_OPTIONS if (value := options.pop(name)) is not None}
    if method is not None:
        options["select"] = {"method": method, **request}
    elif request:
        raise InputError(f"--{next(iter(request))} belongs to --select; give a method, such as kennard-stone")
    table = read(spectra)
    # A comma separates names, unless it is part of a column's name.
    names = [name for text in target for name in ([text] if text in table.properties else text.split(","))]
    calibration = train(table, names, recipe, unit=unit if len(unit) > 1 else "".join(unit), **options)
    calibration.save(output)
    click.echo(calibration.summary())
    if recipe is None and (save_recipe or output.is_file()):  # a device or a pipe has no place beside it
        written = write_recipe(calibration.recipe, save_recipe or output.with_suffix(".recipe.toml"))
        click.echo(f"The recipe is in {written}; edit it and pass it with --recipe.", err=True)
    write_report(calibration)
