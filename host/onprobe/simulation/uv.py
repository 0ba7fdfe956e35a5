"""Simulated ultraviolet spectra of nitrate in turbid water, in a 1 cm cell.

The design, the size of formazine's effect and the loss of nitrate's absorbance below 230 nm follow Dong et al.
(2023), Molecules 28, 250. Nothing here is linear in turbidity, as the compensation takes it to be.

Nitrate has Gaussian bands at 202 nm (9,700 L/mol/cm) and 302 nm (7.2). Formazine is power-law scattering and an
absorption edge, sized to give the paper's a within 3% and its b within 0.007. Below 230 nm, particles take up to
30% of nitrate's absorbance at 50 NTU: the paper reports that effect, but its size and shape are assumed. CDOM is
an exponential of slope 0.017 per nm. The random errors are the constants below.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit

from onprobe.data.spectra import Spectra
from onprobe.data.units import NITROGEN
from onprobe.errors import InputError

__all__ = ["paper_design", "water"]

AXIS = np.linspace(200, 400, 401)
STANDARDS = (0.1, 0.2, 0.5, 1.0, 1.5, 2.0, 2.5, 3.0, 4.0, 5.0)
MIXTURES = tuple((nitrate, turbidity) for nitrate in (0.2, 2.0, 4.0) for turbidity in (10, 20, 30, 40, 50))
TESTS = ((0.5, 13), (1.0, 22), (2.0, 8), (3.0, 41), (5.0, 16))

STRAY_LIGHT = 5e-4
# Standard deviations from sample to sample, for careful work on a bench spectrophotometer.
DILUTION = 0.005  # of nitrate
SUSPENSION = 0.02  # of turbidity
PARTICLE_SIZE = 0.01  # of the exponent of scattering
CDOM_SLOPE = 0.0015  # per nm
WAVELENGTH = 0.02  # nm
CELL_OFFSET, CELL_TILT = 1e-3, 3e-4  # absorbance, from putting the cell back
PHOTOMETRIC = 2e-4  # absorbance, in clear water


def water(
    nitrate: ArrayLike,
    turbidity: ArrayLike,
    cdom: ArrayLike = 0.0,
    *,
    seed: int = 0,
    noise: float = 1.0,
    additive_from: float = 230.0,
) -> Spectra:
    """Absorbance from 200 to 400 nm, for nitrate in mg N/L, turbidity in NTU and CDOM as absorbance at 254 nm.

    `noise` multiplies every random error. Below `additive_from` (nm), particles weaken nitrate's band.
    """
    amounts = np.array(np.broadcast_arrays(*map(np.atleast_1d, (nitrate, turbidity, cdom))), dtype=float)
    if amounts.ndim != 2 or not (amounts >= 0).all():
        raise InputError("nitrate, turbidity and cdom must be numbers or lists of them, and not negative")
    random = np.random.RandomState(seed)  # a frozen stream

    def error(size: float, channels: int = 1) -> np.ndarray:
        return noise * size * random.standard_normal((amounts.shape[1], channels))

    nm = AXIS + error(WAVELENGTH)
    dissolved = amounts[0, :, None] * (1 + error(DILUTION))
    particles = amounts[1, :, None] * (1 + error(SUSPENSION))
    lost = 0.45 * particles / (particles + 25) * expit((additive_from - 3 - nm) / 1.5)
    absorbance = (
        dissolved * _nitrate(nm) * (1 - lost)
        + _formazine(nm, particles, 1.3 + error(PARTICLE_SIZE))
        + amounts[2, :, None] * np.exp(-(0.017 + error(CDOM_SLOPE)) * (nm - 254))
        + error(CELL_OFFSET)
        + error(CELL_TILT) * (nm - 300) / 100
    )
    light = (10**-absorbance + STRAY_LIGHT) / (1 + STRAY_LIGHT)
    values = -np.log10(light) + error(PHOTOMETRIC, len(AXIS)) / np.sqrt(light)  # shot noise
    columns = dict(zip(("nitrate", "turbidity", "cdom"), amounts.tolist(), strict=True))
    return Spectra(values, AXIS, None, columns, "the simulated spectra", "absorbance", "nm")


def paper_design(seed: int = 0, noise: float = 1.0, additive_from: float = 230.0) -> Spectra:
    """The paper's 10 standards and 15 mixtures, with `set` train, and its 5 test samples."""
    kinds = {"standard": [(nitrate, 0) for nitrate in STANDARDS], "mixture": MIXTURES, "test": TESTS}
    nitrate, turbidity = np.concatenate([np.array(pairs) for pairs in kinds.values()]).T
    made = water(nitrate, turbidity, seed=seed, noise=noise, additive_from=additive_from)
    ids = [f"simulated {kind} {at + 1}" for kind, pairs in kinds.items() for at in range(len(pairs))]
    sets = ["test" if "test" in sample else "train" for sample in ids]
    columns = {"nitrate": nitrate.tolist(), "turbidity": turbidity.tolist(), "set": sets}
    return Spectra(made.values, AXIS, ids, columns, made.source, made.quantity, made.axis_unit)


def _nitrate(nm: np.ndarray) -> np.ndarray:
    """Per mg N/L: the strong π → π* band and the weak n → π* one, from their molar absorptivities."""
    molar = 9700 * np.exp(-0.5 * ((nm - 202) / 12.6) ** 2) + 7.2 * np.exp(-0.5 * ((nm - 302) / 15) ** 2)
    return molar / (1000 * NITROGEN)


def _formazine(nm: np.ndarray, ntu: np.ndarray, exponent: np.ndarray) -> np.ndarray:
    """Scattering and an absorption edge. In a dense suspension, more of the scattered light is still detected."""
    depth = ntu * (0.0117 * (nm / 230) ** -exponent + 0.0045 * np.exp((230 - nm) / 17))
    return depth / (1 + 0.28 * depth)
