"""Simulated ATR mid-infrared spectra of saturated soil pastes with nitrate.

The eight soils have the carbonate, clay, organic matter, paste moisture and native nitrate of Table 1 in Linker,
Shmulevich, Kenny and Shaviv (2005), Chemosphere 61, 652-658. The paper names no minerals and gives no spectra
as numbers: the minerals, their bands and the sizes of all disturbances are assumptions.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from onprobe.data.spectra import Spectra

AXIS = np.arange(800.0, 2501.0, 2.0)
Bands = tuple[tuple[float, float, float], ...]  # centre and full width at half height in cm⁻¹; absorbance

WATER: Bands = ((640, 330, 1.75), (1100, 900, 0.1), (1640, 80, 0.44), (1600, 260, 0.1), (2125, 330, 0.07))
NITRATE: Bands = ((1350, 66, 0.33), (1398, 52, 0.14), (1310, 130, 0.04), (1046, 18, 0.006))  # of 1 mol/kg
NITROGEN_MG_PER_MOL = 14007
SOLIDS: dict[str, Bands] = {
    "quartz": ((1085, 75, 0.8), (1165, 45, 0.25), (1050, 50, 0.3), (798, 22, 0.3)),
    "feldspar": ((1005, 70, 0.7), (1135, 45, 0.35), (1040, 40, 0.3)),
    "kaolinite": ((1008, 22, 1.0), (1032, 20, 0.9), (1113, 22, 0.25), (912, 22, 0.45), (938, 20, 0.15)),
    "smectite": ((1022, 75, 1.3), (1110, 55, 0.3), (915, 35, 0.2), (845, 40, 0.08)),
    "allophane": ((965, 120, 0.9), (1075, 80, 0.3)),
    "organic": ((1035, 70, 0.9), (1100, 70, 0.45), (1160, 35, 0.2), (1265, 70, 0.2), (1400, 90, 0.25)),
    "calcite": ((1440, 105, 1.0), (1400, 170, 0.2), (874, 14, 0.45)),
}
CONTACT = 0.3  # the absorbance that a solid's bands reach at the crystal, as a share of their own
VAPOUR_LINES = (1395, 1419, 1436, 1457, 1473, 1490, 1507, 1521, 1540, 1559, 1576, 1617, 1653, 1685, 1717)

# Standard deviations from one paste to the next: shares of 1, absorbance, or cm⁻¹.
SCALE, OFFSET, TILT = 0.01, 0.004, 0.003
PACKING, MINERAL, CARBONATE_SHIFT = 0.05, 0.04, 0.5
WATER_SHIFT = 0.1  # its bands move with temperature
VAPOUR, NOISE = 8e-4, 2.5e-4


@dataclass(frozen=True)
class Soil:
    """Contents are in g per g of dry soil, and `native` nitrate in mg N per kg of it.

    Of the sand, `feldspar` is not quartz; of the clay, what is not `kaolinite` or `allophane` is smectite.
    """

    carbonate: float
    clay: float
    organic: float
    moisture: float
    native: float
    feldspar: float = 0.0
    kaolinite: float = 0.0
    allophane: float = 0.0

    def solids(self) -> dict[str, float]:
        """What the crystal sees of each solid. Fine grains touch it better than sand does."""
        sand = 0.4 * max(0.0, 1 - self.carbonate - self.clay - self.organic)
        contents = {
            "quartz": sand * (1 - self.feldspar),
            "feldspar": sand * self.feldspar,
            "kaolinite": self.clay * self.kaolinite,
            "allophane": self.clay * self.allophane,
            "smectite": self.clay * (1 - self.kaolinite - self.allophane),
            "organic": self.organic,
            "calcite": self.carbonate**0.5 * 0.5,
        }
        return {name: CONTACT * content / (1 + self.moisture) for name, content in contents.items()}


SOILS = {
    "H1": Soil(0.00, 0.01, 0.003, 0.39, 0, feldspar=0.05, kaolinite=0.8),
    "H2": Soil(0.00, 0.01, 0.001, 0.50, 0, feldspar=0.2, kaolinite=0.3),
    "Ulti": Soil(0.00, 0.24, 0.008, 0.45, 61, kaolinite=0.9),
    "Tourbe": Soil(0.00, 0.005, 0.9, 3.56, 0),
    "Insep": Soil(0.01, 0.50, 0.075, 0.60, 30, feldspar=0.4, kaolinite=0.2, allophane=0.6),
    "Shaalabim": Soil(0.09, 0.54, 0.016, 0.77, 17, feldspar=0.1, kaolinite=0.1),
    "Bsor": Soil(0.13, 0.15, 0.002, 0.40, 5, feldspar=0.2, kaolinite=0.15),
    "Beit Shean": Soil(0.47, 0.55, 0.010, 0.47, 54, kaolinite=0.15),
}


@lru_cache(32)  # most bands never shift
def _spectrum(bands: Bands, shift: float = 0.0) -> np.ndarray:
    """Each band is a Gaussian with a little of a Lorentzian's tails."""
    centre, width, height = np.array(bands).T
    squares = (2 * (AXIS[:, None] - centre - shift) / width) ** 2
    spectrum: np.ndarray = (0.85 * 0.5**squares + 0.15 / (1 + squares)) @ height
    return spectrum


def _measured(absorbance: np.ndarray, random: np.random.Generator, repeats: int = 1) -> np.ndarray:
    """The instrument's part: scale, offset, tilt, vapour in the beam, and noise."""
    vapour = _spectrum(tuple((line, 5, np.exp(-(((line - 1560) / 130) ** 2))) for line in VAPOUR_LINES))
    baseline = random.normal(0, OFFSET) + random.normal(0, TILT) * np.linspace(-1, 1, len(AXIS))
    noise = random.normal(0, VAPOUR) * vapour + random.normal(0, NOISE, len(AXIS))
    spectrum: np.ndarray = random.normal(1, SCALE) * absorbance + baseline + noise / repeats**0.5
    return spectrum


def references(seed: int = 0) -> tuple[Spectra, Spectra]:
    """Pure water, and water with 1000 mg N/kg; each is the mean of 16 measurements."""
    random = np.random.default_rng([seed, 0])
    water, nitrate = (
        Spectra(
            _measured(_spectrum(WATER) + _spectrum(NITRATE) * added / NITROGEN_MG_PER_MOL, random, 16),
            AXIS,
            [name],
            quantity="absorbance",
            axis_unit="cm-1",
        )
        for name, added in (("water", 0), ("nitrate", 1000))
    )
    return water, nitrate


def pastes(seed: int = 0) -> Spectra:
    """The paper's 107 pastes: 0 to 1000 mg N/kg of water added in 11 steps, and for H2, 0 to 870 in 30.

    `nitrate` is in mg N per kg of water, native nitrate included, and `moisture` in g per g of dry soil.
    `set` makes a quarter of each soil's pastes the test, but never the one with nothing added.
    """
    random = np.random.default_rng([seed, 1])
    values, rows = [], []
    for name, soil in SOILS.items():
        additions = np.arange(0, 871, 30) if name == "H2" else np.arange(0, 1001, 100)
        tested = random.choice(additions[1:], round(len(additions) / 4), replace=False)
        for added in additions:
            nitrate = round(added + soil.native / soil.moisture, 1)
            values.append(_measured(_paste(soil, nitrate, random), random))
            rows.append(
                (f"{name} +{added}", name, soil.moisture, nitrate, "test" if added in tested else "train")
            )
    ids, *columns = zip(*rows, strict=True)
    properties = dict(zip(("soil", "moisture", "nitrate", "set"), columns, strict=True))
    return Spectra(np.array(values), AXIS, ids, properties, "the simulated pastes", "absorbance", "cm-1")


def _paste(soil: Soil, nitrate: float, random: np.random.Generator) -> np.ndarray:
    # Salt flocculates the clay, so nitrate changes the fingerprint's size a little, and not its shape.
    packing = random.normal(1, PACKING) * (1 - 5e-5 * nitrate)
    solids = {name: packing * seen * random.normal(1, MINERAL) for name, seen in soil.solids().items()}
    shift = {"calcite": random.normal(0, CARBONATE_SHIFT)}
    solution = (
        _spectrum(WATER, random.normal(0, WATER_SHIFT)) + _spectrum(NITRATE) * nitrate / NITROGEN_MG_PER_MOL
    )
    displaced = sum(solids.values())
    return sum(
        (seen * _spectrum(SOLIDS[name], shift.get(name, 0.0)) for name, seen in solids.items()),
        (1 - displaced) * solution,
    )
