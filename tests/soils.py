"""Simulated soil pastes, and calibrations on them that several tests share."""

from functools import cache

import onprobe
from onprobe.demos import soil_nitrate as demo
from onprobe.simulation import soil

PASTES, FRESH = soil.pastes(0), demo.fresh_pastes(0)
WATER, NITRATE = soil.references(0)
RECIPES = demo.recipes(0)
STEPS = RECIPES["integral"]["steps"]


@cache
def trained(method="integral"):
    return demo.trained(0, RECIPES[method])


@cache
def compiled(method="integral"):
    return onprobe.compile(trained(method))


def fitted(spectra=PASTES, target="nitrate", steps=STEPS, model=None, **options):
    recipe = {"steps": steps, "model": model or {"kind": "band_integral"}}
    return onprobe.train(spectra, target, recipe, **{"folds": 4, **options})


def note(calibration, op):
    return [each for each in calibration.details["steps"] if each["op"] == op][-1]
