"""Spectra, given as an object or as the path of their file."""

import os

from onprobe.data.files import read_spectra
from onprobe.data.spectra import Spectra

PathLike = str | os.PathLike[str]
SpectraLike = Spectra | PathLike


def as_spectra(source: SpectraLike) -> Spectra:
    return source if isinstance(source, Spectra) else read_spectra(source)
