"""Apply a compiled table to spectra."""
