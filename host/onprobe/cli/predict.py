import sys
from collections.abc import Callable
from typing import Any

import click

from onprobe.cli._driver import settings_option
from onprobe.cli._options import runtime_option
from onprobe.cli._spectra import spectra_options
from onprobe.errors import InputError


@click.command()
@click.argument("model")
@click.argument("spectra")
@click.option(
    "--instrument",
    metavar="NAME",
    help="SPECTRA is a recording of this instrument's raw bytes, such as lines or suna.",
)
@settings_option
@runtime_option
@spectra_options
def command(
    model: str,
    spectra: str,
    instrument: str | None,
    settings: dict[str, str],
    runtime: str | None,
    read: Callable[..., Any],
) -> None:
    """Write the readings of a calibration or a table, as CSV.

    \b
    Example:
      onprobe predict soil.opt soils.csv > readings.csv
    """
    from onprobe.compiler.loading import load
    from onprobe.compiler.predicting import predict

    if settings and instrument is None:
        raise InputError("--set needs --instrument")
    if instrument is None:
        predictions = predict(load(model), read(spectra), runtime)
    else:
        from onprobe.probes.replays.recordings import predict_recording

        predictions = predict_recording(model, spectra, instrument, runtime, read, settings)
    predictions.write_csv(sys.stdout)
