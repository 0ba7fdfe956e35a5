"""What a step needs in order to learn from reference values."""

import numpy as np

from onprobe.errors import InputError
from onprobe.graph import Signal


def target_values(x: Signal, column: str | None) -> np.ndarray:
    """The `column` or else the first target, for each training row; NaN too where the spectrum has a gap."""
    if column is not None:
        values = x.tracer.spectra.numbers(column)
    elif x.tracer.references is not None:
        values = np.asarray(x.tracer.references[:, 0], dtype=float)
    else:
        raise InputError('it learns from reference values; name their column, as in target = "nitrate"')
    complete = np.isfinite(x.values).all(axis=1)
    if not complete.any():
        raise InputError(
            "every spectrum has a missing value; leave such channels out with a `range` step first"
        )
    return np.where(complete, values, np.nan)
