import csv

import numpy as np
import pytest

import onprobe
from onprobe.data.writing import write_csv


@pytest.fixture
def files(sim, master, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    master.save("master.opc")
    other = sim.measure(baseline=0.2)
    for name, spectra in (("lab", sim.lab), ("field", sim.field), ("other", other)):
        rows = zip(spectra.ids, spectra.labels("set"), sim.y, spectra.values[:80].tolist(), strict=False)
        with open(f"{name}.csv", "w") as file:
            write_csv(file, ["id", "set", "y", *spectra.axis], ([*row[:3], *row[3]] for row in rows))
    return "transfer", "master.opc", "--lab", "lab.csv", "--field"


def test_one_master_to_two_probes(cli, files, master):
    tables = []
    for name in ("field", "other"):
        result = cli(*files, f"{name}.csv", "--split", "set", "--pairs", 15, "--serial", name, "-o", "p.opc")
        assert all(
            word in result.stdout for word in ("slope-bias", "spiking", "epo", "θ", "RPD", "Pairs (15)")
        )
        assert "marks as test" not in result.stderr
        assert onprobe.load("p.opc").scores[-1].rows == "test"
        cli("compile", "p.opc", "-o", "p.opt")
        shown = cli("inspect", "p.opt").stdout
        assert f"Serial number: {name}" in shown and f"Parent calibration: {master.id}" in shown
        assert "expected RMSE" in shown and "cross-validated" not in shown
        tables.append(onprobe.load("p.opt").edge.id)
    assert tables[0] != tables[1]


def test_it_says_when_test_rows_are_pairs(cli, files):
    result = cli(*files, "field.csv", "--method", "offset", "-o", "p.opc")
    assert "20 rows that 'set' marks as test are being used as pairs" in result.stderr


def test_it_lists_the_samples_to_measure(cli, files):
    lines = cli("transfer", "master.opc", "--pairs", 5).stdout.split()
    assert lines[0] == "id" and len(set(lines[1:])) == 5


def test_the_grid_scores_what_the_same_settings_give(cli, files):
    options = "--split", "set", "--method", "pds", "--stage", "after", "--window", 11, "--factors", 2
    cli(*files, "field.csv", *options, "--pairs", 20, "--grid", "grid.csv", "-o", "p.opc")
    with open("grid.csv") as file:
        rows = {(r["method"], r["pairs"], r["window"], r["factors"]): r for r in csv.DictReader(file)}
    result, row = onprobe.load("p.opc"), rows["pds", "20", "11", "2"]
    score = result.scores[-1]
    assert [float(row[name]) for name in ("rmse", "r2", "rpd")] == pytest.approx(
        [score.rmse, score.r2, score.rpd]
    )
    assert float(row["theta"]) < float(rows["none", "0", "", ""]["theta"])
    assert float(row["F"]) > float(rows["none", "0", "", ""]["F"])
    assert {("ds", "60", "", ""), ("pds", "15", "51", "10"), ("pds", "3", "3", "1")} <= set(rows)
    kept = result.details["transfer"]
    assert len(kept["grid"]["rmse"]) == len(rows)
    lab, before, after = (kept["spectra"][name] for name in ("lab", "before", "after"))
    assert np.abs(after - lab).max() < np.abs(before - lab).max() / 5


def test_a_bad_command_writes_nothing(cli, files, tmp_path):
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert "is an input" in cli(*files, "field.csv", "-o", "master.opc", status=2).stderr
    assert "--field" in cli("transfer", "master.opc", "-o", "p.opc", status=2).stderr
    assert "both name" in cli(*files, "field.csv", "--grid", "p.opc", "-o", "p.opc", status=2).stderr
    assert "odd" in cli(*files, "field.csv", "--window", 4, "-o", "p.opc", status=2).stderr
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
