"""Read the files that people have, and write the tidy CSV."""

from onprobe.files.reading import read_spectra
from onprobe.files.text import read_text
from onprobe.files.tidy import write_spectra

__all__ = ["read_spectra", "read_text", "write_spectra"]
