from pathlib import Path
from typing import Any

import click

from onprobe.cli._service import as_service, service_options, watchdog_option


@click.command()
@click.argument("table")
@click.option(
    "-o",
    "folder",
    required=True,
    type=click.Path(path_type=Path),
    metavar="FOLDER",
    help="The folder to write.",
)
@click.option(
    "--board", default="pi", show_default=True, metavar="NAME", help="Or a MicroPython board, such as pico."
)
@click.option(
    "--instrument", metavar="NAME", help="The driver, or the .py file of your own. [default: lines]"
)
@click.option(
    "--port", "--uart", metavar="PORT", help="The instrument's port. [default: /dev/ttyUSB0, or UART 1]"
)
@service_options
@watchdog_option
def command(table: str, folder: Path, board: str, **options: Any) -> None:
    """Write all that a Raspberry Pi or a board needs to measure from power-on, ready to copy."""
    from onprobe.probes.bundling import bundle

    bundle(table, folder, service := as_service(options), board)
    how = (
        "README.txt there says how to start it"
        if (folder / "README.txt").exists()
        else "copy its content to the board"
    )
    click.echo(f"Wrote {folder}, for the instrument {service.instrument}; {how}.", err=True)
