from importlib import import_module
from pathlib import Path

import click

from onprobe.cli._options import runtime_option
from onprobe.errors import unknown


@click.command()
@click.argument("scenario", required=False)
@runtime_option
@click.option(
    "-o", "--output", type=click.Path(file_okay=False, path_type=Path), help="A folder to keep the files in."
)
def command(scenario: str | None, runtime: str | None, output: Path | None) -> None:
    """Take built-in data through train, compile and a replay on a virtual board.

    \b
    Example:
      onprobe demo river -o stream
    """
    import onprobe_hil
    from onprobe.demos import DEFAULT, SCENARIOS

    if (scenario := scenario or DEFAULT) not in SCENARIOS:
        raise unknown("scenario", scenario, SCENARIOS)
    if runtime is None and not onprobe_hil.available("micropython"):
        click.echo(
            "MicroPython is not installed (the `hil` extra has it), so NumPy stands in for the board.",
            err=True,
        )
    if output:
        output.mkdir(parents=True, exist_ok=True)
    import_module(f"onprobe.demos.{scenario.replace('-', '_')}").run(runtime, output)
    click.echo(
        f"\nOther scenarios: {', '.join(name for name in SCENARIOS if name != scenario) or 'none'}", err=True
    )
