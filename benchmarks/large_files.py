"""CPU time and peak memory for CSV files of simulated spectra with 700 channels. Needs Linux."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from selection import CHANNELS, CHOSEN, COMPONENTS, LARGE, simulated_spectra

READ = "import sys, onprobe; onprobe.read_spectra(sys.argv[1])"
SELECT = ["select", "--method", "kennard-stone", "--k", str(CHOSEN), "--pcs", str(COMPONENTS)]


def write(path: Path, count: int) -> None:
    header = ",".join(["id", *map(str, range(1100, 1100 + 2 * CHANNELS, 2))])
    rows = np.column_stack([np.arange(count), simulated_spectra(count)])
    np.savetxt(path, rows, ["s%d", *["%.6f"] * CHANNELS], ",", header=header, comments="")


def report(name: str, command: list[str], path: Path) -> None:
    """Of a whole process, with its imports. A small launcher keeps this one's memory out of the peak."""
    launcher = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, capture_output=True); "
        "used = resource.getrusage(resource.RUSAGE_CHILDREN); print(used.ru_utime + used.ru_stime, used.ru_maxrss)"
    )
    environment = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
    printed = subprocess.check_output([sys.executable, "-c", launcher, *command, path], env=environment)
    seconds, peak_kb = map(float, printed.split())
    print(
        f"{name:32} {path.stat().st_size / 1e6:5.0f} MB file {seconds:6.1f} s {peak_kb * 1024 / 1e6:5.0f} MB peak"
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "spectra.csv")
        for count in (10, 1000, 10_000, LARGE):
            write(path, count)
            report(f"read_spectra, {count} spectra", [sys.executable, "-c", READ], path)
        report(
            f"onprobe select, {LARGE} spectra",
            [str(Path(sys.executable).with_name("onprobe")), *SELECT],
            path,
        )


if __name__ == "__main__":
    main()
