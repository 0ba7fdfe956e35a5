import csv
import json

import numpy as np
import pytest

from onprobe import select

VALUES = np.random.default_rng(2).uniform(size=(30, 6)).round(4)


@pytest.fixture
def table(tmp_path):
    path = tmp_path / "soils.csv"
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["id", "site", "carbon", "empty", *range(500, 506)])
        for row, values in enumerate(VALUES):
            name = {0: "=cmd()", 1: "pit 1, top"}.get(row, f"s{row}")
            writer.writerow([name, f"site{row // 3}", row if row in (4, 8, 20) else "", "", *values])
    return path


def chosen(result, name="calibration"):
    header, *rows = csv.reader(result.stdout.splitlines())
    assert header == ["id", "set"]
    return [sample for sample, role in rows if role == name]


def test_selections_match_prospectr(cli, shared_data):
    cases = json.loads((shared_data / "expected/prospectr.json").read_text())["selections"]
    assert cases
    for case in cases:
        flags = [f"--{name}={value}" for name, value in case["settings"].items()]
        result = cli("select", shared_data / "tables/nirsoil.csv", *flags)
        assert sorted(chosen(result)) == sorted(case["selected"]), case["call"]


def test_duplex_prints_both_sets_of_whole_groups(cli, table):
    result = cli("select", table, "--method", "duplex", "--k", 6, "--group", "site")
    assert len(chosen(result)) == len(chosen(result, "validation")) == 6
    assert "6 of 30 samples chosen for calibration; 6 for validation" in result.stderr


def test_start_takes_ids_lists_and_a_column(cli, table):
    starts = ["--start", "pit 1, top", "--start", "=cmd(), s7", "--start-from", "carbon"]
    ids = chosen(cli("select", table, "--k", 8, *starts))
    assert ids[:6] == ["pit 1, top", "'=cmd()", "s7", "s4", "s8", "s20"]
    assert len(ids) == 8


def test_stratified_says_how_many_samples_have_no_target(cli, table):
    result = cli("select", table, "--method", "stratified", "--k", 3, "--target", "carbon")
    assert sorted(chosen(result)) == ["s20", "s4", "s8"]
    assert "27 left out with no target" in result.stderr


def test_leverage_curves_are_written(cli, table, tmp_path):
    result = cli("select", table, "--method", "puchwein", "--pcs", 2, "--leverage", tmp_path / "curves.csv")
    written = np.genfromtxt(tmp_path / "curves.csv", delimiter=",", names=True)
    curves = select(VALUES, "puchwein", pcs=2).details["leverage"]
    assert written.dtype.names == tuple(curves)
    assert written["observed"] == pytest.approx(curves["observed"])
    assert len(chosen(result)) == written["selected"][written["difference"].argmax()]


def test_leverage_never_replaces_the_spectra(cli, table):
    before = table.read_bytes()
    assert "overwrite" in cli("select", table, "--method", "puchwein", "--leverage", table, status=2).stderr
    assert table.read_bytes() == before


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--method shenk-west --k 5", "does not use k"),
        ("--k 5 --leverage curves.csv", "does not use --leverage"),
        ("--k 5 --start s77", "no sample 's77'"),
        ("--k 5 --start-from empty", "no sample has a value of empty"),
        ("--k 31", "from 2 to 30"),
    ],
)
def test_bad_requests_print_no_rows(cli, table, flags, message):
    result = cli("select", table, *flags.split(), status=2)
    assert message in result.stderr
    assert result.stdout == ""
