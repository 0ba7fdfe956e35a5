"""Against the outputs of R prospectr and of Kohler's Matlab EMSC."""

import json

import numpy as np
import pytest

import onprobe
from onprobe.steps import EMSC


def test_every_prospectr_case(shared_data):
    expected = json.loads((shared_data / "expected/prospectr.json").read_text())
    soils = onprobe.read_spectra(shared_data / "tables/nirsoil.csv")
    rows = soils.rows([soils.ids.index(sample) for sample in expected["rows"]])
    assert len(expected["steps"]) >= 26
    for case in expected["steps"]:
        found, values = onprobe.preprocess(rows, {"steps": [case["step"]]}).values, np.array(case["values"])
        assert found.shape == values.shape, case["call"]
        assert np.abs(found - values).max() <= 1e-9 * np.abs(values).max(), case["call"]


@pytest.mark.parametrize(("name", "order"), [("quartic", 4), ("weighted_quadratic", 2)])
def test_kohlers_emsc(shared_data, name, order):
    table = np.loadtxt(shared_data / "expected/emsc.csv", str, delimiter=",")
    rows = {row[0]: row[1:].astype(float) for row in table}
    weights = rows["weights"] if name.startswith("weighted") else None
    found = EMSC(order, weights=weights, axis=rows["id"]).fit_transform([rows["raw_1"], rows["raw_2"]])
    expected = np.array([rows[f"{name}_corrected_{number}"] for number in (1, 2)])
    assert np.abs(found - expected).max() <= 1e-9 * np.abs(expected).max()
