import sys
from contextlib import ExitStack
from pathlib import Path

import click

from onprobe.cli._service import format_option, key_option, link_port_option, probe_at
from onprobe.errors import InputError


@click.command()
@click.argument("folder", required=False, type=click.Path(path_type=Path))
@link_port_option(required=False)
@click.option(
    "--since", type=click.IntRange(0, 0xFFFFFFFF), default=0, metavar="ID", help="Begin with this reading."
)
@click.option("--marks", is_flag=True, help="Add the columns restart, clock and best_time.")
@click.option(
    "--save",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Also keep the log itself, with its spectra, in this folder.",
)
@format_option
@key_option
def command(
    folder: Path | None,
    port: str | None,
    since: int,
    marks: bool,
    save: Path | None,
    format: str | None,
    key_file: str | None,
) -> None:
    """Print a probe's log: from its FOLDER, or over the link while it goes on measuring.

    \b
    Example:
      onprobe log --port /dev/ttyACM0 --save site-3
    """
    from onprobe.probes.logs import saved, stored_segments, write_log

    if bool(folder) == bool(port):
        raise InputError("give either the probe's folder or --port")
    with ExitStack() as held:
        segments = (
            stored_segments(folder)
            if folder
            else held.enter_context(probe_at(str(port), key_file)).segments(since)
        )
        write_log(sys.stdout, saved(segments, save) if save else segments, format or "csv", since, marks)
