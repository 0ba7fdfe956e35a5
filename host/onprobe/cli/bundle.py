from pathlib import Path
from typing import Any

import click

from onprobe.cli._service import as_service, instrument_option, service_options, watchdog_option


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
@instrument_option
@click.option(
    "--port", "--uart", metavar="PORT", help="The instrument's port. [default: /dev/ttyUSB0, or UART 1]"
)
@service_options
@watchdog_option
def command(table: str, folder: Path, board: str, **options: Any) -> None:
    """Write all that a Raspberry Pi or a board needs to measure from power-on, ready to copy.

    \b
    Example:
      onprobe bundle river.opt -o probe --instrument suna --cycle-s 900 --power-pin 17 --log-spectra
    """
    from onprobe.compiler.loading import as_table
    from onprobe.probes.bundling import bundle
    from onprobe.probes.log_capacity import capacity

    compiled = as_table(table)
    config = bundle(compiled, folder, as_service(options), board)
    how = (
        "README.txt there says how to start it"
        if (folder / "README.txt").exists()
        else "copy its content to the board"
    )
    click.echo(f"Wrote {folder}, for the instrument {config['instrument']}; {how}.", err=True)
    click.echo(capacity(compiled, config), err=True)
