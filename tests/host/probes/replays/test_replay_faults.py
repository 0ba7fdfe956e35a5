"""Replay with faults, at a pace, and with JUnit output."""

import itertools
from binascii import crc32
from functools import partial
from xml.etree import ElementTree

import numpy as np
import pytest

import onprobe
from onprobe.probes.drivers import load_driver
from onprobe.probes.replays import timed_recording
from onprobe.probes.replays.junit import junit_xml
from onprobe.probes.replays.verdict import Verdict
from onprobe_hil import RUNTIMES, Faults, open_board
from onprobe_hil.faults import DAMAGES, KINDS
from onprobe_hil.instruments import obp_message, suna_ascii, suna_binary
from onprobe_hil.protocols import PROTOCOLS
from onprobe_hil.stand_in import Recording
from pty_board import pty_board
from replays import as_lines, calibration, counts_table, simulated, table
from runtimes import need

SPECTRA = simulated(200, seed=3)
LINES = as_lines(SPECTRA.values, "\r\n").splitlines(keepends=True)
STREAMS = {"suna1056.log": 144, "suna0366.bin": 7, "isus0260.dat": 42}

# A line of numbers, a star, and their CRC-32.
CHECKED_DRIVER = """
from binascii import crc32

from onprobe_edge.instruments import Instrument
from onprobe_shared.flags import BAD_FRAME


class Driver(Instrument):
    checksum_bits = 32

    def decode(self, frame):
        text, _, total = ((yield from self.line(4000)) or b"").partition(b"*")
        if total != b"%d" % crc32(text):
            return BAD_FRAME
        try:
            for channel, field in enumerate(text.split(b",")):
                frame.spectrum[channel] = float(field)
        except (ValueError, IndexError):
            return BAD_FRAME
        return 0
"""

# Passes every frame as sound.
CARELESS = """
from onprobe_edge.instruments.{} import Driver

def decode(self, frame, careful=Driver.decode):
    yield from careful(self, frame)
    return 0

Driver.decode = decode
"""


def simulated_recording(instrument, md5=True):
    if instrument == "lines":
        return table(), b"".join(LINES)
    model, counts = counts_table(256 if instrument == "suna" else 1024)
    if instrument == "suna":
        return model, b"".join((suna_ascii, suna_binary)[n % 2](row, 0, 1) for n, row in enumerate(counts))
    replies = [
        obp_message(0x180100, b"\2"),
        *(obp_message(0x180101, np.float32(c).tobytes()) for c in (400, 1)),
    ]
    return model, b"".join(
        replies + [obp_message(0x101100, row.astype("<u2").tobytes(), md5=md5) for row in counts]
    )


@pytest.fixture(scope="module")
def board():
    with open_board("numpy") as opened:
        yield opened


@pytest.fixture
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table().save("t.opt")
    (tmp_path / "r.txt").write_bytes(b"".join(LINES[:28]))
    return tmp_path


def with_own_driver(folder, board, source, kinds=tuple(DAMAGES)):
    (folder / "mine.py").write_text(source)
    data = b"".join(b"%s*%d\n" % (line.strip(), crc32(line.strip())) for line in LINES)
    return onprobe.hil(
        table(), data, instrument=str(folder / "mine.py"), board=board, faults=Faults(kinds)
    ).verdict


@pytest.mark.parametrize("runtime", [*RUNTIMES, "port"])
def test_every_board_comes_through_every_fault(cli, files, runtime):
    need("micropython" if runtime == "port" else runtime)
    run = partial(cli, "hil", "t.opt", "r.txt", "--faults", "all", "--seed", 4)
    if runtime == "port":
        with pty_board(files) as port:
            result = run("--port", port)
    else:
        result = run("--runtime", runtime)
    assert result.stderr.startswith("PASS")
    assert "7 of 28 frames (seed 4): " + ", ".join(f"1 {kind}" for kind in sorted(KINDS)) in result.stderr
    assert "bad_frame" in result.stdout


def test_a_stall_loses_nothing_and_an_unplugging_only_its_frame(board):
    def values(kind):
        found = onprobe.hil(table(), b"".join(LINES[:6]), board=board, faults=Faults(kind, 0.5)).predictions
        return found["y"][np.isfinite(found["y"])]

    clean = onprobe.predict(table(), SPECTRA)["y"][:6]
    assert values("stall") == pytest.approx(clean, abs=1e-4)
    whole = [not sent.fault for sent in Faults("unplug", 0.5).strike(LINES[:6])]
    assert values("unplug") == pytest.approx(clean[whole], abs=1e-4)


def test_what_no_checksum_lets_through_is_counted(board):
    faults = Faults("noise,drop,double", rate=1, seed=1)
    found, verdict = onprobe.hil(table(value_only=True), b"".join(LINES), board=board, faults=faults)
    clean = onprobe.predict(table(value_only=True), SPECTRA)
    rows = np.array(found.ids, int) - 1
    errors = abs(found["y"] - clean["y"][rows])
    unflagged = [set(flags) <= set(clean.flags[row]) for flags, row in zip(found.flags, rows, strict=True)]
    wrong = errors[unflagged & (errors > 0.01 * calibration().targets[0].rmse)]
    assert verdict.passed, verdict
    assert verdict.values >= verdict.damage.let_through > verdict.damage.silent == len(wrong) > 0
    assert verdict.damage.largest_error == pytest.approx(wrong.max(), rel=1e-3)
    assert f"Wrong and unflagged among them: {len(wrong)}, by up to" in str(verdict)


def test_a_driver_is_held_to_the_checksum_that_it_declares(tmp_path, board):
    sound = with_own_driver(tmp_path, board, CHECKED_DRIVER)
    assert sound.passed, sound
    assert "None was let through" in str(sound)
    careless = with_own_driver(
        tmp_path, board, CHECKED_DRIVER.replace('total != b"%d" % crc32(text)', "False")
    )
    assert not careless.disagreements
    assert "too many for a checksum of 32 bits" in careless.problems[0]


def test_a_driver_that_does_not_recover_fails(tmp_path, board):
    sulking = CHECKED_DRIVER.replace(
        "crc32(text):\n", "crc32(text) or hasattr(self, 'hurt'):\n            self.hurt = True\n"
    )
    verdict = with_own_driver(tmp_path, board, sulking)
    assert "was sent whole, and did not arrive" in verdict.checks["untouched frames arrive"][0]
    assert not verdict.passed


def test_a_driver_that_raises_on_damage_fails_with_its_traceback(tmp_path, board):
    brittle = CHECKED_DRIVER.replace('total != b"%d" % crc32(text)', "int(total) != crc32(text)")
    with pytest.raises(onprobe.CheckFailed, match=r"(?s)damaged frame \(seed 0\).*mine\.py.*ValueError"):
        with_own_driver(tmp_path, board, brittle)


def test_the_protocols_judge_frames_without_the_drivers():
    text = b"SATSLF0001" + b",12" * 284 + b","
    line = text + b"%d\r\n" % (-sum(text) % 256)
    binary = b"SATSLB0001" + bytes(621)
    binary += bytes([-sum(binary) % 256])
    suna, lines = PROTOCOLS["suna"].looks_whole, PROTOCOLS["lines"].looks_whole
    assert suna(line, 0) and suna(line[:50] + line, 0) and suna(binary, 0)
    assert suna(line.replace(b"12", b"21", 1), 0)
    assert not (suna(line.replace(b"12", b"13", 1), 0) or suna(binary[:-2] + b"\1" + binary[-1:], 0))
    assert lines(b"x\n1,-2.5e3,\r\n", 2)
    assert not any(lines(data, 2) for data in (b"1,2,3\n", b"1,2..5\n", b"1,\xff2\n"))


def suna_table(shared_data, name):
    return onprobe.compile(onprobe.import_cal(shared_data / "streams" / f"{name[:8]}_cal.csv"))


@pytest.mark.parametrize("name", STREAMS)
def test_measured_nitrate_recordings_come_through_faults(shared_data, name):
    need("micropython")
    verdict = onprobe.hil(
        suna_table(shared_data, name), shared_data / "streams" / name, instrument="suna", faults=Faults()
    ).verdict
    assert verdict.passed, verdict
    assert (verdict.damage.clean_values, verdict.damage.silent, verdict.damage.lost_with) == (
        STREAMS[name],
        0,
        0,
    )
    assert verdict.values < STREAMS[name]


@pytest.mark.parametrize("instrument", ["lines", "suna", "obp"])
def test_a_driver_that_overlooks_detectable_damage_fails(monkeypatch, instrument):
    model, data = simulated_recording(instrument)
    driver = load_driver(instrument)
    monkeypatch.setattr(driver, "decode", driver.decode)  # to be put back
    exec(CARELESS.format(instrument), {})
    with open_board("numpy") as board:
        board.run(CARELESS.format(instrument))
        verdict = onprobe.hil(model, data, instrument=instrument, board=board, faults=Faults("drop,noise"))[1]
    assert "that the protocol can detect" in verdict.damage.undetected[0]


@pytest.mark.parametrize("instrument", ["suna", "obp"])
def test_frames_with_a_checksum_come_through_every_fault(instrument):
    need("micropython")
    model, data = simulated_recording(instrument)
    verdict = onprobe.hil(model, data, instrument=instrument, faults=Faults()).verdict
    assert verdict.passed, verdict
    assert (verdict.damage.clean_values, verdict.damage.let_through) == (30, 0)
    assert 30 > verdict.values >= 24 - verdict.damage.lost_with


def test_noise_that_follows_a_short_frame_is_not_blamed_on_the_driver(board):
    model, data = simulated_recording("obp", md5=False)
    verdict = onprobe.hil(model, data, instrument="obp", board=board, faults=Faults("drop,noise", 1)).verdict
    assert verdict.passed, verdict
    assert verdict.damage.let_through > 0


def test_a_board_that_misses_what_the_host_sees_fails():
    with open_board("numpy") as board:
        board.run(CARELESS.format("lines"))
        verdict = onprobe.hil(table(), b"".join(LINES), board=board, faults=Faults("noise")).verdict
    assert "the host sees its damage" in verdict.damage.undetected[0]


def test_a_driver_may_write_to_an_unplugged_line_on_ulab():
    need("ulab")
    model, data = simulated_recording("obp")
    verdict = onprobe.hil(model, data, instrument="obp", runtime="ulab", faults=Faults("unplug", 0.1)).verdict
    assert (verdict.passed, verdict.values) == (True, 27)


@pytest.mark.parametrize(("speed", "step_s"), [("recorded", 40), (8, 5), ("0.5", 80)])
def test_frames_are_sent_at_the_recorded_pace(board, monkeypatch, speed, step_s):
    """The clock moves five seconds at each read, and only then."""
    ticks, now, sent = itertools.count(0, 5), [0], []

    class Watched(Recording):
        def __init__(self, wire, clock):
            super().__init__(wire, clock=lambda: now[0])

        def read(self, most):
            now[0] = next(ticks)
            if data := super().read(most):
                sent.append((now[0], data))
            return data

    monkeypatch.setattr("onprobe.probes.replays.replay.Recording", Watched)
    blocks = [(0, b""), *((33 + 40 * n, LINES[n]) for n in range(3))]
    content = timed_recording.header({"instrument": "lines"}) + b"".join(
        timed_recording.block(*b) for b in blocks
    )
    assert onprobe.hil(table(), content, board=board, speed=speed).verdict.values == 3
    assert sent == [(n * step_s, LINES[n]) for n in range(3)]


def test_a_drivers_settings_reach_the_board(cli, files):
    need("micropython")
    (files / "r.txt").write_bytes(as_lines(SPECTRA.values[:3] + 7))
    (files / "dark.txt").write_text("7")
    result = cli("hil", "t.opt", "r.txt", "--set", "dark=dark.txt", "--set", "full_scale=99")
    found = [float(line.split(",")[1]) for line in result.stdout.splitlines()[1:]]
    assert found == pytest.approx(onprobe.predict(table(), SPECTRA)["y"][:3], abs=1e-4)


@pytest.mark.parametrize(
    ("options", "message"),
    [("--speed recorded", "holds no timing"), ("--speed 0", "above 0"), ("--speed brisk", "not 'brisk'"),
     ("--faults fire", "choose from noise"), ("--faults all --fault-rate 20", "at most 1"),
     ("--seed 3", "need --faults"), ("--junit r.txt", "is an input"), ("--set dark", "NAME=VALUE"),
     ("--set scans=3", "no setting scans"), ("--set hue=3", "no setting 'hue'")],
)  # fmt: skip
def test_bad_requests_are_refused(cli, files, options, message):
    assert message in cli("hil", "t.opt", "r.txt", *options.split(), status=2).stderr


def test_junit_tells_a_pass_a_failure_and_an_error(cli, files):
    def suite(*options, status):
        cli("hil", "t.opt", "r.txt", "--runtime", "numpy", "--junit", "out.xml", *options, status=status)
        found = ElementTree.parse("out.xml").find("testsuite")
        return found, [int(found.get(total)) for total in ("tests", "failures", "errors")]

    passed, totals = suite("--faults", "cut", "--seed", 9, status=0)
    assert totals == [3, 0, 0]
    facts = {fact.get("name"): fact.get("value") for fact in passed.iter("property")}
    assert (facts["seed"], facts["board"].endswith("(virtual board)")) == ("9", True)
    calibration(1).save("other.opc")
    failed, totals = suite("--calibration", "other.opc", status=1)
    assert totals == [1, 1, 0]
    assert "on the board" in failed.find("*/failure").get("message")
    assert suite("--instrument", "prism", status=2)[1] == [1, 0, 1]


def test_junit_keeps_any_text_as_text():
    text = '</a>]]>&"µ\x00\x1b\udc80'
    for outcome in (Verdict(text, text, 1, 1, 0, 0.0, [text]), ValueError(text)):
        case = ElementTree.fromstring(junit_xml(text, outcome, 0)).find("*/testcase")
        assert case.get("classname") == case[0].get("message") == '</a>]]>&"µ\\x00\\x1b\\udc80'
