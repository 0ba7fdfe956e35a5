"""How the absorbance of sea salt, which is mostly that of bromide, changes with temperature and pressure.

Each function gives the factor on a calibration's coefficients at the wavelengths `nm`. The water's temperature
(°C) and pressure (dbar) may be numbers, columns or signals.
"""

from typing import Any

import numpy as np

from onprobe.graph import Signal

# In (nm - 210), constant first. Beyond PLANT_RANGE the quartic runs away.
PLANT_POLYNOMIAL = (1.46380e-2, 1.67660e-3, 2.91898e-5, -7.56395e-6, 1.27353e-7)
PLANT_RANGE = (200.0, 260.0)
LOSS_PER_DBAR = 0.026 / 1000


def sakamoto(nm: np.ndarray, calibrated_at: float, temperature: Any) -> tuple[Any, Any]:
    """Sakamoto, Johnson and Coletti (2009). The factor is a shape times a level."""
    shape = _exp((temperature - calibrated_at) * (0.001222 * (nm - 210)))
    return shape, (temperature * 0.0284 + 1.1500276) / (calibrated_at * 0.0284 + 1.1500276)


def plant(nm: np.ndarray, calibrated_at: float, temperature: Any, pressure: Any) -> tuple[Any, Any]:
    """Plant et al. (2023), as Argo applies it. The factor is a shape times a level."""
    per_degree = np.polynomial.polynomial.polyval(nm - 210, PLANT_POLYNOMIAL)
    return _exp((temperature - calibrated_at) * per_degree), 1 - pressure * LOSS_PER_DBAR


def _exp(exponent: Any) -> Any:
    return exponent.apply("exp") if isinstance(exponent, Signal) else np.exp(exponent)
