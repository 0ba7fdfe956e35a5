from pathlib import Path
from typing import Any

import click

from onprobe.cli._driver import settings_option
from onprobe.cli._options import check_output, output_option
from onprobe.errors import CheckFailed


@click.command()
@click.option(
    "--instrument",
    default="lines",
    show_default=True,
    metavar="NAME",
    help="The instrument's driver, or the .py file of your own.",
)
@click.option(
    "--port",
    required=True,
    metavar="PORT",
    help="The instrument's port, as in /dev/ttyUSB0 or COM3,baud=9600.",
)
@output_option("The recording to write. One that exists is never replaced.")
@click.option("--frames", type=int, metavar="N", help="Stop after N whole frames.")
@click.option("--duration", "duration_s", type=float, metavar="SECONDS", help="Stop after this time.")
@click.option(
    "--table", metavar="X.opt", help="For a driver that takes the length of a frame from its table."
)
@settings_option
def command(instrument: str, port: str, output: Path, **options: Any) -> None:
    """Record an instrument's raw bytes with their timing, for `hil` and `predict`. Ctrl-C stops it.

    Bytes are written as they come, and synced every second. The driver's commands are not kept.

    \b
    Example:
      onprobe record --instrument suna --port /dev/ttyUSB0 -o river.opr --frames 100
    """
    from onprobe.probes.replays.recorder import record

    check_output(output)
    done = record(instrument, port, output, **options)
    if not done.size:
        raise CheckFailed(f"nothing came from {port}, so nothing was written; check the cable and the port")
    damaged = f" and {done.damaged} damaged or partial" if done.damaged else ""
    summary = (
        f"{output} holds {done.frames} whole frames{damaged}: {done.size:,} bytes in {done.duration_s:.1f} s"
    )
    if not done.frames:
        raise CheckFailed(f"{summary}. Check the baud rate, and that the instrument is {instrument}")
    if done.ending == "disconnect":
        summary = f"The port has gone. {summary}"
        if options["frames"] or options["duration_s"]:
            raise CheckFailed(f"{summary}, which is less than was asked for")
    click.echo(f"{summary}.", err=True)
