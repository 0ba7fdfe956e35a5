"""train, compile, predict and inspect, as a user runs them."""

import csv
import io
import os
from dataclasses import replace

import numpy as np
import pytest

from runtimes import need
from simulated import mixtures, saved

SPECTRA = mixtures(set=["train", "train", "test"] * 20)


@pytest.fixture(scope="module")
def folder(tmp_path_factory, cli):
    folder = tmp_path_factory.mktemp("cli")
    (folder / "r.toml").write_text('[[steps]]\nop = "savgol"\nderiv = 1\n')
    arguments = "--target", "a,b", "--recipe", folder / "r.toml", "--split", "set", "-o", folder / "m.opc"
    (folder / "scores").write_text(cli("train", saved(SPECTRA, folder / "s.csv"), *arguments).stdout, "utf-8")
    cli("compile", folder / "m.opc", "-o", folder / "m.opt")
    return folder


@pytest.fixture(autouse=True)
def in_folder(folder, monkeypatch):
    monkeypatch.chdir(folder)


def rows(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


def test_train_prints_its_scores(folder):
    printed = (folder / "scores").read_text("utf-8")
    assert all(word in printed for word in ("RMSE", "R²", "RPD", "bias", "cross-validation", "test"))
    assert "No skill" not in printed


@pytest.mark.parametrize("model, runtime", [("m.opt", None), ("m.opt", "micropython"), ("m.opc", "ulab")])
def test_predict(cli, model, runtime):
    need(runtime or "numpy")
    host, edge = (
        rows(cli("predict", "m.opc", "s.csv")),
        rows(cli("predict", model, "s.csv", *["--runtime", runtime] * bool(runtime))),
    )
    assert list(edge[0]) == ["id", "a", "a_low", "a_high", "b", "b_low", "b_high", "t2", "q", "flags"]
    assert [row["id"] for row in edge] == list(SPECTRA.ids)
    np.testing.assert_allclose(*([float(row["b"]) for row in table] for table in (edge, host)), atol=1e-3)


def test_an_unusable_spectrum_has_empty_cells_and_an_id_stays_text(cli):
    saved(replace(SPECTRA.rows([0]), values=np.full(120, 0.1), ids=["=1+1"]), "flat.csv")
    assert cli("predict", "m.opt", "flat.csv").stdout.splitlines()[1] == "'=1+1,,,,,,,,,flat"


def test_columns_in_reverse_order_read_the_same(cli):
    saved(replace(SPECTRA, values=SPECTRA.values[:, ::-1], axis=SPECTRA.axis[::-1]), "reversed.csv")
    assert cli("predict", "m.opt", "reversed.csv").stdout == cli("predict", "m.opt", "s.csv").stdout


@pytest.mark.parametrize("model", ["m.opc", "m.opt"])
def test_the_wrong_axis_is_refused(cli, model):
    saved(replace(SPECTRA, axis=SPECTRA.axis + 2), "shifted.csv")
    result = cli("predict", model, "shifted.csv", status=2)
    assert "wrong axis" in result.stderr and "1102, not 1100" in result.stderr and not result.stdout


@pytest.mark.parametrize("file", ["m.opc", "m.opt"])
def test_inspect_compares_before_and_after_folding(cli, file):
    printed = cli("inspect", file).stdout
    assert all(word in printed for word in ("kernel", "operations", "bytes", "RAM", "multiplications"))
    before, after = (
        int(next(line for line in printed.splitlines() if line.startswith(name)).split()[3].replace(",", ""))
        for name in ("before folding", "after folding")
    )
    assert after < before


@pytest.mark.parametrize(
    "arguments, status, message",
    [
        ("train s.csv --target aa --recipe r.toml -o new", 2, "no column 'aa'"),
        ("train absent.csv --target a -o new", 2, "absent.csv"),
        ("train s.csv --target a --recipe absent.toml -o new", 2, "absent.toml"),
        ("train s.csv --target a -o s.csv", 2, "is an input"),
        ("train s.csv --target a -o nowhere/new", 2, "no folder nowhere"),
        ("compile m.opt -o new", 2, "needs the calibration"),
        ("compile s.csv -o new", 2, "not an onprobe calibration"),
        ("compile m.opc --budget 0 -o new", 2, "above 0"),
        ("compile m.opc --board samd21 -o new", 1, "will not fit"),
        ("predict s.csv m.opt", 2, "not an onprobe calibration"),
        ("inspect .", 2, "cannot read"),
        ("demo nitrite", 2, "no scenario"),
    ],
)
def test_a_failure_is_one_message_and_no_file(cli, arguments, status, message):
    before = {name: os.path.getmtime(name) for name in os.listdir()}
    result = cli(*arguments.split(), status=status)
    assert message in result.stderr and len(result.stderr.splitlines()) == 1 and not result.stdout
    assert {name: os.path.getmtime(name) for name in os.listdir()} == before


def test_the_fermentation_demo_shows_that_q_notices(cli):
    need("micropython")
    printed = cli("demo", "fermentation").stdout
    assert "PASS on MicroPython" in printed
    assert "Q notices on 34 of 34" in printed
