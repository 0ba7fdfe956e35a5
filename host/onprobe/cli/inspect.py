from collections.abc import Callable

import click

from onprobe.cli._options import report_option


@click.command()
@click.argument("file")
@report_option
def command(file: str, write_report: Callable[..., None]) -> None:
    """Show what a calibration or a table holds, and what it costs on a probe.

    \b
    Example:
      onprobe inspect soil.opt
    """
    from onprobe.compiler.inspection import inspect
    from onprobe.compiler.loading import load

    model = load(file)
    write_report(model)
    click.echo(inspect(model))
