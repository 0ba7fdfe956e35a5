"""Scenarios for `onprobe demo`. A module NAME with `run(runtime, folder)` is the scenario NAME."""

import pkgutil
from pathlib import Path

import click

from onprobe.calibration import Calibration
from onprobe.compiler.compiling import compile
from onprobe.compiler.costs import costs
from onprobe.compiler.predictions import Predictions
from onprobe.data.spectra import Spectra
from onprobe.errors import CheckFailed
from onprobe.probes.replays.replay import hil

DEFAULT = "uv-nitrate"
SCENARIOS = [module.name.replace("_", "-") for module in pkgutil.iter_modules(__path__)]


def heading(text: str) -> None:
    click.secho(f"\n{text}", bold=True)


def on_the_probe(
    calibration: Calibration, spectra: Spectra, runtime: str | None, folder: Path | None, name: str
) -> Predictions:
    """Compile, replay `spectra` to a virtual board, and give its readings. `folder` keeps the two files."""
    heading("Compile")
    table = compile(calibration)
    click.echo(costs(table.data))
    if folder:
        calibration.save(folder / f"{name}.opc")
        table.save(folder / f"{name}.opt")

    heading("Replay over a serial line")
    readings, verdict = hil(table, spectra, runtime=runtime, calibration=calibration)
    click.echo(verdict)
    if not verdict.passed:
        raise CheckFailed("the probe and the host disagree")
    return readings
