import csv
import io
import struct
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import onprobe
from onprobe.probes.replays.recordings import read_frames
from onprobe.probes.replays.verdict import judge
from onprobe_hil import RUNTIMES
from pty_board import pty_board
from replays import AXIS, as_lines, calibration, simulated, table
from runtimes import need

SPECTRA = simulated(20, seed=3)
LINES = as_lines(SPECTRA.values).splitlines(keepends=True)
DAMAGED = b"".join(
    [LINES[0][40:], LINES[1], b"\xff\x03\x04 reset\r\n", LINES[2][:-1] + b",\r\n", LINES[3][:-3]]
)

# Asks for each frame, and gets a line with the count of floats that follow it.
OWN_DRIVER = """
from struct import unpack_from

from onprobe_edge.instruments import Instrument
from onprobe_shared.flags import BAD_FRAME


class Driver(Instrument):
    def decode(self, frame):
        if (yield from self.line(8)) != b"SCAN":
            return BAD_FRAME
        self.stream.write(b"ACK")
        payload = bytearray(4 * len(frame.spectrum))
        yield from self.exactly(payload)
        for channel in range(len(frame.spectrum)):
            frame.spectrum[channel] = unpack_from("<f", payload, 4 * channel)[0]
        return 0
"""


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table().save("t.opt")
    calibration().save("t.opc")
    return tmp_path


@pytest.fixture(params=[*RUNTIMES, "port"])
def where(request, tmp_path):
    need("micropython" if request.param == "port" else request.param)
    if request.param == "port":
        with pty_board(tmp_path) as port:
            yield ["--port", port]
    else:
        yield ["--runtime", request.param]


def rows(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


def values(result):
    return [float(row["y"]) for row in rows(result) if row["y"]]


def expected(which=slice(None)):
    return pytest.approx(
        onprobe.predict(calibration(), SPECTRA)["y"][which], abs=0.01 * calibration().targets[0].rmse
    )


def test_a_damaged_recording_reads_the_same_on_every_board(cli, files, where):
    (files / "r.txt").write_bytes(DAMAGED)
    result = cli("hil", "t.opt", "r.txt", "--calibration", "t.opc", *where)
    assert [row["flags"] == "bad_frame" for row in rows(result)] == [True, False, True, False, True]
    assert values(result) == expected([1, 2])
    assert "PASS on " + ("CPython" if "numpy" in where else "MicroPython") in result.stderr


def test_a_driver_is_one_short_file(cli, files, where):
    (files / "mine.py").write_text(OWN_DRIVER)
    frames = [b"SCAN\n" + struct.pack("<60f", *row) for row in SPECTRA.values[:3]]
    (files / "r.bin").write_bytes(b"a long banner\n" + b"".join(frames) + frames[0][:99])
    result = cli("hil", "t.opt", "r.bin", "--instrument", "mine.py", *where)
    assert len(rows(result)) == 5
    assert values(result) == expected(slice(3))


@pytest.mark.parametrize("heading", ["id", None])
@pytest.mark.parametrize("order", [1, -1])
def test_a_tidy_table_keeps_its_ids(cli, files, heading, order):
    lines = as_lines(np.vstack([AXIS, SPECTRA.values])[:, ::order]).decode().splitlines()
    if heading:
        lines = [f"{name},{line}" for name, line in zip([heading, *SPECTRA.ids], lines, strict=True)]
    (files / "s.csv").write_text("\n".join(lines))
    result = cli("hil", "t.opt", "s.csv", "--runtime", "numpy")
    assert values(result) == expected()
    assert not heading or tuple(row["id"] for row in rows(result)) == SPECTRA.ids


def test_a_tidy_table_on_another_axis_is_not_taken_for_frames(cli, files):
    header = "id," + ",".join(map(str, AXIS[1:])) + "\n"
    (files / "s.csv").write_bytes(header.encode() + b"".join(LINES))
    assert "wrong axis" in cli("hil", "t.opt", "s.csv", status=2).stderr


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("model", ["t.opt", "t.opc"])
def test_predict_reads_a_recording_however_it_was_saved(cli, files, model, encoding):
    (files / "r.txt").write_bytes(b"".join(LINES).decode().rstrip().encode(encoding))
    assert values(cli("predict", model, "r.txt", "--instrument", "lines")) == expected()


def test_predict_flags_damaged_frames(cli, files):
    (files / "r.txt").write_bytes(DAMAGED)
    result = cli("predict", "t.opc", "r.txt", "--instrument", "lines")
    assert [row["flags"] for row in rows(result) if not row["y"]] == ["bad_frame"] * 3


def test_a_recording_without_a_usable_frame_is_no_pass(cli, files):
    (files / "wide.txt").write_bytes(as_lines(np.repeat(SPECTRA.values, 2, axis=1)))
    (files / "flat.txt").write_bytes(as_lines(np.full((3, 60), 0.1)))
    (files / "empty.txt").write_bytes(b"\n")
    assert "120 fields, and the model expects 60" in cli("hil", "t.opt", "wide.txt", status=1).stderr
    assert "120 fields" in cli("predict", "t.opt", "wide.txt", "--instrument", "lines", status=2).stderr
    assert "nothing was tested" in cli("hil", "t.opt", "flat.txt", status=1).stderr
    assert "no frame" in cli("hil", "t.opt", "empty.txt", status=2).stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [(["--instrument", "prism"], "choose from"), (["--port", "absent"], "cannot open the port absent"),
     (["--port", "absent", "--runtime", "numpy"], "not both"), (["--calibration", "t.opt"], "compiled table")],
)  # fmt: skip
def test_bad_requests_are_refused(cli, files, options, message):
    need("micropython")
    (files / "r.txt").write_bytes(LINES[0])
    result = cli("hil", "t.opt", "r.txt", *options, status=2)
    assert message in result.stderr
    assert not result.stdout


def test_another_calibration_fails(cli, files):
    calibration(1).save("other.opc")
    (files / "r.txt").write_bytes(b"".join(LINES))
    result = cli("hil", "t.opt", "r.txt", "--calibration", "other.opc", "--runtime", "numpy", status=1)
    assert "FAIL" in result.stderr
    assert "not the one that this table was compiled from" in result.stderr
    assert len(rows(result)) == len(LINES)


def test_a_value_only_table_agrees_with_its_calibration():
    odd = replace(SPECTRA, values=SPECTRA.values + 0.05 * np.sin(AXIS))
    assert "q" in onprobe.predict(calibration(), odd).flags[0]
    predictions, verdict = onprobe.hil(table(value_only=True), odd, calibration=calibration())
    assert verdict.passed
    assert predictions.ids == SPECTRA.ids


def test_the_verdict_notices_each_kind_of_difference():
    sent, due = read_frames(table(), SPECTRA, "lines"), onprobe.predict(table(), SPECTRA)
    due = replace(due, flags=[()] * len(due))
    budget, limit = 0.01 * calibration().targets[0].rmse, calibration().limits["q"]

    def passes(reference=due, **changes):
        return judge(table(), sent, replace(reference, **changes), reference, "a board", "the host").passed

    assert passes(results=due.results + 0.9 * budget)
    assert not passes(results=due.results + 1.1 * budget)
    assert not passes(results=due.results + np.array([0, 2 * budget, 0]))
    assert not passes(results=np.where(np.arange(20)[:, None, None] == 7, np.nan, due.results))
    assert not passes(t2=due.t2 * 1.05)
    for name in ("range", "scale", "t2"):
        assert not passes(flags=[(name,), *due.flags[1:]])
    assert passes(replace(due, q=np.full(20, 0.999 * limit)), flags=[("q",)] * 20)
    assert not passes(replace(due, q=np.full(20, 0.9 * limit)), flags=[("q",)] * 20)
    target = calibration().targets[0]
    at_edge = due.results - due.results[:, :, :1] + target.highest + target.half_width
    assert passes(replace(due, results=at_edge), flags=[("range",)] * 20)
    fewer = onprobe.predict(table(), SPECTRA.rows(range(19)))
    for found, frames in ((fewer, due), (due, fewer)):
        assert "readings for" in judge(table(), sent, found, frames, "a board", "the host").problems[0]


@pytest.mark.parametrize("runtime", ["micropython", "ulab"])
def test_measured_soil_spectra_replay_within_the_budget(shared_data, runtime):
    need(runtime)
    spectra = onprobe.read_spectra(shared_data / "tables" / "nirsoil.csv").rows(range(0, 825, 4))
    recipe = {"steps": [{"op": "snv"}], "model": {"kind": "pls", "components": 8}}
    fitted = onprobe.train(spectra, "Ciso", recipe)
    verdict = onprobe.hil(onprobe.compile(fitted), spectra, runtime=runtime, calibration=fitted).verdict
    assert verdict.passed, verdict
    assert verdict.values == len(spectra)


def test_spectra_of_the_wrong_quantity_are_flagged_on_both_sides():
    need("micropython")
    recipe = {"steps": [], "model": {"kind": "pls", "components": 3}}
    linear = onprobe.compile(onprobe.train(simulated(), "y", recipe))
    predictions, verdict = onprobe.hil(linear, replace(SPECTRA, values=SPECTRA.values * 30000))
    assert all("scale" in flags for flags in predictions.flags)
    assert verdict.passed, verdict


def test_extras_follow_the_channels_of_a_line():
    edge = SimpleNamespace(channels=2, extras=["dark"], axis=lambda: [400, 402])
    table = SimpleNamespace(edge=edge, axis=np.array(edge.axis()), extras=edge.extras)
    frames = read_frames(table, b"1,2,3\n1,2\n", "lines")
    assert frames.inputs[0].tolist() == [1, 2, 3]
    assert frames.flags.astype(bool).tolist() == [False, True]
