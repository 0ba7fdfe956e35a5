"""Nitrate in simulated soil pastes: identify the soil, and then use its own curve."""

import io
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import click
import numpy as np

from onprobe.calibration import Calibration
from onprobe.calibration.scores import format_columns
from onprobe.compiler.predicting import predict
from onprobe.compiler.predictions import Predictions
from onprobe.data.files import write_spectra
from onprobe.data.spectra import Spectra
from onprobe.data.writing import write_file
from onprobe.demos import heading, on_the_probe
from onprobe.fitting.train import train
from onprobe.simulation import soil
from onprobe_hil.opening import default_runtime

RECIPE = """\
[[steps]]
op = "water_subtraction"
water = "water.csv"

[[steps]]
op = "identify"
by = "soil"

[[steps]]
op = "dry_soil"
moisture = "moisture"

[model]
kind = "band_integral"
"""
UNIT = "mg N/kg water"
LEFT_OUT = "Shaalabim"


def recipes(seed: int) -> dict[str, dict[str, Any]]:
    """The three estimators, and then two single models for all soils."""
    water, nitrate = ({"axis": x.axis.tolist(), "values": x.values.tolist()} for x in soil.references(seed))
    steps = tomllib.loads(RECIPE)["steps"]
    steps[0]["water"] = water
    return {
        "integral": {"steps": steps, "model": {"kind": "band_integral"}},
        "correlation": {"steps": steps, "model": {"kind": "cross_correlation", "reference": nitrate}},
        "network": {"steps": steps, "model": {"kind": "soil_network"}},
        "one curve": {"steps": steps[:1], "model": {"kind": "band_integral"}},
        "one PLS": {"steps": [steps[0], {"op": "range", "start": 1200, "stop": 1500}]},
    }


def trained(seed: int, recipe: Mapping[str, Any], without: str = "") -> Calibration:
    pastes = soil.pastes(seed)
    return train(pastes.rows(~of_soil(pastes, without)), "nitrate", recipe, split="set", unit=UNIT)


def fresh_pastes(seed: int) -> Spectra:
    """Another 107, which no calibration has seen."""
    return soil.pastes(seed + 1000)


def of_soil(pastes: Spectra, name: str) -> np.ndarray:
    return np.array([label == name for label in pastes.labels("soil")])


def dry_errors(readings: Predictions, pastes: Spectra) -> np.ndarray:
    """In mg N/kg of dry soil. A single model does not know the soil, so it is given the true moisture."""
    moisture = pastes.numbers("moisture")
    found = readings["nitrate_dry"] if readings.library else readings["nitrate"] * moisture
    errors: np.ndarray = found - pastes.numbers("nitrate") * moisture
    return errors


def error_table(errors: Mapping[str, np.ndarray], pastes: Spectra) -> str:
    """Each method's `errors` have a last axis that goes with `pastes`."""
    rows = [["soil", *errors]]
    for name in soil.SOILS:
        rmses = (np.sqrt(np.mean(error[..., of_soil(pastes, name)] ** 2)) for error in errors.values())
        rows.append([name, *(f"{rmse:.1f}" for rmse in rmses)])
    return format_columns(rows)


def is_doubted(flags: tuple[str, ...]) -> bool:
    return "unknown_soil" in flags or "ambiguous_soil" in flags


def run(runtime: str | None, folder: Path | None) -> None:
    click.echo("Nitrate in soil pastes by ATR mid-infrared, after Linker et al. (2005). Simulated data.")
    runtime, methods, fresh = runtime or default_runtime(), recipes(0), fresh_pastes(0)
    if folder:
        _keep_inputs(folder)
    heading("Train on pastes of eight soils")
    calibrations = {name: trained(0, recipe) for name, recipe in methods.items()}
    click.echo(calibrations["integral"].summary())

    shown = fresh.rows(np.array([sample.endswith(" +600") for sample in fresh.ids]))
    readings = on_the_probe(calibrations["integral"], shown, runtime, folder, "soil-nitrate")
    heading("Simulated pastes on the probe (mg N/kg dry soil)")
    click.echo(_readings(readings, shown))

    heading(f"RMSE by soil on {len(fresh)} new simulated pastes, on {runtime} (mg N/kg dry soil)")
    errors = {name: dry_errors(predict(each, fresh, runtime), fresh) for name, each in calibrations.items()}
    click.echo(error_table(errors, fresh))
    click.echo("The last two are single models for all soils, and are given each paste's true moisture.")

    heading(f"With {LEFT_OUT} left out of the library")
    strangers = fresh.rows(of_soil(fresh, LEFT_OUT))
    readings = predict(trained(0, methods["integral"], LEFT_OUT), strangers, runtime)
    click.echo(
        f"Its nearest soil is {max(readings.soils, key=readings.soils.count)}, whose curve would be off by "
        f"{np.abs(dry_errors(readings, strangers)).mean():.0f} mg N/kg on average. "
        f"{sum(map(is_doubted, readings.flags))} of {len(readings)} readings are flagged as unknown or ambiguous."
    )


def _readings(readings: Predictions, pastes: Spectra) -> str:
    rows = [["paste", "soil found", "flags", "margin", "true", "probe", "95% interval"]]
    true = pastes.numbers("nitrate") * pastes.numbers("moisture")
    for at, (value, low, high) in enumerate(readings.results[:, readings.targets.index("nitrate_dry")]):
        numbers = (
            f"{readings['soil_margin'][at]:.4f}",
            f"{true[at]:.0f}",
            f"{value:.0f}",
            f"{low:.0f} to {high:.0f}",
        )
        rows.append([pastes.ids[at], readings.soils[at], "|".join(readings.flags[at]), *numbers])
    return format_columns(rows, text_columns=3)


def _keep_inputs(folder: Path) -> None:
    write_file(folder / "soil-nitrate.toml", RECIPE.encode())
    for name, spectra in zip(
        ("pastes", "water", "nitrate"), (soil.pastes(0), *soil.references(0)), strict=True
    ):
        write_spectra(text := io.StringIO(), spectra)
        write_file(folder / f"{name}.csv", text.getvalue().encode())
