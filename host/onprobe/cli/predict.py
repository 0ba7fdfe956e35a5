import sys
from collections.abc import Callable
from typing import Any

import click

from onprobe.cli._options import runtime_option
from onprobe.cli._spectra import spectra_options


@click.command()
@click.argument("model")
@click.argument("spectra")
@runtime_option
@spectra_options
def command(model: str, spectra: str, runtime: str | None, read: Callable[..., Any]) -> None:
    """Write the readings of a calibration or a table, as CSV."""
    from onprobe.predictions import predict
    from onprobe.sources import load

    predict(load(model), read(spectra), runtime).write_csv(sys.stdout)
