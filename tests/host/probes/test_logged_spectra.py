"""Spectra in a probe's log, and the commands that take them."""

import csv
import io
import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import onprobe
import sensors
from onprobe.data.probe_log import read_log
from onprobe.probes.log_capacity import capacity
from onprobe_hil.instruments import suna_ascii
from replays import RECIPE, as_lines, simulated, table
from services import Bench

NOON = 1_800_014_400
FRESH = simulated(30, seed=7)
STORED = Path(__file__).parents[2] / "compatibility"


def logged(folder, monkeypatch, rows, model=None, **options):
    probe = Bench(folder, monkeypatch, model, clock=NOON, log_spectra=True, silent_s=1000, **options)
    for row in rows:
        probe.advance(900_000, row if isinstance(row, bytes) else ",".join(map(str, row)).encode() + b"\n")
    return probe


def rows(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


def test_every_command_that_takes_spectra_takes_a_log(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (probe := Path("probe")).mkdir()
    published = logged(probe, monkeypatch, [*FRESH.values, b"E1\n"]).rows()[:30]
    Path("lab.csv").write_text("id,y\n" + "".join(f"{n},{y}\n" for n, y in enumerate(FRESH.numbers("y"), 1)))
    Path("r.toml").write_text('[[steps]]\nop = "snv"\n[model]\nkind = "pls"\ncomponents = 3\n')
    for source in (probe, probe / "log", probe / "log" / "0000000001.opl"):
        found = rows(cli("predict", probe / "table.opt", source))
        assert [row["id"] for row in found] == [row["id"] for row in published]
        assert [float(row["y"]) for row in found] == pytest.approx(
            [float(r["y"]) for r in published], abs=1e-4
        )
        assert len(rows(cli("hil", probe / "table.opt", source, "--runtime", "numpy"))) == 30
    assert [row["time"] for row in rows(cli("convert", probe))] == [row["time"] for row in published]
    assert len(rows(cli("preprocess", probe, "--recipe", "r.toml"))) == 30
    assert len(rows(cli("select", probe, "--method", "kennard-stone", "--k", 5))) == 5
    cli("train", probe, "--references", "lab.csv", "--target", "y", "--recipe", "r.toml", "-o", "y.opc")
    cli("transfer", "y.opc", "--lab", probe, "--field", probe, "--method", "pds", "-o", "z.opc")


@pytest.mark.parametrize(("noise", "width"), [(0.05, 2), (3e-6, 3)])
def test_a_spectrum_takes_the_fewest_bytes_that_keep_a_tenth_of_the_budget(
    tmp_path, monkeypatch, noise, width
):
    """The less noise a calibration has, the more it shows of any rounding."""
    chance = np.random.default_rng(0)
    axis = 400 + np.arange(50) ** 1.1
    amounts = chance.uniform(0.5, 1.5, (80, 2))
    values = amounts @ np.array([np.sin(axis / 9) ** 2, axis / 400]) + chance.normal(0, noise, (80, 50))
    spectra = onprobe.Spectra(values, axis, None, {"y": amounts[:, 0]}, quantity="absorbance", axis_unit="nm")
    fitted = onprobe.train(spectra.rows(range(60)), "y", {"model": {"kind": "pls", "components": 2}})
    model = onprobe.compile(fitted, budget=0.01 if width == 2 else 0.5)
    logged(tmp_path, monkeypatch, values[60:], model)
    found, read = read_log(tmp_path), onprobe.read_spectra(tmp_path)
    assert (read.quantity, read.axis_unit) == ("absorbance", "nm")
    assert read.axis == pytest.approx(axis, rel=1e-7)
    again = [model.edge.predict(row).value for row in read.values]
    exact = [model.edge.predict(row).value for row in values[60:].astype(np.float32)]
    assert again == pytest.approx(exact, abs=0.001 * fitted.targets[0].rmse)
    widths = [(len(each.packed) - 13) // 50 for each in found]
    assert np.median(widths) == 2 if width == 2 else min(widths) > 2


def test_counts_and_extras_are_exact_and_odd_spectra_keep_their_flags(tmp_path, monkeypatch):
    counts = [sensors.counts(20), np.full(256, 65535), np.r_[sensors.counts(5)[:-1], 0]]
    frames = [suna_ascii(each, sensors.DARK, sensors.SERIAL) for each in counts]
    probe = logged(tmp_path, monkeypatch, frames, sensors.nitrate_table())
    read = onprobe.read_spectra(tmp_path)
    assert (read.values == counts).all()
    assert read.numbers("dark").tolist() == [sensors.DARK] * 3
    assert ["|".join(each) for each in onprobe.predict(sensors.nitrate_table(), read).flags] == probe.flags()


def test_missing_and_wild_channels_do_not_spoil_the_others(tmp_path, monkeypatch):
    recipe = {"steps": [{"op": "range", "start": 410, "stop": 518}], "model": RECIPE["model"]}
    model, values = onprobe.compile(onprobe.train(simulated(), "y", recipe)), FRESH.values[:4].copy()
    values[:, 0] = np.nan, np.inf, 1e7, 3e38
    published = logged(tmp_path, monkeypatch, values, model).rows()
    read = onprobe.read_spectra(tmp_path)
    assert read.values[:, 5:] == pytest.approx(values[:, 5:], abs=1e-4)
    assert onprobe.predict(model, read)["y"] == pytest.approx(
        [float(row["y"]) for row in published], abs=1e-4
    )


def test_what_only_the_probe_could_see_stays_with_the_spectrum(cli, tmp_path, monkeypatch):
    logged(tmp_path, monkeypatch, FRESH.values[[0] * 6])
    (tmp_path / "tidy.csv").write_text(cli("convert", tmp_path).stdout)
    for source in (tmp_path, tmp_path / "tidy.csv"):
        assert onprobe.predict(table(), source).flags == [()] * 4 + [("stuck",)] * 2


def test_means_that_the_probe_took_are_not_averaged_again(tmp_path, monkeypatch):
    recipe = {"steps": [{"op": "average", "scans": 2}], "model": RECIPE["model"]}
    model = onprobe.compile(onprobe.train(simulated().rows(np.arange(60).repeat(2)), "y", recipe))
    published = logged(tmp_path, monkeypatch, FRESH.values[:6], model).rows()
    assert onprobe.predict(model, tmp_path)["y"] == pytest.approx(
        [float(row["y"]) for row in published], abs=1e-4
    )


def test_a_released_log_goes_on_with_spectra_and_opens_whole(cli, tmp_path, monkeypatch):
    shutil.copytree(STORED / "probe" / "log", tmp_path / "log")
    before = cli("log", tmp_path).stdout
    assert "--log-spectra" in cli("convert", tmp_path, status=2).stderr
    probe = logged(tmp_path, monkeypatch, FRESH.values[:3])
    assert cli("log", tmp_path).stdout == before + probe.console.sent.decode()
    result = cli("convert", tmp_path)
    assert [row["id"] for row in rows(result)] == [row["id"] for row in probe.rows()]
    assert "logged without their spectra" in result.stderr


def test_damage_anywhere_never_gives_a_reading_another_spectrum(tmp_path, monkeypatch, caplog):
    logged(tmp_path, monkeypatch, FRESH.values[:3])
    (path,) = (tmp_path / "log").iterdir()
    whole = path.read_bytes()
    for at in range(8, len(whole), 3):
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :])
        found = read_log(path)
        assert len(found) >= 2
        for each in (each for each in found if each.channels):
            assert each.spectrum == pytest.approx(FRESH.values[each.id - 1], abs=1e-4)


def test_a_full_heap_costs_the_spectrum_and_not_the_reading(tmp_path, monkeypatch):
    probe = logged(tmp_path, monkeypatch, [])
    with monkeypatch.context() as full:
        full.setattr("onprobe_edge.service.spectra.frexp", lambda x: bytearray(1 << 62))
        probe.advance(data=as_lines(FRESH.values[:1]))
    probe.advance(data=as_lines(FRESH.values[1:2]))
    assert [(each.id, each.spectrum is None) for each in read_log(tmp_path)] == [(1, True), (2, False)]
    assert "no room" in probe.complaints[0]


@pytest.mark.parametrize("spectra", [[], ["--log-spectra"]], ids=["readings", "spectra"])
def test_bundle_says_how_many_days_the_log_holds(cli, tmp_path, monkeypatch, spectra):
    table().save(tmp_path / "t.opt")
    said = cli(
        "bundle", tmp_path / "t.opt", "-o", tmp_path / "b", "--log-kb", 8, "--cycle-s", 21600, *spectra
    )
    count, days = map(float, re.search(r"([\d]+) readings.*: ([\d.]+) days", said.stderr).groups())
    assert days == pytest.approx(count / 4, rel=0.05)
    probe, held = Bench(tmp_path, monkeypatch, log_kb=8, log_spectra=bool(spectra)), []
    for row in simulated(int(1.4 * count) + 20, seed=3).values:
        probe.advance(data=as_lines([row]))
        if not (tmp_path / "log" / "0000000001.opl").exists():
            held.append(len(read_log(tmp_path)))
    assert 0.98 * count <= min(held) <= 1.3 * count


def test_a_log_that_holds_less_than_a_day_is_given_in_hours():
    said = capacity(table(), {"log": {"kb": 256}})
    assert "1.4 hours if the instrument sends one frame a second" in said


def test_a_log_too_small_for_one_spectrum_is_refused(cli, tmp_path):
    sensors.nitrate_table().save(tmp_path / "t.opt")
    bundle = ["bundle", tmp_path / "t.opt", "-o", tmp_path / "b", "--log-spectra", "--log-kb"]
    assert "--log-kb of at least" in cli(*bundle, 8, status=2).stderr
    assert "needs a log" in cli(*bundle, 0, status=2).stderr


def test_measured_spectra_come_back_within_a_tenth_of_the_budget(shared_data, tmp_path, monkeypatch):
    spectra = onprobe.read_spectra(next(shared_data.rglob("stream_uv.csv")))
    fitted = onprobe.train(spectra.rows(range(300)), "nitrate", {"model": {"kind": "pls", "components": 4}})
    later = replace(spectra.rows(range(300, 400)), properties={})
    logged(tmp_path, monkeypatch, later.values, onprobe.compile(fitted))
    again = onprobe.predict(fitted, tmp_path)["nitrate"]
    assert again == pytest.approx(
        onprobe.predict(fitted, later)["nitrate"], abs=0.001 * fitted.targets[0].rmse
    )
    assert sum(path.stat().st_size for path in (tmp_path / "log").iterdir()) < 100 * (
        2.1 * len(later.axis) + 70
    )
