"""The figures in docs/figures.md.

python benchmarks/nitrate.py              simulated: the paper's design, on each engine, and CDOM
python benchmarks/nitrate.py STREAM.csv   measured: nested contiguous folds on a file in time order
"""

import logging
import sys

import numpy as np

import onprobe
import onprobe_hil
from onprobe.calibration.scores import format_columns
from onprobe.simulation.uv import paper_design, water

SEEDS = range(20)
ENGINES = {"viper": "micropython", "plain": "micropython", "ulab": "ulab"}
UV = {"op": "range", "start": 200, "stop": 400}
FIELD = {"op": "turbidity", "samples": "field", "report": False}
STREAM_RECIPES = {
    "plain PLS, 4 factors": {"model": {"components": 4}},
    "plain PLS, factors chosen": {"model": {"kind": "pls"}},
    "the default": None,
    "the paper's, 230-240 nm": {"steps": [UV, FIELD, {"op": "range", "start": 230, "stop": 240}]},
    "uv-nitrate-field": "uv-nitrate-field",
    "interval PLS alone": {"steps": [UV, {"op": "interval_pls", "width": 20}]},
}


def trained(seed, recipe="uv-nitrate", noise=1.0):
    spectra = paper_design(seed, noise)
    return onprobe.train(spectra, "nitrate", recipe, split="set", folds=25), spectra.rows(np.arange(25, 30))


def figures(seed):
    calibration, test = trained(seed)
    table, scores = onprobe.compile(calibration), calibration.details["before_after"]["sets"][-1]
    values = {"numpy": onprobe.predict(table, test)["nitrate"]}
    for engine, runtime in ENGINES.items():
        if onprobe_hil.available(runtime):
            values[engine] = [r.value for r in onprobe_hil.predict(table.data, test.values, runtime, engine)]
    found = {"error before, %": 100 * scores["before"]["relative_error"]}
    for engine, predicted in values.items():
        found[f"error on {engine}, %"] = 100 * np.abs(predicted / test.numbers("nitrate") - 1).mean()
    search = calibration.details["steps"][-1]
    found |= {f"RMSEP {when}": scores[when]["rmsep"] for when in ("before", "after")}
    found |= {"interval from, nm": search["intervals"][search["chosen"][0], 0], "table, bytes": len(table)}

    noisy = trained(seed, noise=2.0)[0].details["before_after"]["sets"][-1]["after"]
    found |= {"twice the noise: error, %": 100 * noisy["relative_error"], "and RMSEP": noisy["rmsep"]}
    everywhere = {"model": {"kind": "pls"}}
    for name, recipe in (
        ("all channels", everywhere),
        ("230-240 nm", {"steps": [{"op": "range", "start": 230, "stop": 240}]}),
    ):
        plain = trained(seed, recipe)[0].details["test"]
        found[f"plain PLS, {name}: error, %"] = 100 * np.abs(plain["values"] / plain["references"] - 1).mean()

    amounts = np.random.default_rng(seed).uniform([0.5, 0, 0.02], [5, 50, 0.3], (100, 3))
    peaty = water(*amounts.T, seed=100 + seed)
    steps = [{"op": "turbidity", "cdom": True}, {"op": "interval_pls", "width": 10}]
    for name, model in (
        ("without the term", calibration),
        ("with it", trained(seed, {"steps": steps})[0]),
        ("plain PLS", trained(seed, everywhere)[0]),
    ):
        readings = onprobe.predict(model, peaty)
        found[f"CDOM, {name}: RMSEP"] = np.sqrt(np.mean((readings["nitrate"] - amounts[:, 0]) ** 2))
        found[f"CDOM, {name}: flagged, %"] = 100 * np.mean(list(map(bool, readings.flags)))
    return found


def simulated():
    runs = [figures(seed) for seed in SEEDS]
    yield [f"simulated, {len(runs)} seeds", "mean", "least", "most"]
    for name in runs[0]:
        yield [name, *(f"{summary([run[name] for run in runs]):.4g}" for summary in (np.mean, min, max))]


def measured(path):
    spectra = onprobe.read_spectra(path)
    spectra = spectra.rows(np.isfinite(spectra.numbers("nitrate")))
    block = np.arange(len(spectra)) * 5 // len(spectra)
    yield [f"{len(spectra)} samples, 5 blocks", "RMSE", "median error"]
    for name, recipe in STREAM_RECIPES.items():
        errors = -spectra.numbers("nitrate")
        for held in (block == number for number in range(5)):
            calibration = onprobe.train(spectra.rows(~held), "nitrate", recipe, order="contiguous")
            errors[held] += onprobe.predict(calibration, spectra.rows(held))["nitrate"]
        yield [name, f"{np.sqrt(np.mean(errors**2)):.3f}", f"{np.median(np.abs(errors)):.3f}"]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print(format_columns(list(measured(sys.argv[1]) if sys.argv[1:] else simulated())))
