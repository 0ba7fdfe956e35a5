"""The headline figures, on measured spectra."""

import numpy as np
import pytest

import onprobe
import onprobe_hil
from engines import assert_agrees, on_each_engine
from runtimes import need
from simulated import SAVGOL, SNV


@pytest.fixture(scope="module")
def soils(shared_data):
    return onprobe.read_spectra(shared_data / "tables" / "nirsoil.csv")


@pytest.fixture(scope="module")
def carbon(soils):
    calibration = onprobe.train(
        soils, "Ciso", {"steps": [SAVGOL, SNV], "model": {"components": 20}}, split="set"
    )
    return calibration, onprobe.compile(calibration)


def test_soil_carbon(carbon):
    calibration, table = carbon
    test = calibration.scores[-1]
    assert (test.rows, test.count, round(test.rmse, 3)) == ("test", 184, 0.666)
    assert 0.90 <= test.inside <= 0.99
    assert len(table) <= 32_000


@on_each_engine
def test_every_engine_on_all_the_soils(soils, carbon, engine):
    rows = soils.values[:: 8 if engine == "plain" else 1]  # the fallback takes 10 ms a spectrum
    found = assert_agrees(*carbon, rows, engine)
    np.testing.assert_allclose(found["Ciso"], onprobe.predict(carbon[0], rows)["Ciso"], rtol=0, atol=0.00666)


def test_the_table_loads_in_128_kb(carbon):
    need("micropython")
    with onprobe_hil.open_board("micropython", heap_kb=128) as board:
        board.put("t.opt", carbon[1].data)
        free = board.run(
            "import gc, onprobe_edge as e; t = e.load('t.opt'); gc.collect(); print(gc.mem_free())"
        )
    assert int(free) > 8_000


@on_each_engine
@pytest.mark.parametrize("deriv", [1, 2])
def test_a_value_only_table_is_under_4_kb_and_1_more_for_its_guard(soils, deriv, engine):
    calibration = onprobe.train(soils, "Ciso", {"steps": [{**SAVGOL, "deriv": deriv}]}, split="set", folds=3)
    table = onprobe.compile(calibration, value_only=True)
    assert len(table) <= 5_000
    assert_agrees(calibration, table, soils.values, engine)


@pytest.mark.parametrize("options", [[], ["--group", "sample_date"]])
def test_the_reservoir_has_no_skill(cli, shared_data, tmp_path, options):
    data = shared_data / "tables" / "reservoir_uv.csv"
    assert (
        "No skill" in cli("train", data, "--target", "NO3NO2_ugL", *options, "-o", tmp_path / "r.opc").stdout
    )
