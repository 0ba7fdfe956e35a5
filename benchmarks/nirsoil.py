"""The default calibration, PLS and the network on the NIRsoil spectra. Tables predict on MicroPython's unix port.

python benchmarks/nirsoil.py [default] [pls] [network]
"""

import logging
import os
import sys
import tempfile
from pathlib import Path

import numpy as np

import onprobe
from onprobe.calibration.scores import format_columns
from onprobe.compiler.costs import costs
from onprobe_edge.exported import load_export

TABLES = Path(os.environ.get("ONPROBE_SHARED", Path(__file__).parents[2] / "shared")) / "data" / "tables"
TARGETS = ("Nt", "Ciso", "CEC")
SAVGOL, SNV = {"op": "savgol", "window": 11, "order": 2, "deriv": 1}, {"op": "snv"}


class Task:
    def __init__(self, soils: onprobe.Spectra, target: str) -> None:
        self.soils, self.target = soils, target
        self.test = soils.rows((np.array(soils.labels("set")) == "test") & np.isfinite(soils.numbers(target)))
        self.measured = self.test.numbers(target)

    def trained(self, *steps: dict, **model: object) -> onprobe.Calibration:
        recipe = {"steps": list(steps), "model": model} if steps else None
        return onprobe.train(self.soils, self.target, recipe, split="set", jobs=1)

    def results(self, table: onprobe.CompiledTable) -> np.ndarray:
        return onprobe.predict(table, self.test, "micropython").results[:, 0].T

    def rmse(self, values: np.ndarray) -> float:
        return float(np.sqrt(np.mean((values - self.measured) ** 2)))


def default(task: Task) -> dict[str, str]:
    table = onprobe.compile(task.trained())
    value, low, high = task.results(table)
    inside, thirds = (low <= task.measured) & (task.measured <= high), np.array_split(np.argsort(value), 3)
    return {
        "RMSE": f"{task.rmse(value):.3f}",
        "bytes": str(len(table)),
        "interval's width, by thirds of the values": " ".join(
            f"{np.mean((high - low)[at]):.2f}" for at in thirds
        ),
        "inside it": " ".join(f"{inside[at].mean():.0%}" for at in thirds),
    }


def pls(task: Task) -> dict[str, str]:
    table = onprobe.compile(task.trained(SAVGOL, SNV, components=20))
    return {
        "RMSE": f"{task.rmse(task.results(table)[0]):.3f}",
        "bytes": str(len(table)),
        "multiplications": str(costs(table.data).multiplications),
        "value-only bytes, without SNV": str(
            len(onprobe.compile(task.trained(SAVGOL, components=20), value_only=True))
        ),
    }


def network(task: Task) -> dict[str, str]:
    def spread(seeds: int, **model: object) -> str:
        each = (task.trained(SAVGOL, kind="network", seed=seed, **model) for seed in range(seeds))
        errors = [task.rmse(task.results(onprobe.compile(one))[0]) for one in each]
        return f"{min(errors):.3f} to {max(errors):.3f}"

    calibration, exported = task.trained(SAVGOL, kind="network"), []
    table = onprobe.compile(calibration)
    with tempfile.TemporaryDirectory() as folder:
        for name in ("x.onnx", "x.tflite"):
            onprobe.export(calibration, path := Path(folder, name))
            exported.append(task.rmse(load_export(path).predict_batch(task.test.values).results[:, 0, 0]))
    return {
        "scores": str(calibration.targets[0].components),
        "float": f"{calibration.scores[-1].rmse:.3f}",
        "table": f"{task.rmse(task.results(table)[0]):.3f}",
        "the worse export": f"{max(exported):.3f}",
        "seeds 0 to 4": spread(5),
        "20 pca scores, seeds 0 to 2": spread(3, scores="pca", components=20),
        "bytes": str(len(table)),
        "bits of an activation": str(table.edge.description["network"]["bits"]),
    }


def main(*names: str) -> None:
    soils = onprobe.read_spectra(TABLES / "nirsoil.csv")
    for measure in (default, pls, network):
        if not names or measure.__name__ in names:
            columns = [measure(Task(soils, target)) for target in TARGETS]
            rows = [[label, *(column[label] for column in columns)] for label in columns[0]]
            print(format_columns([[measure.__name__, *TARGETS], *rows]), "\n", flush=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main(*sys.argv[1:])
