"""Glucose in a fermentation, from the ATR mid-infrared spectra that chemotools ships."""

from importlib.resources import files
from pathlib import Path

import click
import numpy as np

from onprobe.calibration.scores import format_columns
from onprobe.data.spectra import Spectra
from onprobe.demos import heading, on_the_probe
from onprobe.fitting.train import train

RECIPE = {"steps": [{"op": "range", "start": 950, "stop": 1550}]}  # where sugars absorb, clear of water
MINUTES_A_SPECTRUM = 1.28  # as the data's authors plot them


def _rows(name: str, skip: int = 0) -> np.ndarray:
    with (files("chemotools") / "datasets" / "data" / f"{name}.csv").open() as file:
        return np.loadtxt(file, delimiter=",", skiprows=skip)


def run(runtime: str | None, folder: Path | None) -> None:
    click.echo(
        "Glucose by ATR mid-infrared. Measured data: Cabaneros Lopez et al., as shipped with chemotools."
    )
    heading("Train on laboratory mixtures")
    axis, *mixtures = _rows("train_spectra")
    laboratory = Spectra(mixtures, axis, properties={"glucose": _rows("train_hplc", 1)}, axis_unit="cm-1")
    calibration = train(laboratory, "glucose", RECIPE, unit="g/L")
    click.echo(calibration.summary())

    in_line = _rows("fermentation_spectra", 1)
    hours, measured = _rows("fermentation_hplc", 1).T[:2]
    sampled = np.minimum(np.rint(hours * 60 / MINUTES_A_SPECTRUM).astype(int), len(in_line) - 1)
    spectra = Spectra(in_line[sampled], axis, [f"{hour:.1f} h" for hour in hours])
    readings = on_the_probe(calibration, spectra, runtime, folder, "fermentation")

    heading("In the fermenter, against HPLC (g/L)")
    rows = [["time", "flags", "HPLC", "probe", "95% interval", "Q / limit"]]
    for at in range(0, len(readings), 4):
        value, low, high = readings.results[at, 0]
        numbers = f"{measured[at]:.1f}", f"{value:.1f}", f"{low:.1f} to {high:.1f}"
        excess = readings.q[at] / calibration.limits["q"]
        rows.append([readings.ids[at], "|".join(readings.flags[at]), *numbers, f"{excess:.0f}"])
    click.echo(format_columns(rows, text_columns=2))

    error = np.sqrt(np.nanmean((readings["glucose"] - measured) ** 2))
    outside = (measured < readings.results[:, 0, 1]) | (measured > readings.results[:, 0, 2])
    unflagged = sum(wrong and not flags for wrong, flags in zip(outside, readings.flags, strict=True))
    click.echo(
        f"\nThe in-line RMSE is {error:.1f} g/L, against {calibration.targets[0].rmse:.1f} in cross-validation: "
        "the broth is not like the mixtures.\n"
        f"Q notices on {sum('q' in flags for flags in readings.flags)} of {len(readings)} readings. "
        f"Of the {outside.sum()} that miss their interval, {unflagged} have no flag."
    )
