import signal
import time
from contextlib import suppress
from pathlib import Path

import click


@click.command()
@click.argument("bundle", required=False, type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option(
    "--ports",
    "folder",
    type=click.Path(file_okay=False, path_type=Path),
    metavar="FOLDER",
    help="Make the ports console, uart0 and uart1 in this folder. [default: a temporary one]",
)
@click.option(
    "--seconds",
    type=click.FloatRange(min=0),
    help="Stop after so much emulated time. [default: at Ctrl-C]",
)
def command(bundle: Path | None, folder: Path | None, seconds: float | None) -> None:
    """Start an emulated Pico, and print the serial ports of its console and its UARTs.

    It runs the MicroPython firmware (.uf2) that ONPROBE_PICO_FIRMWARE names. Its flash is empty, or holds a copy
    of the folder BUNDLE, and is gone when it stops. Use the ports as you would those of a real board.

    \b
    Example:
      onprobe pico --ports pico &
      onprobe deploy nitrate.opt --port pico/console --uart 1
      cat recording.log > pico/uart1
    """
    from onprobe_hil import VirtualPico

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with VirtualPico(bundle) as pico:
        with pico.ports(folder) as ports, suppress(KeyboardInterrupt):
            click.echo(f"console: {ports.console}\nuart0: {ports.uart0}\nuart1: {ports.uart1}")
            click.echo("This is an emulator, not hardware. Ctrl-C stops it.", err=True)
            while ports.running and (seconds is None or pico.time_s < seconds):
                time.sleep(0.05)
        click.echo(pico.usage(), err=True)
