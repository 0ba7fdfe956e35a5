"""Read spectra from files."""

import csv
import os

from onprobe.files.text import read_text
from onprobe.spectra import Spectra


def read_spectra(path: str | os.PathLike[str], *, quantity: str = "", axis_unit: str = "") -> Spectra:
    header, *rows = csv.reader(read_text(path).splitlines())
    first = next(i for i, name in enumerate(header) if name.replace(".", "").isdigit())
    return Spectra(
        [[float(cell or "nan") for cell in row[first:]] for row in rows],
        [float(name) for name in header[first:]],
        [row[0] for row in rows] if first else None,
        {header[i]: [row[i] for row in rows] for i in range(1, first)},
        str(path),
        quantity,
        axis_unit,
    )
