from pathlib import Path

import click

from onprobe.cli._options import check_output, output_option


@click.command()
@click.argument("calibration")
@click.option("--value-only", is_flag=True, help="Leave out T² and Q, for the smallest boards.")
@click.option("--board", help="Refuse a table that will not fit this board: pico, esp32, pyboard, pi, ...")
@click.option(
    "--budget", default=0.01, show_default=True, help="How far a value may move, as a share of the RMSE."
)
@click.option("--features", is_flag=True, help="Keep the preprocessed spectrum, for `run --network`.")
@output_option("The table to write (.opt).")
def command(
    calibration: str, value_only: bool, board: str | None, budget: float, features: bool, output: Path
) -> None:
    """Compile a calibration into a table for the probe.

    \b
    Example:
      onprobe compile soil.opc --board pico -o soil.opt
    """
    from onprobe.compiler.compiling import compile
    from onprobe.compiler.costs import costs

    check_output(output, calibration)
    table = compile(calibration, value_only=value_only, board=board, budget=budget, features=features)
    table.save(output)
    click.echo(f"{output}: table {table.edge.id}, {costs(table.data)}")
