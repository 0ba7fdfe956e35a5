"""Run a table on each engine, and hold the readings to the host's."""

import atexit
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from unittest.mock import patch

import numpy as np
import pytest

import onprobe_edge
import onprobe_hil
from onprobe import Predictions
from onprobe.calibration.intervals import with_usual_distances
from runtimes import need

ENGINES = ("numpy", "batch", "viper", "plain", "ulab")
on_each_engine = pytest.mark.parametrize("engine", ENGINES)
FORGET_THE_RUNTIME = """
import sys
for name in [name for name in sys.modules if name.startswith("onprobe")]:
    del sys.modules[name]
"""
_boards = ExitStack()
atexit.register(_boards.close)


@cache
def _ulab_board():
    return _boards.enter_context(onprobe_hil.open_board("ulab"))


@contextmanager
def _same_ulab_board(*_, **__):
    """Node.js takes longer to start than most tables to run. Each table still imports the runtime afresh."""
    try:
        _ulab_board().run(FORGET_THE_RUNTIME)
        yield _ulab_board()
    except BaseException:
        _ulab_board.cache_clear()
        _boards.close()
        raise


def readings(table, inputs, engine):
    """`inputs` are rows of channels followed by extras."""
    inputs = np.atleast_2d(inputs)
    ids, edge = [str(row) for row in range(len(inputs))], onprobe_edge.load(table.data)
    spectra, extras = inputs[:, : edge.channels], inputs[:, edge.channels :]
    if engine == "batch":
        batch = edge.predict_batch(spectra, dict(zip(edge.extras, extras.T, strict=True)))
        return Predictions.from_batch(ids, edge.targets, batch)
    if engine == "numpy":
        found = [
            edge.predict(x, dict(zip(edge.extras, e, strict=True)))
            for x, e in zip(spectra, extras, strict=True)
        ]
    elif engine == "ulab":
        need("ulab")
        with patch("onprobe_hil.readings.open_board", _same_ulab_board):
            found = onprobe_hil.predict(table.data, inputs, "ulab", engine)
    else:
        need("micropython")
        found = onprobe_hil.predict(table.data, inputs, "micropython", engine)
    return Predictions.from_readings(ids, edge.targets, found)


def assert_agrees(calibration, table, inputs, engine):
    """Values within 1% of the RMSE, T² and Q within 2%, and the same flags except at a limit's edge."""
    found = readings(table, inputs, engine)
    if not table.edge.description["limits"]:
        calibration = replace(calibration, graph=with_usual_distances(calibration))
    host = Predictions.from_batch(found.ids, found.targets, calibration.evaluate(np.atleast_2d(inputs)))
    for at, target in enumerate(calibration.targets):
        allowed = max(0.01 * target.fitted_rmse, 1e-5 * target.spread) if target.plain else 0.01 * target.rmse
        np.testing.assert_allclose(found.results[:, at], host.results[:, at], rtol=0, atol=allowed)
    diagnostics = bool(table.edge.description["limits"])
    unsure = [set() if diagnostics else {"t2", "q", "shifted"} for _ in host.ids]
    for name, limit in calibration.limits.items() if diagnostics else ():
        np.testing.assert_allclose(getattr(found, name), getattr(host, name), rtol=0.02, atol=0.002 * limit)
        for row in np.flatnonzero(np.abs(getattr(host, name) / limit - 1) < 0.02):
            unsure[row].add(name)
    for ours, theirs, excused in zip(found.flags, host.flags, unsure, strict=True):
        assert set(ours) ^ set(theirs) <= excused
    return found
