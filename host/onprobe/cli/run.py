from pathlib import Path
from typing import Any

import click

from onprobe.cli._service import as_service, instrument_option, service_options


@click.command()
@click.argument("table")
@instrument_option
@click.option(
    "--port",
    metavar="PORT",
    help="The instrument's port, as in /dev/ttyUSB0 or COM3,baud=9600.",
)
@click.option("--count", type=click.IntRange(1), metavar="N", help="Stop after N readings, faults included.")
@click.option(
    "--log",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    help="Keep a log, and any updates, in this folder.",
)
@click.option(
    "--network", metavar="FILE", help="Your own ONNX or TFLite network, behind the table's preprocessing."
)
@click.option(
    "--half-width", type=float, multiple=True, help="Half of that network's 95% interval, for each target."
)
@service_options
def command(
    table: str,
    folder: Path | None,
    count: int | None,
    network: str | None,
    half_width: tuple[float, ...],
    **options: Any,
) -> None:
    """Measure with an instrument on this computer, and print each reading as it comes. Ctrl-C stops it.

    TABLE is a table (.opt), or a model from `onprobe export` (.onnx or .tflite).

    \b
    Example:
      onprobe run soil.opt --instrument lines --port /dev/ttyUSB0 --log probe
    """
    from onprobe.probes.running import run
    from onprobe_edge.pi.service import stoppable

    with stoppable():
        run(table, as_service(options), folder, count, network, half_width)
