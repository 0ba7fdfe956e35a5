import click


@click.command()
@click.argument("file")
def command(file: str) -> None:
    """Show what a calibration or a table holds, and what it costs on a probe."""
    from onprobe.inspection import inspect

    click.echo(inspect(file))
