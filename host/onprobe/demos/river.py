"""Twelve weeks of a probe in a simulated stream: deploy, log, grab samples, adjust, update and review."""

import io
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from zoneinfo import ZoneInfo

import click
import numpy as np

from onprobe.calibration import Calibration
from onprobe.calibration.scores import format_columns, score
from onprobe.compiler.compiling import compile
from onprobe.compiler.predicting import predict
from onprobe.data.files import write_spectra
from onprobe.data.probe_log import read_log
from onprobe.data.spectra import Spectra
from onprobe.data.writing import write_csv, write_file
from onprobe.demos import heading, on_the_probe
from onprobe.errors import CheckFailed, InputError
from onprobe.field.adjusting import adjust
from onprobe.field.reviewing import review
from onprobe.fitting.train import train
from onprobe.probes.bundling import bundle
from onprobe.probes.service_options import ServiceOptions
from onprobe.probes.simulated_probe import SimulatedProbe
from onprobe.probes.updating import update
from onprobe.reporting import report
from onprobe.simulation.river import River, moments

RIVER, ZONE = River(), "Europe/Paris"
DAYS = np.arange(0, 84, 1 / 48)
SAMPLED = np.arange(7, 84, 7) + 9.6 / 24
UPDATED = (28.5, 56.5)
LABORATORY_DAYS, MISLABELLED = 7, 4
RECIPE = {"steps": [{"op": "range", "start": 215, "stop": 350}], "model": {"kind": "pls", "components": 4}}
MARK = "SIMULATED.txt"


def run(runtime: str | None, folder: Path | None) -> None:
    folder = folder or Path(tempfile.mkdtemp(prefix="onprobe-demo-"))
    _clear(probe_folder := folder / "probe")
    click.echo("Twelve weeks of nitrate in a stream. The water, the instrument and the clock are SIMULATED;")
    click.echo("the probe's service, its log and its updates are the real ones.")
    heading("Train on the last year's samples")
    first = calibration = train(_training(folder), "nitrate", RECIPE, unit="mg N/L")
    click.echo(calibration.summary())
    scans = RIVER.scans(DAYS, seed=2)
    on_the_probe(calibration, scans.rows(np.arange(10)), runtime, folder, "river")

    heading("Deploy, to log a reading and its spectrum every half hour")
    bundle(folder / "river.opt", probe_folder, ServiceOptions("lines", cycle_s=1800, log_spectra=True))
    write_file(probe_folder / MARK, b"This log is from `onprobe demo river`, and is simulated.\n")
    click.echo("The lamp will age, and the window will foul. Every two weeks somebody cleans it.")
    seconds = moments(DAYS).astype(float)
    with closing(SimulatedProbe(probe_folder, seconds[0])) as probe:
        for since, day in zip((0, *UPDATED), (*UPDATED, 84), strict=True):
            rows = (since <= DAYS) & (day > DAYS)
            probe.measure(seconds[rows], scans.values[rows])
            if day in UPDATED:
                heading(
                    f"Week {day // 7:.0f}: adjust from the grab samples that are back, and update the probe"
                )
                lab, _ = _sheets(folder, day, day - LABORATORY_DAYS)
                calibration = adjust(calibration, probe_folder, lab, time_zone=ZONE)
                click.echo("\n".join(calibration.details["adjustment"]["lines"]))
                click.echo(
                    f"The probe now runs table {update(probe.link, compile(calibration), False)['table']}."
                )
    _review(folder, first, calibration, scans)


def _review(folder: Path, first: Calibration, adjusted: Calibration, scans: Spectra) -> None:
    heading("Week 12: review")
    lab, visits = _sheets(folder, 84, 84)
    record = review(adjusted, folder / "probe", lab, visits=visits, time_zone=ZONE)
    click.echo(record.summary())
    record.write_csv(text := io.StringIO())
    write_file(folder / "record.csv", text.getvalue().encode())
    report(record, folder / "record.html")

    heading("Against the simulation's true nitrate, from the first update on (mg N/L)")
    versions = {
        "never adjusted": predict(first, scans).results[:, 0],
        "as the probe sent it": np.array([reading.results[0] for reading in read_log(folder / "probe")]),
        "the reviewed record": record.readings.results[:, 0],
    }
    later, rows = (UPDATED[0] <= DAYS) & ~record.series.visits.during(record.series.seconds), []
    for name, results in versions.items():
        found = score("nitrate", name, RIVER.nitrate(DAYS[later]), results[later])
        rows.append([name, f"{found.rmse:.2f}", f"{found.inside:.0%}"])
    click.echo(format_columns([["", "RMSE", "in interval"], *rows]))
    if not float(rows[0][1]) > float(rows[1][1]) > float(rows[2][1]):
        raise CheckFailed("adjusting and reviewing should each have lowered the error")
    click.echo(f"\nThe page is {folder / 'record.html'}, beside the record, the log and the sheets.")


def _clear(probe_folder: Path) -> None:
    """An earlier demo's log goes. A real one must not."""
    if probe_folder.exists() and not (probe_folder / MARK).is_file():
        raise InputError(f"{probe_folder} is not from this demo; choose another folder")
    for segment in probe_folder.glob("log/*.opl"):
        segment.unlink()


def _training(folder: Path) -> Spectra:
    days = np.linspace(-300, -1, 150)
    scans = RIVER.scans(days, seed=1)
    scans = replace(scans, properties={**scans.properties, "nitrate": RIVER.bottles(days).round(3).tolist()})
    write_spectra(text := io.StringIO(), scans)
    write_file(folder / "training.csv", text.getvalue().encode())
    return scans


def _sheets(folder: Path, today: float, analysed: float) -> tuple[Path, Path]:
    """As somebody would type them: in local time, across the start of summer time, and with one bottle mixed up."""
    values = RIVER.bottles(SAMPLED, seed=3)
    values[MISLABELLED] *= 1.6
    cells = [f"{value:.2f}" if day <= analysed else "" for day, value in zip(SAMPLED, values, strict=True)]
    bottles = [[*_local(day), cell] for day, cell in zip(SAMPLED, cells, strict=True) if day <= today]
    return (
        _write(folder / "lab.csv", ["date", "time", "nitrate"], bottles),
        _write(folder / "visits.csv", ["date", "time"], map(_local, RIVER.cleanings(today))),
    )


def _local(day: float) -> list[str]:
    moment = datetime.fromtimestamp(moments(np.array([day])).astype(float)[0], ZoneInfo(ZONE))
    return [f"{moment:%Y-%m-%d}", f"{moment:%H:%M}"]


def _write(path: Path, header: Sequence[str], rows: Iterable[Sequence[str]]) -> Path:
    write_csv(text := io.StringIO(), header, rows)
    write_file(path, text.getvalue().encode())
    return path
