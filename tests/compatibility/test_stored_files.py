"""Files that release 0.1.0 wrote still open, and give what they gave then. All their spectra are simulated.

These files and their expected results are NEVER regenerated or edited: they stand for files in users' hands.
If a test here fails, the code is wrong. A new operation, or a new version of a format, adds files of its own.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import onprobe
from engines import on_each_engine, readings
from onprobe.probes.replays import timed_recording
from onprobe.probes.replays.recordings import predict_recording
from onprobe_edge.image import Image
from onprobe_edge.service import read_config
from onprobe_edge.service.memo import recall
from onprobe_edge.service.slots import Slots
from onprobe_shared import opcodes
from services import Bench

HERE = Path(__file__).parent
TABLES, CALIBRATIONS = (sorted(HERE.glob(f"models/*.{kind}")) for kind in ("opt", "opc"))
EXPECTED = json.loads((HERE / "expected.json").read_bytes())


def expected_of(path):
    expected = json.loads(path.with_suffix(".json").read_bytes())
    return expected, np.array(expected["inputs"], dtype=float)


def assert_same(found, expected, tolerances, distances=0.02):
    assert ["|".join(flags) for flags in found.flags] == expected["flags"]
    results = np.array(expected["results"], dtype=float)
    for at, tolerance in enumerate(tolerances):
        np.testing.assert_allclose(found.results[:, at], results[:, at], rtol=1e-8, atol=tolerance)
    for name in ("t2", "q"):
        np.testing.assert_allclose(
            getattr(found, name), np.array(expected[name], dtype=float), rtol=distances
        )


@on_each_engine
@pytest.mark.parametrize("path", TABLES, ids=lambda path: path.stem)
def test_a_table_gives_its_readings(path, engine):
    table, (expected, inputs) = onprobe.load(path), expected_of(path)
    assert (table.edge.id, table.edge.description) == (expected["id"], expected["description"])
    assert_same(readings(table, inputs, engine), expected["table"], expected["tolerances"])


def test_the_tables_use_every_operation():
    images = [Image(path.read_bytes()) for path in TABLES]
    used = {tuple(operation[:2]) for image in images for operation in image.operations()}
    assert {opcodes.NAMES[code] for code, _ in used} == set(opcodes.NAMES)
    for code, modes in ((opcodes.FUNCTION, opcodes.FUNCTIONS), (opcodes.REDUCE, opcodes.REDUCTIONS)):
        assert {modes[mode] for each, mode in used if each == code} == set(modes)


@pytest.mark.parametrize("path", CALIBRATIONS, ids=lambda path: path.stem)
def test_a_calibration_opens_whole_and_compiles(path):
    calibration, (expected, inputs) = onprobe.load(path), expected_of(path)
    assert [target.name for target in calibration.targets] == expected["targets"]
    assert [target.unit for target in calibration.targets] == expected["units"]
    assert list(calibration.spectra.values.shape) == expected["spectra"]
    assert calibration.spectra.values.sum() == pytest.approx(expected["sum"], rel=1e-12)
    assert list(calibration.spectra.properties) == expected["columns"]
    assert (sorted(calibration.details), calibration.serial) == (expected["details"], expected["serial"])
    assert expected["targets"][0] in calibration.summary()
    found = onprobe.Predictions.from_batch("abcde", expected["targets"], calibration.evaluate(inputs))
    assert_same(found, expected["calibration"], [1e-9] * len(found.targets), distances=1e-6)
    assert onprobe.compile(calibration).edge.targets == expected["targets"]


@pytest.mark.parametrize("name", ["transfer", "turbidity", "soil"])
def test_a_report_can_still_read_a_calibrations_details(name, tmp_path):
    onprobe.report(HERE / f"models/{name}.opc", tmp_path / "page.html")
    heading = {"transfer": "The transfer", "turbidity": "Turbidity compensation", "soil": "Errors by soil"}
    assert heading[name] in (tmp_path / "page.html").read_text("utf-8")


def test_a_recipe_trains_the_same_model():
    spectra = onprobe.load(HERE / "models/pls.opc").spectra
    calibration = onprobe.train(spectra, "a", HERE / "recipe.toml")
    assert onprobe.predict(calibration, spectra)["a"] == pytest.approx(EXPECTED["recipe"], rel=1e-7)
    assert onprobe.predict(calibration, spectra.values[:1] + 3).flags == [("saturated",)]


def test_a_recording_keeps_its_frames_and_its_times(caplog):
    path, table = HERE / "recording.opr", HERE / "models/pls.opt"
    assert timed_recording.parse(path.read_bytes(), path).times_s == EXPECTED["times_s"]
    found = predict_recording(onprobe.load(table), path, "lines")
    assert_same(found, EXPECTED["recording"], expected_of(table)[0]["tolerances"])
    assert "cut off" not in caplog.text


@pytest.mark.parametrize(("folder", "lines"), [("probe", "published"), ("soil-log", "published soils")])
def test_a_log_gives_the_lines_that_were_published(cli, folder, lines):
    result = cli("log", HERE / folder)
    assert (result.stdout.splitlines(), result.stderr) == (EXPECTED[lines], "")


def test_a_probe_carries_on_from_its_config_its_state_and_its_log(tmp_path, monkeypatch):
    folder = shutil.copytree(HERE / "probe", tmp_path / "probe")
    slots = Slots(str(folder), str(folder / "table.opt"))
    assert slots.load(slots.previous).id == EXPECTED["previous"]

    probe = Bench(tmp_path, monkeypatch)
    probe.config = read_config(str(folder / "probe.json")) | {"folder": str(folder)}
    probe.restart(str(folder / "table.opt"))
    probe.advance(data=EXPECTED["line"].encode())
    before, now = EXPECTED["published"][-1].split(","), probe.console.take().decode().split()[-1].split(",")
    assert (int(now[0]), now[-1]) == (int(before[0]) + 1, EXPECTED["active"])
    assert float(now[1]) == pytest.approx(float(before[1]), rel=1e-4)
    assert not probe.complaints


def test_a_remembered_number():
    assert recall(str(HERE / "sdi12.opm"), b"0", 0) == ord("7")


def test_a_cycling_probe_keeps_its_marks_its_spectra_its_state_and_its_ids(cli, tmp_path, monkeypatch):
    folder = shutil.copytree(HERE / "cycling-probe", tmp_path / "probe")
    expected = json.loads((folder / "expected.json").read_bytes())
    assert cli("log", folder, "--marks").stdout.splitlines() == expected["marked"]
    np.testing.assert_allclose(onprobe.read_spectra(folder).values, expected["spectra"], rtol=0, atol=1e-4)

    probe = Bench(tmp_path, monkeypatch, clock=expected["next mark"] - 1)
    probe.config = read_config(str(folder / "probe.json")) | {"folder": str(folder)}
    (folder / "slot1.opt").unlink()  # the state knows that the deployed table means the same
    probe.restart(str(folder / "table.opt"))
    for _ in range(3):
        probe.advance(1000, EXPECTED["line"].encode())
    assert [(row["id"], row["flags"]) for row in probe.rows()] == [(expected["next id"], "")]
    assert "runs instead" in probe.service.troubles["table"]
