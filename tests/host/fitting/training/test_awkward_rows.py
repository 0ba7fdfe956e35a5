"""Rows that the laboratory never analysed, or that rule a score."""

from dataclasses import replace

import numpy as np
import pytest

import onprobe
from simulated import mixtures, saved, with_columns

PLS = {"model": {"components": 4}}


def test_only_a_row_with_a_reference_value_needs_a_mark():
    spectra = with_columns(mixtures(), set=[""] + ["train"] * 44 + ["test"] * 15)
    with pytest.raises(onprobe.InputError, match="a split column holds"):
        onprobe.train(spectra, "a", PLS, split="set")
    unanalysed = with_columns(spectra, a=["", *spectra.properties["a"][1:]])
    assert [score.count for score in onprobe.train(unanalysed, "a", PLS, split="set").scores] == [44, 15]


def test_a_bad_value_from_a_laboratory_sheet_names_the_sheet(tmp_path):
    spectra = replace(mixtures(), properties={})
    (tmp_path / "lab.csv").write_text("id,n\n" + "".join(f"{name},about 1\n" for name in spectra.ids))
    joined = onprobe.read_spectra(saved(spectra, tmp_path / "scans.csv"), references=tmp_path / "lab.csv")
    with pytest.raises(onprobe.InputError, match=r"lab\.csv: n of sample .* is 'about 1'"):
        onprobe.train(joined, "n", PLS)


def test_an_overshoot_of_the_logarithm_is_explained():
    random = np.random.default_rng(0)
    amounts = np.append(random.uniform(-1, 1, 59), 1.9)
    values = 3 + np.outer(amounts, np.linspace(0.1, 1, 20)) + random.normal(0, 1e-3, (60, 20))
    logarithms = np.append(amounts[:-1] + random.normal(0, 0.2, 59), 1.1)
    spectra = onprobe.Spectra(values, np.arange(1000, 1020), properties={"y": 10**logarithms})
    one = {"model": {"components": 1}}
    assert "Sample 60 (12.59, predicted" in onprobe.train(spectra, "y", one, log10=True).summary()
    assert "own unit" not in onprobe.train(spectra.rows(np.arange(59)), "y", one, log10=True).summary()
