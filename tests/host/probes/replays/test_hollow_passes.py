"""A replay in which both sides agree must still fail if it proves nothing."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import onprobe
from networks import curved, network
from onprobe.graph.nodes import linear
from onprobe_edge.instruments import suna
from onprobe_hil.instruments import suna_ascii
from replays import as_lines
from sensors import DARK, SERIAL, counts, nitrate_table
from simulated import mixtures

SPECTRA = mixtures(40, 30)
DRIVER = """
from onprobe_edge.instruments import lines

class Driver(lines.Driver):
    def decode(self, frame):
        for _ in range(%d):
            bits = yield from lines.Driver.decode(self, frame)
        return bits
"""


@cache
def table():
    return onprobe.compile(onprobe.train(SPECTRA, "a", {"model": {"components": 4}}, folds=4))


def problems(*arguments, **options):
    return " ".join(onprobe.hil(*arguments, runtime="numpy", **options).verdict.problems)


def test_one_usable_frame_in_200_fails():
    good = as_lines(SPECTRA.values[:1])
    assert "only 1 of 200 frames" in problems(table(), good + b"lamp error\n" * 199)
    assert not problems(table(), good * 12 + b"lamp error\n" * 10)


@pytest.mark.parametrize("stride", [1, 2, 3])
def test_a_users_driver_that_drops_frames_fails(stride, tmp_path):
    (driver := tmp_path / f"every_{stride}.py").write_text(DRIVER % stride)
    found = problems(table(), as_lines(SPECTRA.values), instrument=str(driver))
    assert "drops frames" in found if stride > 1 else not found


def test_our_own_driver_is_held_to_the_count_of_frames(monkeypatch):
    sound = suna.Driver.decode

    def every_second(self, frame):
        yield from sound(self, frame)
        return (yield from sound(self, frame))

    monkeypatch.setattr(suna.Driver, "decode", every_second)
    assert "holds 10, and it gives" in problems(
        nitrate_table(), suna_ascii(counts(10, 35), DARK, SERIAL) * 10
    )


@pytest.mark.parametrize("value_only", [False, True])
def test_a_networks_table_fails_against_a_calibration_that_reads_higher(value_only):
    own, rows = network(), curved(0.4).rows(np.arange(3))
    result = own.graph.outputs["result 0"]
    raised = linear([(result, np.eye(3))], own.targets[0].rmse / 2)
    other = replace(own, graph=replace(own.graph, outputs={**own.graph.outputs, "result 0": raised}))
    compiled = onprobe.compile(own, value_only=value_only)
    assert not problems(compiled, rows, calibration=own)
    assert "own spectra" in problems(compiled, rows, calibration=other)
