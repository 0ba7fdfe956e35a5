import click


@click.command()
@click.argument("table")
@click.option(
    "--port", required=True, metavar="PORT", help="The board's serial port, such as /dev/ttyACM0 or COM3."
)
def command(table: str, port: str) -> None:
    """Put the runtime and a table on a MicroPython board, and test them there."""
    from onprobe.deploying import deploy

    click.echo(deploy(table, port))
