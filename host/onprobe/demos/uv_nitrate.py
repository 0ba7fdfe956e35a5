"""Nitrate in turbid water, on simulated spectra in the design of Dong et al. (2023)."""

import io
import tempfile
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from onprobe.calibration.scores import format_columns
from onprobe.data.files import write_spectra
from onprobe.data.writing import write_file
from onprobe.demos import heading, on_the_probe
from onprobe.fitting.train import train
from onprobe.simulation.uv import paper_design, water
from onprobe.steps.turbidity.section import draw_compensation

NAME = "uv-nitrate"
UNFAMILIAR = {"flood": (2.0, 120, 0.0), "peaty water": (2.0, 20, 0.3)}  # nitrate, turbidity, CDOM


def run(runtime: str | None, folder: Path | None) -> None:
    click.echo("Nitrate in turbid water by ultraviolet difference spectra. All spectra are SIMULATED.")
    heading("Train on 10 standards and 15 mixtures, leaving one out")
    spectra = paper_design()
    calibration = train(spectra, "nitrate", NAME, split="set", unit="mg N/L", folds=len(spectra))
    click.echo(calibration.summary())

    test = spectra.rows(np.array(spectra.labels("set")) == "test")
    others = water(*np.transpose(list(UNFAMILIAR.values())), seed=1)
    samples = replace(
        test,
        values=np.vstack([test.values, others.values]),
        ids=(*test.ids, *(f"simulated {name}" for name in UNFAMILIAR)),
        properties={key: test.properties[key] + others.properties[key] for key in ("nitrate", "turbidity")},
    )
    readings = on_the_probe(calibration, samples, runtime, folder, NAME)

    heading("The probe's readings (mg N/L and NTU)")
    rows = [["sample", "flags", "nitrate", "probe", "95% interval", "turbidity", "probe"]]
    for at, ((value, low, high), (turbidity, _, _)) in enumerate(readings.results):
        made = [f"{samples.numbers(key)[at]:g}" for key in ("nitrate", "turbidity")]
        found = f"{value:.2f}", f"{low:.2f} to {high:.2f}", made[1], f"{turbidity:.1f}"
        rows.append([readings.ids[at], "|".join(readings.flags[at]), made[0], *found])
    click.echo(format_columns(rows, text_columns=2))
    click.echo("The last two are unlike anything in the calibration, which is what the flags are for.")
    if any(readings.flags[: len(test)]):
        click.echo("A flag on a test sample is a false alarm: limits from only 25 spectra are rough.")

    if folder:
        write_spectra(text := io.StringIO(), spectra)
        write_file(folder / f"{NAME}.csv", text.getvalue().encode())
    figure = draw_compensation(calibration, "Nitrate in turbid water (simulated spectra)")
    assert figure is not None
    figure.savefig(picture := io.BytesIO(), format="png", dpi=120)
    path = (folder or Path(tempfile.mkdtemp(prefix="onprobe-demo-"))) / f"{NAME}.png"
    write_file(path, picture.getvalue())
    click.echo(f"\nThe plot is in {path}" + ("" if folder else "; `-o FOLDER` keeps it with the other files"))
