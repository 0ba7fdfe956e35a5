"""Write the tidy CSV: id, properties, channels."""

from typing import TextIO

from onprobe.output import write_csv
from onprobe.spectra import Spectra


def write_spectra(stream: TextIO, spectra: Spectra) -> None:
    rows = zip(spectra.ids, *spectra.properties.values(), spectra.values, strict=True)
    header = ["id", *spectra.properties, *spectra.axis.tolist()]
    write_csv(stream, header, ([*row[:-1], *row[-1].tolist()] for row in rows))
