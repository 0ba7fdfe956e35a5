import io
import os
import sys
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import click

from onprobe.cli._spectra import spectra_options
from onprobe.data.writing import write_csv, write_file
from onprobe.errors import InputError

if TYPE_CHECKING:
    from onprobe.data.selection import Selection
    from onprobe.data.spectra import Spectra


@click.command()
@click.argument("path", metavar="SPECTRA", type=click.Path())
@click.option(
    "--method",
    default="kennard-stone",
    metavar="NAME",
    help="kennard-stone (default), duplex, kmeans or naes, shenk-west, puchwein, honigs, random, stratified.",
)
@click.option("--k", "-k", type=int, metavar="N", help="How many samples; for duplex, how many in each set.")
@click.option(
    "--pcs", type=float, metavar="N", help="Principal components; below 1, a share of the variance."
)
@click.option("--distance", type=float, metavar="D", help="The limit of shenk-west (0.6) or puchwein (0.2).")
@click.option("--metric", metavar="NAME", help="mahalanobis (default with --pcs) or euclidean (without).")
@click.option(
    "--group", metavar="COLUMN", help="Keep together the samples that share a value in this column."
)
@click.option(
    "--start", multiple=True, metavar="ID,...", help="Samples already chosen; they count towards --k."
)
@click.option(
    "--start-from", metavar="COLUMN", help="Start from the samples that have a value in this column."
)
@click.option("--target", metavar="COLUMN", help="stratified: the numbers or classes to stratify by.")
@click.option("--pick", metavar="NAME", help="kmeans: nearest (default), farthest or random in each cluster.")
@click.option(
    "--signal", metavar="NAME", help="honigs: absorbance (default), reflectance, continuum-removed."
)
@click.option("--drop-outliers", is_flag=True, help="shenk-west: set aside samples with a global H above 3.")
@click.option("--loop", type=int, metavar="N", help="puchwein: take this loop in place of the best one.")
@click.option(
    "--leverage", type=click.Path(dir_okay=False), help="puchwein: write the leverage curves as CSV."
)
@click.option("--seed", type=int, metavar="N", help="kmeans, random, stratified: the random seed (0).")
@click.option("--recipe", help="A TOML file of steps: select on the preprocessed spectra.")
@spectra_options
def command(
    path: str,
    read: "Callable[[str], Spectra]",
    method: str,
    start: tuple[str, ...],
    start_from: str | None,
    leverage: str | None,
    recipe: str | None,
    **options: Any,
) -> None:
    """Choose the samples that are worth a laboratory analysis.

    Prints CSV with the columns id and set: the chosen samples only, in order of choice.

    \b
    Example:
      onprobe select spectra.csv --k 40 --pcs 3 > chosen.csv
    """
    from onprobe.data.selection import options_of, select

    options_of(method)  # a misspelt method should not wait for a large file
    if leverage is not None:
        _check_leverage(leverage, method, path)
    if recipe is None:
        spectra = read(path)
    else:
        from onprobe.recipes.preprocessing import features
        from onprobe.recipes.recipe import read_recipe

        steps = read_recipe(recipe)
        spectra = features(read(path), steps)
    selection = select(spectra, method, start=_start_set(spectra, start, start_from), **options)
    if leverage is not None:
        curves, text = selection.details["leverage"], io.StringIO()
        write_csv(text, list(curves), zip(*(column.tolist() for column in curves.values()), strict=True))
        write_file(leverage, text.getvalue().encode())
    sets = {"calibration": selection.calibration, "validation": selection.validation}
    write_csv(sys.stdout, ["id", "set"], ((spectra.ids[row], name) for name in sets for row in sets[name]))
    click.echo(_summary(selection, len(spectra)), err=True)


def _check_leverage(leverage: str, method: str, path: str) -> None:
    if method != "puchwein":
        raise InputError(f"{method} does not use --leverage; only puchwein has leverage curves")
    if os.path.exists(leverage) and os.path.samefile(path, leverage):
        raise InputError(f"--leverage would overwrite the spectra in {leverage}; give another file")


def _start_set(spectra: "Spectra", start: tuple[str, ...], column: str | None) -> list[str | int] | None:
    samples: list[str | int] = []
    for text in start:
        samples += [text] if text in spectra.ids else map(str.strip, text.split(","))
    if column is not None:
        filled = [row for row, cell in enumerate(spectra.labels(column)) if cell]
        if not filled:
            raise InputError(f"{spectra.source}: no sample has a value of {column} to start from")
        samples += filled
    return samples or None


def _summary(selection: "Selection", total: int) -> str:
    details = selection.details
    parts = [f"{len(selection.calibration)} of {total} samples chosen for calibration"]
    if len(selection.validation):
        parts.append(f"{len(selection.validation)} for validation")
    if "scores" in details:
        parts.append(f"principal components: {details['scores'].shape[1]}")
    if "loop" in details:
        parts.append(f"loop {details['loop']} of {len(details['leverage']['loop'])}")
    for key, reason in [
        ("outliers", "as outliers"),
        ("isolated", "with no neighbour"),
        ("missing", "with no target"),
    ]:
        if len(details.get(key, ())):
            parts.append(f"{len(details[key])} left out {reason}")
    return "; ".join(parts)
