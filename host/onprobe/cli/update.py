import click

from onprobe.cli._service import describe, key_option, link_port_option, probe_at
from onprobe.errors import CheckFailed, InputError


@click.command()
@click.argument("table", required=False)
@link_port_option()
@click.option("--rollback", is_flag=True, help="Go back to the previous table.")
@click.option("--set-clock", is_flag=True, help="Set the board's clock to this computer's.")
@click.option("--force", is_flag=True, help="Accept a table with other targets, units or channels.")
@key_option
def command(
    table: str | None, port: str, rollback: bool, set_clock: bool, force: bool, key_file: str | None
) -> None:
    """Send a new table to a running probe, which switches to it once it has passed its tests there.

    \b
    Example:
      onprobe update soil-2.opt --port /dev/ttyACM0
    """
    from onprobe.compiler.loading import as_table
    from onprobe.probes import updating

    if (table and rollback) or not (table or rollback or set_clock):
        raise InputError("give either a table or --rollback")
    new = as_table(table) if table else None
    with probe_at(port, key_file) as probe:
        if set_clock:
            probe.set_clock()
        if new:
            wanted, status = new.edge.id, updating.update(probe, new, force)
        elif rollback:
            wanted, status = updating.roll_back(probe)
        else:
            wanted = (status := probe.status())["table"]
    click.echo(describe(status))
    if status["table"] != wanted:
        raise CheckFailed(
            f"the probe runs table {status['table']} and not {wanted}. Unless it names another trouble, that did "
            "not fit its heap: compile with --value-only or fewer factors"
        )
