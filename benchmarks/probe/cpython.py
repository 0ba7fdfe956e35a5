"""Measure onprobe and its peers on this CPython, which stands in for a Pi's."""

import os
import pickle
import subprocess
import sys
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np

import onprobe
from probe import pi
from probe.onnx_chain import onnx_chain
from probe.results import Result

ROUNDS, ROUND_S, BATCH = 21, 0.02, 10_000


def _write(case, stored, folder):
    for name in ("table.opt", "counts.opt"):
        (folder / name).write_bytes(stored[name])
    centre = case.stages[-1][1] if case.diagnostics else None
    (folder / "pipeline.pickle").write_bytes(pickle.dumps((case.pipeline, centre)))
    (folder / "chain.onnx").write_bytes(onnx_chain(case.stages, case.spectra.shape[1]))
    onprobe.export(case.calibration(), folder / "export.tflite", value_only=not case.diagnostics)
    np.save(folder / "spectrum.npy", case.spectra[0].astype(np.float32))


def _peak_kb(contender, folder):
    if sys.platform != "linux":
        return None
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[1])}
    command = [sys.executable, "-m", "probe.pi", contender, folder]
    return int(subprocess.run(command, env=environment, capture_output=True, check=True).stdout)


def least_us(calls):
    """The least processor time of each call in a dict. Their rounds alternate, to share any noise."""

    def once(call, repeats):
        return timeit.timeit(call, number=repeats, timer=time.process_time) / repeats

    repeats = {key: max(1, int(ROUND_S / max(once(call, 1), 1e-5))) for key, call in calls.items()}
    rounds = [{key: once(call, repeats[key]) for key, call in calls.items()} for _ in range(ROUNDS)]
    return {key: 1e6 * min(times[key] for times in rounds) for key in calls}


def measure(case, stored):
    x, line = case.spectra[0].astype(np.float32), case.line
    rows = np.resize(case.spectra, (BATCH, len(x))).astype(np.float32)
    calls, results = {}, {}
    with tempfile.TemporaryDirectory() as temporary:
        _write(case, stored, folder := Path(temporary))
        for contender, load in pi.CONTENDERS.items():
            file, predict, batch = load(folder)
            calls[contender, "predict_us"] = partial(predict, x)
            if contender == "onprobe":
                calls[contender, "frame_us"] = pi.our_frames(folder, line)
            elif file:
                calls[contender, "frame_us"] = lambda predict=predict: predict(pi.absorbance(line))
            if batch:
                calls[contender, "batch_us"] = partial(batch, rows)
            answers = [calls[contender, field]()[0] for field in ("predict_us", "frame_us")] if file else []
            values = tuple(float(np.ravel(answer)[0]) for answer in answers)
            size = file and (folder / file).stat().st_size
            results[contender] = Result(contender, size, values, memory_kb=_peak_kb(contender, folder))

    for (contender, field), least in least_us(calls).items():
        setattr(results[contender], field, least / BATCH if field == "batch_us" else least)
    return f"CPython {sys.version.split()[0]}, NumPy {np.__version__}, one thread", list(results.values())
