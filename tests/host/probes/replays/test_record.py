import logging
import os
import select
import signal
import threading
import tty
from contextlib import contextmanager, suppress
from types import SimpleNamespace

import pytest

import onprobe
from onprobe import InputError
from onprobe.probes.replays import recorder, timed_recording
from onprobe.probes.replays.recordings import predict_recording
from onprobe_hil import Faults
from onprobe_hil.instruments import Sts, suna_binary
from replays import as_lines, counts_table, simulated, table

SPECTRA = simulated(6, seed=3)
LINES = as_lines(SPECTRA.values, "\r\n").splitlines(keepends=True)
VALUES = onprobe.predict(table(), SPECTRA)["y"]

POLLED_DRIVER = """
from onprobe_edge.instruments.lines import Driver as Lines


class Driver(Lines):
    def decode(self, frame):
        self.write(b"S")
        return (yield from super().decode(frame))
"""


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table().save("t.opt")
    return tmp_path


@pytest.fixture
def instrument(monkeypatch):
    """Gives the port of an instrument. `act(line)` starts once the recorder listens; `early` comes before."""
    listening, original = threading.Event(), recorder.Tap.starts_quiet

    @contextmanager
    def plugged_in(act, early=b""):
        near, far = os.openpty()
        tty.setraw(far)
        line = open(near, "r+b", buffering=0)  # noqa: SIM115

        def starts_quiet(tap):
            line.write(early)
            select.select([far], [], [], 5 if early else 0)
            quiet = original(tap)
            listening.set()
            return quiet

        def run():
            with suppress(OSError, ValueError):
                listening.wait(30) and act(line)

        monkeypatch.setattr(recorder.Tap, "starts_quiet", starts_quiet)
        threading.Thread(target=run, daemon=True).start()
        try:
            yield os.ttyname(far)
        finally:
            os.close(far)
            line.close()

    return plugged_in


def stored(path="r.opr"):
    with open(path, "rb") as file:
        return timed_recording.parse(file.read(), path)


def once_stored(data, action):
    while stored().data != data:
        threading.Event().wait(0.01)
    action()


def content(blocks, instrument="lines"):
    return timed_recording.header({"instrument": instrument}) + b"".join(
        timed_recording.block(*each) for each in blocks
    )


def test_it_stops_after_exactly_so_many_frames_and_both_readers_take_the_file(cli, instrument):
    with instrument(lambda line: line.write(b"".join(LINES))) as port:
        result = cli("record", "--port", f"{port},baud=9600", "-o", "r.opr", "--frames", 4)
    assert "holds 4 whole frames:" in result.stderr
    assert stored().data.rstrip() == b"".join(LINES[:4]).rstrip()
    for command in (
        ["predict", "--instrument", "lines"],
        ["hil", "--runtime", "numpy", "--speed", "recorded"],
    ):
        rows = cli(*command, "t.opt", "r.opr").stdout.splitlines()[1:]
        assert [float(row.split(",")[1]) for row in rows] == pytest.approx(VALUES[:4], abs=1e-4)


def test_a_first_line_that_may_have_lost_a_digit_gives_no_value(cli, instrument):
    with instrument(lambda line: line.write(LINES[1]), early=LINES[0][2:]) as port:
        assert "and 1 damaged" in cli("record", "--port", port, "-o", "r.opr", "--frames", 1).stderr
    found = predict_recording("t.opt", "r.opr")
    assert found.flags[0] == ("bad_frame",)
    assert found["y"][1] == pytest.approx(VALUES[1], abs=1e-4)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM"])
def test_a_signal_stops_it_and_loses_not_even_half_a_frame(cli, instrument, name):
    sent, number = LINES[0] + b"\xff\x00" + LINES[1][:99], getattr(signal, name)
    before = signal.getsignal(number)

    def act(line):
        line.write(sent)
        once_stored(sent, lambda: signal.raise_signal(number))

    with instrument(act) as port:
        cli("record", "--port", port, "-o", "r.opr")
    assert stored().data == sent
    assert signal.getsignal(number) is before


def test_unplugging_keeps_what_came_and_fails_the_request(cli, instrument):
    with instrument(lambda line: (line.write(LINES[0]), once_stored(LINES[0], line.close))) as port:
        assert "port has gone" in cli("record", "--port", port, "-o", "r.opr", "--frames", 9, status=1).stderr
    assert stored().data == LINES[0]


def test_a_silent_port_ends_with_the_duration_and_leaves_no_file(cli, instrument, files):
    with instrument(lambda line: None) as port:
        assert (
            "nothing came" in cli("record", "--port", port, "-o", "r.opr", "--duration", 0.1, status=1).stderr
        )
    assert not (files / "r.opr").exists()


def test_a_driver_commands_its_instrument_and_only_the_answers_are_kept(cli, instrument, files):
    (files / "polled.py").write_text(POLLED_DRIVER)
    arguments = ["record", "--instrument", "polled.py", "-o", "r.opr", "--frames", 3]
    with instrument(lambda line: [line.read(1) == b"S" and line.write(each) for each in LINES]) as port:
        assert "give --table" in cli(*arguments, "--port", port, status=2).stderr
        cli(*arguments, "--port", port, "--table", "t.opt")
    assert stored().data.rstrip() == b"".join(LINES[:3]).rstrip()
    assert "give it as --instrument" in cli("hil", "t.opt", "r.opr", status=2).stderr


@pytest.mark.parametrize("settings", [[], ["--set", "exposure_ms=20"]])
def test_an_ocean_unit_is_recorded_without_a_table_and_replayed_with_faults(cli, instrument, settings):
    model, counts = counts_table(1024)
    rows = iter(counts)
    unit = Sts(lambda exposure_ms: next(rows), [400, 1])

    def act(line):
        while True:
            unit.write(line.read(64))
            line.write(unit.read(1 << 16) or b"")

    with instrument(act) as port:
        cli("record", "--instrument", "obp", "--port", port, "-o", "r.opr", "--frames", 8, *settings)
    stale = bool(settings)
    due = onprobe.predict(model, counts[stale : 8 + stale])["y"]
    assert predict_recording(model, "r.opr", "obp")["y"] == pytest.approx(due, abs=1e-5)
    verdict = onprobe.hil(model, "r.opr", runtime="numpy", faults=Faults("unplug")).verdict
    assert verdict.passed, verdict
    assert verdict.values == 6


def test_a_suna_needs_no_table_and_its_dark_frames_are_kept_but_not_counted(cli, instrument):
    frames = [suna_binary(row, 0, 7, light=n != 1) for n, row in enumerate(counts_table(256)[1][:5])]
    with instrument(lambda line: line.write(b"".join(frames))) as port:
        cli("record", "--instrument", "suna", "--port", port, "-o", "r.opr", "--frames", 3)
    assert stored().data == b"".join(frames[:4])


def test_bytes_are_stamped_when_they_come(files):
    now, line = SimpleNamespace(s=100.0), SimpleNamespace(write=None, in_waiting=2, read=lambda count: b"ab")
    tap = recorder.Tap(line, exact=False, clock=lambda: now.s)
    with open("r.opr", "wb") as file, tap.writing_to(file):
        file.write(timed_recording.header({"instrument": "suna"}))
        for now.s in (100.25, 127.0, 90100.000001):
            tap.readinto(bytearray(8))
    assert (stored().ends, stored().times_s) == ([2, 4, 6], [0.25, 27.0, 90000.000001])


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
def test_a_full_disk_is_named(cli, instrument):
    with instrument(lambda line: None) as port:
        assert "No space left" in cli("record", "--port", port, "-o", "/dev/full", status=2).stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [("-o t.opt", "exists"), ("-o r.opr", "cannot open the port absent"), ("-o no/r.opr", "no folder"),
     ("-o r.opr --frames 0", "1 or more"), ("-o r.opr --duration nan", "above 0"),
     ("-o r.opr --instrument prism", "choose from"), ("-o r.opr --instrument seabreeze", "no serial line")],
)  # fmt: skip
def test_bad_requests_are_refused_and_touch_no_file(cli, files, options, message):
    assert message in cli("record", "--port", "absent", *options.split(), status=2).stderr
    assert {path.name: path.read_bytes() for path in files.iterdir()} == {"t.opt": table().data}


def test_the_layout_is_as_documented():
    assert content([(1.5, b"ab")], "x").hex() == (
        "894f505245430a01" "0000000000000000" "1300" + b'{"instrument": "x"}'.hex() + "0e40decd"
        "60e3160000000000" "0200" "6162" "770cb3b2"
    )  # fmt: skip


@pytest.mark.parametrize("padding", [b"", bytes(512)])
def test_a_recording_cut_off_anywhere_gives_all_its_whole_blocks(padding, caplog):
    caplog.set_level(logging.WARNING, "onprobe")
    blocks = [(0, b""), (1, b"first\n"), (2, b"second\n")]
    whole, lengths = content(blocks), [len(content(blocks[:count])) for count in range(4)]
    for length in range(lengths[0], len(whole) + 1):
        kept = [data for (_, data), end in zip(blocks, lengths[1:], strict=True) if end <= length]
        caplog.clear()
        assert timed_recording.parse(whole[:length] + padding, "r").data == b"".join(kept)
        assert ("cut off" in caplog.text) == bool(padding or length not in lengths)
    for length in range(len(timed_recording.MAGIC), lengths[0]):
        with pytest.raises(InputError, match="header"):
            timed_recording.parse(whole[:length], "r")


def test_damage_never_splices_or_alters_the_bytes():
    whole, refused = content([(0, b""), (1, b"first\n"), (2, b"second\n"), (3, b"third\n")]), 0
    for at in range(len(timed_recording.MAGIC), len(whole)):
        try:
            data = timed_recording.parse(whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :], "r").data
        except InputError:
            refused += 1
        else:
            assert data in (b"", b"first\n", b"first\nsecond\n")
    assert refused > 60
    with pytest.raises(InputError, match="version 2"):
        timed_recording.parse(timed_recording.MAGIC + b"\2", "r")
