"""Correction from grab samples on a measured stream, and the time to review a simulated year."""

import argparse
import logging
import os
import tempfile
import time
from pathlib import Path

import numpy as np

import onprobe
from onprobe.calibration.scores import format_columns
from onprobe.data.files import write_spectra
from onprobe.data.times import times_of
from onprobe.simulation.river import River, moments

TRAINED_ON, LATE_DAYS = 300, 7


def write_sheet(path, times, values):
    path.write_text(
        "time,nitrate\n" + "".join(f"{when},{value}\n" for when, value in zip(times, values, strict=True))
    )
    return path


def stream(data, folder):
    """Each line is the mean over seven starting days. The rows that serve as grab samples are not scored."""
    spectra = onprobe.read_spectra(data / "tables" / "stream_uv.csv")
    calibration = onprobe.train(spectra.rows(np.arange(TRAINED_ON)), "nitrate", "uv-nitrate-field")
    later = spectra.rows((np.arange(len(spectra)) >= TRAINED_ON) & np.isfinite(spectra.numbers("nitrate")))
    seconds, truth, stamps = times_of(later).seconds, later.numbers("nitrate"), np.array(later.labels("time"))
    days, plain = (seconds - seconds[0]) / 86400, onprobe.predict(calibration, later).results[:, 0]

    def forward(grabs, updates):
        results, current = plain.copy(), calibration
        for day in updates:
            if len(known := grabs[days[grabs] + LATE_DAYS <= day + 1e-9]):
                current = onprobe.adjust(
                    current, later, write_sheet(folder / "lab.csv", stamps[known], truth[known])
                )
                results[days >= day] = onprobe.predict(current, later).results[days >= day, 0]
        return results

    scores = {}
    for start in range(7):
        marks = np.arange(start, days[-1], 7)
        first = np.searchsorted(days, marks)
        grabs = first[days[first] < marks + 7]
        sheet = write_sheet(folder / "all.csv", stamps[grabs], truth[grabs])
        ways = {
            "uncorrected": plain,
            "adjusted after each result": forward(grabs, days[grabs] + LATE_DAYS),
            "adjusted every 30 days": forward(grabs, np.arange(30, days[-1], 30)),
            "reviewed": onprobe.review(calibration, later, sheet).readings.results[:, 0],
        }
        for name, results in ways.items():
            (value, low, high), measured = np.delete(results, grabs, 0).T, np.delete(truth, grabs)
            inside = np.mean((low <= measured) & (measured <= high))
            found = np.sqrt(np.mean((value - measured) ** 2)), inside, np.mean(high - low) / 2
            scores.setdefault(name, []).append(found)
    rows = [["stream_uv.csv, mg N/L", "RMSE", "range", "in interval", "least", "half-width"]]
    for name, found in scores.items():
        rmse, inside, width = np.transpose(found)
        span = f"{rmse.min():.2f}-{rmse.max():.2f}"
        rows.append(
            [
                name,
                f"{rmse.mean():.3f}",
                span,
                f"{inside.mean():.1%}",
                f"{inside.min():.1%}",
                f"{width.mean():.2f}",
            ]
        )
    going_forward, reviewed = (
        np.mean(scores[name], axis=0) for name in ("adjusted after each result", "reviewed")
    )
    if going_forward[0] > 1.58 or going_forward[1] < 0.9 or reviewed[0] > 1.45:
        raise SystemExit(
            f"{format_columns(rows)}\nThe targets are 1.58 and 90% going forward, and 1.45 reviewed."
        )
    return format_columns(rows)


def year(folder):
    river, days, earlier = River(ageing=0.1), np.arange(0, 365, 1 / 96), np.linspace(-300, -1, 150)
    made = river.scans(earlier)
    training = onprobe.Spectra(made.values, made.axis, None, {"nitrate": river.bottles(earlier)})
    calibration = onprobe.train(training, "nitrate", {"model": {"kind": "pls", "components": 4}})
    with open(folder / "year.csv", "w", encoding="utf-8", newline="") as file:
        write_spectra(file, river.scans(days))
    sampled = np.arange(7.4, 365, 7)
    sheet = write_sheet(folder / "lab.csv", moments(sampled), river.bottles(sampled))
    (folder / "visits.csv").write_text("\n".join(["time", *map(str, moments(river.cleanings(365)))]))
    started = time.process_time()
    record = onprobe.review(
        calibration, folder / "year.csv", sheet, visits=folder / "visits.csv", time_zone="UTC"
    )
    with open(folder / "record.csv", "w", encoding="utf-8") as file:
        record.write_csv(file)
    onprobe.report(record, folder / "record.html")
    spent = time.process_time() - started
    return f"A simulated year of {len(record):,} scans, with its page: {spent:.1f} CPU-seconds"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=("stream", "year"))
    only = parser.parse_args().only
    logging.getLogger("onprobe").setLevel(logging.ERROR)
    data = Path(os.environ.get("ONPROBE_SHARED", Path(__file__).parents[2] / "shared")) / "data"
    with tempfile.TemporaryDirectory() as folder:
        if only != "year":
            print(
                stream(data, Path(folder))
                if data.is_dir()
                else "The measured data are absent; set ONPROBE_SHARED."
            )
        if only != "stream":
            print(year(Path(folder)))


if __name__ == "__main__":
    main()
