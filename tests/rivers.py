"""A simulated site whose true error is known: a calibration, scans with times, and sheets."""

import csv
import io
from dataclasses import replace
from functools import cache

import numpy as np

import onprobe
from onprobe.data.files import write_spectra

START = np.datetime64("2025-03-01T00:00:00")
AXIS = np.arange(200.0, 240.0, 2)
BANDS = np.exp(-0.5 * ((AXIS - [[205], [230]]) / 8) ** 2)
PLS = {"model": {"kind": "pls", "components": 2}}


def stamps(days, zone=""):
    return [
        f"{moment}{zone}" for moment in START + np.round(np.multiply(days, 86400)).astype("timedelta64[s]")
    ]


def truth(days):
    return 5 + np.sin(np.divide(days, 9)) + 0.2 * np.sin(2 * np.pi * np.asarray(days))


def spectra_of(nitrate, seed=1, /, **columns):
    random = np.random.default_rng(seed)
    amounts = np.column_stack([nitrate, random.uniform(1, 3, len(nitrate))])
    values = amounts @ BANDS + random.normal(0, 0.02, (len(nitrate), len(AXIS)))
    return onprobe.Spectra(values, AXIS, None, columns)


@cache
def calibration(log10=False):
    random = np.random.default_rng(7)
    nitrate = random.uniform(2, 10, 200)
    training = spectra_of(nitrate, 0, nitrate=nitrate + random.normal(0, 0.05, 200))
    return onprobe.train(training, "nitrate", PLS, unit="mg N/L", log10=log10)


def scans(days, error=0.0, zone=""):
    """The probe reads `error` too high."""
    return spectra_of(truth(days) + error, time=stamps(days, zone))


def saved(spectra, path):
    with open(path, "w", encoding="utf-8", newline="") as file:
        write_spectra(file, spectra)
    return path


def sheet_text(days, values=None, zone=""):
    rows = zip(stamps(days, zone), truth(days) if values is None else values, strict=True)
    return "time,nitrate\n" + "".join(f"{time},{value:.4f}\n" for time, value in rows)


def sheet(path, days, values=None, zone=""):
    path.write_text(sheet_text(days, values, zone))
    return path


def visits(path, days):
    path.write_text("time\n" + "\n".join(stamps(days)))
    return path


def with_values(spectra, rows, values):
    changed = spectra.values.copy()
    changed[rows] = values
    return replace(spectra, values=changed)


def columns(text):
    rows = list(csv.DictReader(io.StringIO(text)))
    return {name: [row[name] for row in rows] for name in rows[0]}
