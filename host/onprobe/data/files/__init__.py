"""Read the files that people have, and write the tidy CSV."""

from onprobe.data.files.formats import read_spectra
from onprobe.data.files.text import read_text
from onprobe.data.files.tidy import write_spectra

__all__ = ["read_spectra", "read_text", "write_spectra"]
