from dataclasses import replace

import numpy as np
import pytest

import onprobe
from onprobe import Spectra

AXIS = np.arange(1000.0, 1600.0, 4)


class Simulation:
    """Simulated mixtures of eight bands: 60 for training and 200 for the test, on any instrument."""

    def __init__(self):
        random = np.random.default_rng(0)
        self.amounts = random.uniform(0.5, 1.5, (260, 8))
        self.training = np.arange(260) < 60
        self.y = 10 * self.amounts[:, 3] + random.normal(0, 0.05, 260)
        self.second = 2 * self.amounts[:, 5] + random.normal(0, 0.02, 260)
        self.lab = self.measure(seed=1)
        self.field = self.measure(shift=3, gain=0.8, baseline=0.1)

    def measure(self, axis=AXIS, shift=0.0, gain=1.0, baseline=0.0, seed=2):
        bands = np.exp(-(((axis + shift - np.linspace(1050, 1550, 8)[:, None]) / 45) ** 2))
        values = gain * 0.3 * self.amounts @ bands + baseline * (1 + np.sin(axis / 70)) + 0.1
        values += np.random.default_rng(seed).normal(0, 5e-4, values.shape)
        columns = {"set": np.where(self.training, "train", "test"), "y": self.y, "second": self.second}
        return Spectra(values, axis, [f"s{row}" for row in range(260)], columns)

    def master(self, *steps, components=8, target="y", **options):
        recipe = {"steps": list(steps), "model": {"components": components}}
        return onprobe.train(self.lab, target, recipe, split="set", folds=5, **options)

    def pairs(self, field=None, rows=range(20)):
        """Both sides of some samples, with no columns at all."""
        return [replace(side.rows(list(rows)), properties={}) for side in (self.lab, field or self.field)]

    def predict(self, model, field=None, **options):
        return onprobe.predict(model, (field or self.field).rows(~self.training), **options)

    def rmse(self, model, field=None):
        return np.sqrt(np.mean((self.predict(model, field)["y"] - self.y[~self.training]) ** 2))


@pytest.fixture(scope="session")
def sim():
    return Simulation()


@pytest.fixture(scope="session")
def master(sim):
    return sim.master({"op": "savgol", "window": 7, "deriv": 1})


@pytest.fixture(scope="session")
def moved(sim, master):
    return onprobe.transfer(master, *sim.pairs(), serial="P-1")
