from pathlib import Path
from typing import Any

import click

from onprobe.cli._options import check_output, output_option


@click.command()
@click.argument("sensor_cal")
@click.option(
    "--fit",
    type=click.Choice(["seawater", "freshwater", "plant", "sakamoto"]),
    help="seawater fits sea salt too, as the sensor does, and freshwater does not. With a CTD, choose plant, "
    "which takes sea salt off by temperature, salinity and pressure; sakamoto is its forerunner. "
    "[default: seawater, if the file has sea salt]",
)
@click.option("--temperature", type=float, help="The water's °C, in place of the frames' CTD field.")
@click.option("--salinity", type=float, help="Its salinity, in place of the frames' CTD field.")
@click.option("--pressure", type=float, help="Its pressure in dbar, in place of the frames' CTD field.")
@click.option("--window", type=(float, float), metavar="FROM TO", help="The nm to fit. [default: 217 240]")
@output_option("The calibration to write (.opc).")
def command(sensor_cal: str, output: Path, **options: Any) -> None:
    """Make a calibration of a SUNA's or an ISUS's own .CAL or CSV file.

    \b
    Example:
      onprobe import-cal SNA1056C.cal --fit plant -o nitrate.opc
    """
    from onprobe.fitting.sensor_cal import import_cal

    check_output(output, sensor_cal)
    calibration = import_cal(sensor_cal, **options)
    calibration.save(output)
    unit = f"sensor {calibration.serial}" if calibration.serial else "any sensor, as the file names none"
    click.echo(f"{output}: nitrate up to {calibration.targets[0].highest:.0f} µM, for {unit}")
    click.echo(calibration.summary())
