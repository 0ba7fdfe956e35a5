import sys
from collections.abc import Callable
from typing import Any

import click

from onprobe.cli._options import runtime_option
from onprobe.cli._spectra import spectra_options
from onprobe.errors import CheckFailed


@click.command()
@click.argument("table")
@click.argument("recording")
@click.option(
    "--instrument",
    default="lines",
    show_default=True,
    metavar="NAME",
    help="The driver that reads the recording, or the .py file of your own.",
)
@runtime_option
@click.option("--port", metavar="PORT", help="The serial port of a real board, in place of a virtual one.")
@click.option(
    "--heap-kb", type=int, help="The heap of the virtual MicroPython board. [default: to suit the table]"
)
@click.option(
    "--calibration", metavar="X.opc", help="Compare with this calibration in float64, not with the table."
)
@spectra_options
def command(table: str, recording: str, read: Callable[..., Any], **options: Any) -> None:
    """Replay a recording to a board, and check its readings against the host's.

    RECORDING holds an instrument's raw bytes, or is a file of spectra.
    """
    from onprobe.replay import hil

    predictions, verdict = hil(table, recording, read=read, **options)
    try:
        predictions.write_csv(sys.stdout)
        sys.stdout.flush()
    finally:  # a reader that has left, such as `head`, must not turn a failure into a pass
        if not verdict.passed:
            raise CheckFailed(str(verdict))
        click.echo(verdict, err=True)
