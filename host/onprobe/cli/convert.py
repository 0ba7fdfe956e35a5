"""onprobe convert"""

import io
import sys
from collections.abc import Callable

import click

from onprobe.cli._spectra import spectra_options
from onprobe.data.files import write_spectra
from onprobe.data.spectra import Spectra
from onprobe.data.writing import write_file


@click.command()
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("-o", "--output", metavar="CSV", help="Write to this file instead of standard output.")
@spectra_options
def command(files: tuple[str, ...], output: str | None, read: Callable[..., Spectra]) -> None:
    """Turn files or folders of spectra into one tidy CSV: id, properties, channels.

    It reads tables (CSV, Excel, Parquet, R and MATLAB files) and the files of instruments (JCAMP-DX, SPC, OPUS,
    OMNIC, ASD, SED, SVC, Cary, NIRscan, Ocean, Avantes, TriOS and s::can).

    \b
    Example:
      onprobe convert scans/ --references lab.csv -o soils.csv
    """
    spectra = read(files)
    if output:
        with io.TextIOWrapper(io.BytesIO(), encoding="utf-8", newline="") as text:
            write_spectra(text, spectra)
            text.flush()
            write_file(output, text.buffer.getvalue())
    else:
        if isinstance(sys.stdout, io.TextIOWrapper):
            sys.stdout.reconfigure(encoding="utf-8")  # a file's text must not depend on the console
        write_spectra(sys.stdout, spectra)
    click.echo(
        f"{len(spectra)} {'spectrum' if len(spectra) == 1 else 'spectra'}, {len(spectra.axis)} channels from "
        f"{spectra.axis[0]:g} to {spectra.axis[-1]:g} {spectra.axis_unit or '(unit not stated)'}, "
        f"{spectra.quantity or 'quantity not stated'}",
        err=True,
    )
