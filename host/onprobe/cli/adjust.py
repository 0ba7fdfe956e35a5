from pathlib import Path
from typing import Any

import click

from onprobe.cli._options import check_output, output_option
from onprobe.cli._site import column_option
from onprobe.cli._spectra import reading_options
from onprobe.errors import InputError


@click.command()
@click.argument("calibration")
@click.argument("scans", nargs=-1, required=True)
@output_option("The adjusted calibration to write (.opc).")
@column_option
@reading_options
def command(
    calibration: str, scans: tuple[str, ...], output: Path, column: tuple[str, ...], options: dict[str, Any]
) -> None:
    """Correct a calibration from grab samples, for the readings yet to come.

    SCANS are a probe's log, or files of spectra with times. The sheet of --references has each sample's time and
    its laboratory value. The result has an offset and, if the samples ask for it, a wider interval. Compile it
    and send it with `onprobe update`. It can be adjusted again: no sample is counted twice.

    \b
    Example:
      onprobe adjust river.opc probe/ --references lab.csv --time-zone Europe/Paris -o river-2.opc
    """
    from onprobe.field.adjusting import adjust

    if "references" not in options:
        raise InputError(
            "give the grab samples with --references, in a sheet with columns such as time,nitrate"
        )
    check_output(output, calibration, *scans, options["references"], options.get("visits"))
    adjusted = adjust(calibration, scans, column=column, **options)
    adjusted.save(output)
    click.echo("\n".join(adjusted.details["adjustment"]["lines"]))
    click.echo(f"{output}: calibration {adjusted.id}, whose parent is {adjusted.parent}")
