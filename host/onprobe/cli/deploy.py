from typing import Any

import click

from onprobe.cli._service import as_service, describe, probe_at, service_options, watchdog_option
from onprobe.errors import InputError


@click.command()
@click.argument("table", required=False)
@click.option(
    "--port", required=True, metavar="PORT", help="The board's serial port, such as /dev/ttyACM0 or COM3."
)
@click.option("--list", "listing", is_flag=True, help="Say what the probe runs, and change nothing.")
@click.option(
    "--instrument", metavar="NAME", help="Also install the service, with this driver or your .py file."
)
@click.option("--uart", metavar="PORT", help="The instrument's UART, as in 1,tx=4,rx=5. [default: 1]")
@service_options
@watchdog_option
def command(table: str | None, port: str, listing: bool, uart: str | None, **options: Any) -> None:
    """Put the runtime and a table on a MicroPython board, and test them there.

    With --instrument, the board then measures from power-on, and its clock is set. A table from import-cal knows
    its instrument, so that --uart is enough.

    \b
    Example:
      onprobe deploy soil.opt --port /dev/ttyACM0 --instrument lines --uart 1
    """
    from onprobe.compiler.loading import as_table
    from onprobe.probes.deploying import deploy
    from onprobe.probes.drivers import own_instrument

    if listing == bool(table):
        raise InputError("give either a table to deploy, or --list")
    if listing:
        click.echo(_listing(port, options["key_file"]))
        return
    compiled, service = as_table(str(table)), None
    if uart or any(value not in (None, {}) for value in options.values()):
        if not (options["instrument"] or (uart and own_instrument(compiled))):
            raise InputError("the service's options are given all together; add --instrument NAME")
        service = as_service(options | {"port": uart})
    click.echo(deploy(compiled, port, service))


def _listing(port: str, key_file: str | None) -> str:
    from onprobe.probes.deploying import stored_tables
    from onprobe.probes.remote import NoAnswer
    from onprobe_hil import Unavailable

    try:
        with probe_at(port, key_file) as probe:
            return describe(probe.status())
    except NoAnswer as silence:
        try:
            return stored_tables(port)
        except Unavailable:
            raise silence from None
