from dataclasses import replace
from functools import cache

import numpy as np
import pytest

import onprobe
from simulated import mixtures, with_columns


def rows(count, seed, power):
    spectra = mixtures(count, 30, seed)
    return with_columns(spectra, y=(spectra.numbers("a") - 2) ** power)


def as_probe(spectra):
    return replace(spectra, values=1.1 * spectra.values + 0.05)


@cache
def master(power):
    return onprobe.train(rows(80, 0, power), "y", folds=3)


def transferred(power, *method, probe=as_probe, **options):
    pairs, unseen = rows(20, 1, power), rows(50, 2, power)
    result = onprobe.transfer(master(power), pairs, probe(pairs), *method, **options)
    error = np.std(onprobe.predict(onprobe.compile(result), probe(unseen))["y"] - unseen.numbers("y"))
    assert result.parent == master(power).id
    return result.recipe["model"]["kind"], error / master(power).targets[0].rmse


def test_a_curved_response_keeps_its_blend():
    kind, error = transferred(2, "pds", window=1)
    assert kind == "blend" and error < 1.5


def test_a_straight_one_gets_plain_pls(caplog):
    caplog.set_level("INFO", "onprobe")
    kind, error = transferred(1, "pds", window=1)
    assert kind == "pls" and error < 1.5 and "takes its place" in caplog.text


def test_what_needs_a_new_model_gets_plain_pls():
    def shorter(spectra):
        return replace(spectra, values=spectra.values[:, :25], axis=spectra.axis[:25])

    assert transferred(1, "epo", rank=2)[0] == transferred(1, "offset", probe=shorter)[0] == "pls"


def test_doing_nothing_keeps_the_blends_values():
    pairs = rows(20, 1, 1)
    result = onprobe.transfer(master(1), pairs, pairs, "none")
    assert onprobe.predict(result, pairs)["y"] == pytest.approx(onprobe.predict(master(1), pairs)["y"])
