import sys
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
@format_option
@key_option
def command(
    folder: Path | None, port: str | None, since: int, format: str | None, key_file: str | None
) -> None:
    """Print a probe's log: from its FOLDER, or over the link while it goes on measuring."""
    from onprobe.probes.logs import stored_segments, write_log

    if folder and not port:
        write_log(sys.stdout, stored_segments(folder), format or "csv", since)
    elif port and not folder:
        with probe_at(port, key_file) as probe:
            write_log(sys.stdout, probe.segments(since), format or "csv", since)
    else:
        raise InputError("give either the probe's folder or --port")
