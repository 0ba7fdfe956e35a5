import sys
from collections.abc import Callable
from typing import Any

import click

from onprobe.cli._options import report_option
from onprobe.cli._site import column_option
from onprobe.cli._spectra import reading_options


@click.command()
@click.argument("model")
@click.argument("scans", nargs=-1, required=True)
@click.option("--limits", metavar="SITE.toml", help="The site's own thresholds for the QARTOD tests.")
@column_option
@report_option
@reading_options
def command(
    model: str,
    scans: tuple[str, ...],
    limits: str | None,
    column: tuple[str, ...],
    write_report: Callable[..., None],
    options: dict[str, Any],
) -> None:
    """Write the corrected record of a site's scans, as CSV with QARTOD flags.

    MODEL is a calibration or a table, and SCANS are a probe's log, or files of spectra with times. Every scan is
    computed again. It is corrected for fouling from the cleanings in --visits, and from the grab samples in
    --references on both sides of it. The uncorrected value stands beside it.

    \b
    Example:
      onprobe review river.opc probe/ --references lab.csv --visits visits.csv --report river.html > river.csv
    """
    from onprobe.field.reviewing import review

    record = review(model, scans, column=column, limits=limits, **options)
    write_report(record)
    click.echo(record.summary(), err=True)
    record.write_csv(sys.stdout)
