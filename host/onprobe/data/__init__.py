"""Spectra and what stands beside them: reading files, replicates, units, choosing samples."""
