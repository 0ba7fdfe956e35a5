"""Nitrate by least squares on the absorbance from 217 to 240 nm, as the sensor finds it."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from onprobe.calibration import Calibration, Target
from onprobe.calibration.outputs import conclude
from onprobe.data.sources import PathLike
from onprobe.data.spectra import Spectra
from onprobe.errors import InputError, unknown
from onprobe.fitting.sensor_cal.cal_files import Coefficients, read_coefficients
from onprobe.fitting.sensor_cal.sea_salt import PLANT_RANGE, plant, sakamoto
from onprobe.graph import Signal, Tracer
from onprobe_shared import flags

log = logging.getLogger("onprobe")

# Each fit, and what it needs to know of the water.
FITS = {
    "seawater": (),
    "freshwater": (),
    "plant": ("temperature", "salinity", "pressure"),
    "sakamoto": ("temperature", "salinity"),
}
CUTOFF = 1.3  # the absorbance above which the sensor trusts a pixel no longer
FULL_SCALE = 64500  # counts
LEAST_LIGHT = 0.5  # counts above the dark
WEAK_REFERENCE = 2000  # counts; a sound one has tens of thousands
MOST_FIT_RMSE = 1e-3  # absorbance
EXTINCT = 90  # a coefficient of 99 marks a pixel that could not be calibrated
# The maker's figures, in µM: an accuracy of 2 or 10%, whichever is more, and a precision of 0.3.
ACCURACY, RELATIVE_ACCURACY, PRECISION = 2.0, 0.1, 0.3
USUAL_GAIN = 3500  # µM for each unit of noise in absorbance; they hold for a fit that has no more
WATERS = {"temperature": (-2.0, 40.0), "salinity": (0.0, 42.0), "pressure": (0.0, 6000.0)}
SIMULATED = 300


def import_cal(
    path: PathLike,
    fit: str | None = None,
    *,
    temperature: float | None = None,
    salinity: float | None = None,
    pressure: float | None = None,
    window: tuple[float, float] | None = None,
) -> Calibration:
    """A calibration for `nitrate` in µM from a .CAL file or its CSV form. It takes 256 counts, and `dark`.

    `fit` is by default the sensor's own: "seawater", or "freshwater" if the file has no sea salt.
    "plant" takes sea salt off by `temperature` (°C), `salinity` and `pressure` (dbar), and the older "sakamoto" by
    the first two. One that is not given here must come with each spectrum. `window` is the range to fit, in nm.
    """
    sensor = read_coefficients(path)
    given = {"temperature": temperature, "salinity": salinity, "pressure": pressure}
    fixed = {name: float(value) for name, value in given.items() if value is not None}
    fit = _chosen(sensor, fit, fixed)
    window = window or sensor.window
    model = Model(sensor, fit, _pixels(sensor, fit, window))
    extras = ["dark", *(name for name in FITS[fit] if name not in fixed)]
    spectra = _simulated(model, fixed)

    tracer = Tracer(spectra, extras)
    nitrate, t2, q = model.lower(tracer, {**tracer.extras, **fixed})
    top = model.highest_nitrate
    widening = max(1.0, float(np.linalg.norm(np.linalg.pinv(model.design())[0])) / USUAL_GAIN)
    accuracy, precision = round(ACCURACY * widening, 1), round(PRECISION * widening, 2)
    target = Target("nitrate", "µM", False, precision, precision, top / 12**0.5, accuracy, 0.0, top)
    limits = {"t2": 2 * float(t2.training.max()), "q": len(model.pixels) * MOST_FIT_RMSE**2}
    half_width = (nitrate * RELATIVE_ACCURACY).clip(low=accuracy)
    graph = conclude([nitrate], [target], (t2, q), limits, FULL_SCALE, half_widths=[half_width])
    settings = {"kind": "sensor_cal", "fit": fit, "from": float(window[0]), "to": float(window[1]), **fixed}
    widened = f", widened {widening:.1f} times for this fit's noise" * (accuracy > ACCURACY)
    note = (
        f"Not validated on samples: its spectra are simulated. The interval is {accuracy:g} µM or "
        f"{RELATIVE_ACCURACY:.0%}, whichever is more: the maker's stated accuracy{widened}."
    )
    details = {"note": note, "rmse_source": "no RMSE; nominal precision"}
    recipe = {"steps": [], "model": settings}
    return Calibration(graph, spectra, extras, [target], limits, recipe, [], details, sensor.serial)


@dataclass(frozen=True)
class Model:
    sensor: Coefficients
    fit: str
    pixels: np.ndarray

    @property
    def highest_nitrate(self) -> float:
        """What alone takes a pixel to the cutoff."""
        return CUTOFF / float(self.sensor.nitrate[self.pixels].max())

    def sea_salt(self, water: dict[str, Any]) -> Any:
        """Its absorbance. `water` holds numbers, columns or signals."""
        sensor, calibrated_at = self.sensor, self.sensor.temperature
        assert sensor.sea_salt is not None and calibrated_at is not None
        given = sensor.wavelengths[self.pixels], calibrated_at, water["temperature"]
        shape, level = plant(*given, water["pressure"]) if self.fit == "plant" else sakamoto(*given)
        return shape * sensor.sea_salt[self.pixels] * (water["salinity"] * level)

    def design(self) -> np.ndarray:
        """A column for nitrate, those for sea salt if it is fitted, and a straight baseline."""
        sensor, pixels = self.sensor, self.pixels
        columns = [sensor.nitrate[pixels]]
        if self.fit == "seawater":
            cold = sensor.cold_sea_salt
            columns += [np.asarray(sensor.sea_salt)[pixels]]
            columns += [
                self.sea_salt({"temperature": 0.0, "salinity": 1.0}) if cold is None else cold[pixels]
            ]
        nm = sensor.wavelengths[pixels]
        design = np.column_stack([*columns, np.ones(len(nm)), nm - nm.mean()])
        sizes = np.linalg.norm(design, axis=0)
        if columns[0].max() <= 0 or not sizes.all() or np.linalg.cond(design / sizes) > 1e5:
            raise InputError(
                f"{sensor.source}: from {nm[0]:g} to {nm[-1]:g} nm, the {self.fit} fit cannot tell nitrate "
                "from its other terms; check the file, or widen the window"
            )
        return design

    def lower(self, tracer: Tracer, measured: dict[str, Any]) -> tuple[Signal, Signal, Signal]:
        """Nitrate; T², of the fitted spectrum among the simulated ones; and Q, the sum of squared residuals."""
        light = tracer.spectrum[self.pixels] - measured["dark"]
        light.require(flags.DARK, low=LEAST_LIGHT)
        share = light / self.sensor.reference[self.pixels]
        share.require(flags.SCALE, low=10**-CUTOFF)
        absorbance = share.apply("log") * (-1 / np.log(10))
        if FITS[self.fit]:
            absorbance = absorbance - self.sea_salt(measured)
        design = self.design()
        basis = np.linalg.qr(design).Q
        scores = absorbance.map(basis.T)
        residual = absorbance - scores.map(basis)
        spread = np.linalg.cholesky(np.cov(scores.training.T))
        whitened = (scores - scores.training.mean(axis=0)).map(np.linalg.inv(spread))
        return absorbance.dot(np.linalg.pinv(design)[0]), whitened.reduce("sumsq"), residual.reduce("sumsq")


def _chosen(sensor: Coefficients, fit: str | None, fixed: dict[str, float]) -> str:
    has_salt = sensor.sea_salt is not None and bool(np.any(sensor.sea_salt))
    if not fit and fixed:
        fit = "plant" if "pressure" in fixed else "sakamoto"
    fit = fit or ("seawater" if has_salt else "freshwater")
    if fit not in FITS:
        raise unknown("fit", fit, FITS)
    for name, value in fixed.items():
        if name not in FITS[fit]:
            takers = " or the ".join(other for other in FITS if name in FITS[other])
            raise InputError(f"a {name} belongs to the {takers} fit, not to the {fit} fit")
        if not WATERS[name][0] <= value <= WATERS[name][1]:
            raise InputError(
                f"the {name} must lie from {WATERS[name][0]:g} to {WATERS[name][1]:g}, not {value:g}"
            )
    if fit != "freshwater" and not has_salt:
        raise InputError(
            f"{sensor.source} has no sea-salt coefficients, so only the freshwater fit is possible"
        )
    if fit != "freshwater" and sensor.temperature is None:
        raise InputError(f"{sensor.source} lacks the calibration's temperature, which the {fit} fit needs")
    return fit


def _pixels(sensor: Coefficients, fit: str, window: tuple[float, float]) -> np.ndarray:
    if fit == "plant" and (window[0] < PLANT_RANGE[0] or window[1] > PLANT_RANGE[1]):
        raise InputError(
            f"the plant fit holds only from {PLANT_RANGE[0]:g} to {PLANT_RANGE[1]:g} nm, and the window is "
            f"{window[0]:g} to {window[1]:g}; narrow it"
        )
    inside = (window[0] <= sensor.wavelengths) & (sensor.wavelengths <= window[1])
    sound = (sensor.reference > 0) & (sensor.reference < np.inf)
    for column in (sensor.nitrate, *([] if fit == "freshwater" else [sensor.sea_salt, sensor.cold_sea_salt])):
        if column is not None:
            sound &= np.abs(column) < EXTINCT
    pixels = np.flatnonzero(inside & sound)
    if len(pixels) < 8:
        raise InputError(
            f"{sensor.source} has {len(pixels)} usable pixels from {window[0]:g} to {window[1]:g} nm; a fit needs 8"
        )
    if (left_out := sensor.wavelengths[inside & ~sound]).size:
        listed = ", ".join(f"{nm:g}" for nm in left_out)
        log.warning(f"{sensor.source} has no calibration at {listed} nm, which the fit leaves out.")
    if (least := sensor.reference[pixels].min()) < WEAK_REFERENCE:
        log.warning(
            f"{sensor.source} has a reference of only {least:.0f} counts; it may have been taken in the dark."
        )
    return pixels


def _simulated(model: Model, fixed: dict[str, float]) -> Spectra:
    """Counts as this unit would give them, up to its cutoff. The table is checked on these."""
    sensor, pixels, random = model.sensor, model.pixels, np.random.default_rng(0)
    design = model.design()

    def column(low: float, high: float) -> np.ndarray:
        return random.uniform(low, high, (SIMULATED, 1))

    named = FITS[model.fit] or FITS["sakamoto"]
    water = {name: column(*((fixed[name],) * 2 if name in fixed else WATERS[name])) for name in named}
    dark, absorbance = column(200, 3000).round(), column(-0.005, 0.005) * design[:, -1]
    if model.fit != "freshwater":
        absorbance += model.sea_salt(water)
    nitrate = column(0, 1) ** 2 * np.maximum(CUTOFF - absorbance[:, :1], 0) / design[:, 0].max()
    absorbance += nitrate * design[:, 0]
    absorbance += column(0, 1) * np.maximum(CUTOFF - absorbance.max(axis=1, keepdims=True), 0)
    light = np.tile(np.clip(np.nan_to_num(sensor.reference), 0, FULL_SCALE), (SIMULATED, 1))
    light[:, pixels] *= 10**-absorbance
    light *= np.minimum(1, 0.99 * (FULL_SCALE - dark) / light[:, pixels].max(axis=1, keepdims=True))
    counts = np.clip(dark + light + random.normal(0, 8, light.shape), 0, 65535).round()
    columns = {"nitrate": nitrate, "dark": dark, **({} if model.fit == "freshwater" else water)}
    return Spectra(
        counts,
        sensor.wavelengths,
        [f"simulated {row + 1}" for row in range(SIMULATED)],
        {name: values[:, 0].tolist() for name, values in columns.items()},
        f"spectra simulated from {Path(sensor.source).name}",
        "counts",
        "nm",
    )
