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
    """Send a new table to a running probe, which switches to it once it has passed its tests there."""
    from onprobe.compiler.loading import as_table

    if (table and rollback) or not (table or rollback or set_clock):
        raise InputError("give either a table or --rollback")
    new = as_table(table) if table else None
    with probe_at(port, key_file) as probe:
        if set_clock:
            probe.set_clock()
        status = probe.status()
        wanted = new.edge.id if new else status["previous" if rollback else "table"]
        if rollback:
            if not wanted:
                raise CheckFailed("the probe has no previous table")
            probe.roll_back(wanted)
        elif new and (wanted != status["table"] or "table" in status["troubles"]):
            probe.update(new.data, force)
        status = probe.status()
    click.echo(describe(status))
    if status["table"] != wanted:
        raise CheckFailed(
            f"the probe runs table {status['table']} and not {wanted}. Unless it names another trouble, that did "
            "not fit its heap: compile with --value-only or fewer factors"
        )
