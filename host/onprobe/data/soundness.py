"""What a file of scans says about each scan, before any calibration sees it."""

import numpy as np

from onprobe.data.spectra import Spectra
from onprobe_shared import flags

DOUBTFUL_CLOCKS = ("untrusted", "unset")
# The other flags come from the table that the probe ran, and say nothing to another calibration.
_UNSOUND = flags.UNUSABLE | flags.OF_INSTRUMENT


def failed(spectra: Spectra) -> np.ndarray:
    """Where a column of statuses that is mostly "Ok", as an s::can writes it, has something else."""
    found = np.zeros(len(spectra), bool)
    for name in spectra.properties:
        if name.casefold().startswith("status"):
            cells = np.char.lower(np.array(spectra.labels(name), str))
            if (cells == "ok").any():
                found |= (cells != "ok") & (cells != "")
    return found


def mistimed(spectra: Spectra) -> np.ndarray:
    """Where a probe's log does not vouch for its clock."""
    cells = spectra.properties.get("clock", [""] * len(spectra))
    return np.array([cell in DOUBTFUL_CLOCKS for cell in cells], bool)


def stalled(values: np.ndarray) -> np.ndarray:
    """The rows that repeat the one before exactly. Where most do, that is the instrument's way, and none counts."""
    repeats = np.append(False, (values[1:] == values[:-1]).all(axis=1))[: len(values)]
    return repeats & (repeats.sum() < len(values) / 2)


def sound(spectra: Spectra) -> np.ndarray:
    """The scans that are fit to be given a laboratory value."""
    finite = np.isfinite(spectra.values)
    usual = finite.mean(axis=0) > 0.5  # some instruments never fill their last channels
    values = spectra.values[:, usual]
    whole = finite[:, usual].all(axis=1) & (values != values[:, :1]).any(axis=1)
    cells = spectra.labels("probe_flags") if "probe_flags" in spectra.properties else [""] * len(spectra)
    raised = np.array([flags.bits(tuple(cell.split("|"))) & _UNSOUND for cell in cells], bool)
    return whole & ~stalled(values) & ~raised & ~failed(spectra) & ~mistimed(spectra)
