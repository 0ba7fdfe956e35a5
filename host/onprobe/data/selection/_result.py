from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class Selection:
    """Row indices in order of choice. Only DUPLEX fills `validation`; a row in neither was not chosen.

    `details` holds what the method found on the way; docs/guides/selection.md lists the keys.
    """

    calibration: np.ndarray
    validation: np.ndarray = field(default_factory=lambda: np.empty(0, dtype=np.intp))
    details: Mapping[str, Any] = field(default_factory=dict, repr=False)
