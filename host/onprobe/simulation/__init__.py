"""Spectra from physical models, for demos and tests. Nothing here was measured."""
