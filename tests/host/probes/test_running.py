"""What a user sees of times, tables, keys and cycles, over pseudo-terminals and pipes."""

import csv
import fcntl
import io
import json
import os
import subprocess
import sys
import threading
import time
from contextlib import closing, contextmanager, suppress

import pytest

import onprobe
import sensors
from onprobe.data.probe_log import read_log
from onprobe.probes import remote
from onprobe_edge.pi import ports
from onprobe_edge.pi import service as pi
from onprobe_edge.service.commands import Commands
from onprobe_shared import link
from replays import as_lines, simulated, table
from services import LINE, Pty, cable, serving, streaming, table_in, until

FRAMES = [as_lines([row]) for row in simulated(150, seed=9).values]


def rows(result):
    return list(csv.DictReader(io.StringIO(result.stdout)))


def count_of(folder):
    return len(read_log(folder)) if list(folder.glob("log/*")) else 0


@contextmanager
def running(*arguments, **streams):
    with subprocess.Popen(
        [sys.executable, "-m", "onprobe", "run", *map(str, arguments)], **streams
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def test_a_blocked_output_delays_nothing_and_its_folder_takes_no_second_service(cli, tmp_path):
    table().save(tmp_path / "t.opt")
    unread, pipe = os.pipe()
    os.write(pipe, bytes(fcntl.fcntl(pipe, fcntl.F_GETPIPE_SZ)))
    run = [tmp_path / "t.opt", "--log", tmp_path, "--port"]
    with closing(Pty()) as line, running(*run, line.path, stdout=pipe, stderr=pipe) as process:
        until(lambda: os.write(line.near, LINE) and (time.sleep(0.3) or count_of(tmp_path)), 120)
        for frame in FRAMES[:60]:  # each would have waited a second for the output
            os.write(line.near, frame)
            time.sleep(0.005)
        stopped = time.time()
        last = table().edge.predict([float(x) for x in FRAMES[59].split(b",")]).value
        until(lambda: read_log(tmp_path)[-1].results[0][0] == pytest.approx(last), 30)
        assert max(each.time for each in read_log(tmp_path)) <= stopped + 1
        with streaming() as other:
            assert "another service is using" in cli("run", *run, other, "--count", 1, status=2).stderr
        process.terminate()
        assert process.wait(30) == 0
    with streaming() as other:
        cli("run", *run, other, "--count", 1)
    os.close(unread)
    os.close(pipe)


def test_a_serial_port_that_nobody_reads_drops_whole_lines_and_never_waits(monkeypatch):
    monkeypatch.setattr(ports, "PARTING_S", 0.05)
    with closing(Pty()) as line, closing(pi.open_port({"name": line.path, "baud": 9600})) as port:
        taken, heard = 0, b""
        for _ in range(300):
            with suppress(BlockingIOError):
                port.write(b"x" * 999 + b"\n")
                taken += 1
            time.sleep(0.0005)
        assert taken < 200
        while len(heard) < 1000 * taken:
            with suppress(BlockingIOError):
                heard += os.read(line.near, 65536)
        assert heard == (b"x" * 999 + b"\n") * taken


def test_run_keeps_its_update_without_the_link_and_outlives_the_file_that_it_was_given(cli, tmp_path):
    old, new, folder = table_in("g/kg", 10), table_in("%"), tmp_path / "probe"
    old.save(path := tmp_path / "soil.opt")
    with streaming() as port, cable() as (ours, theirs):
        run = [path, "--port", port, "--log", folder, "--output", "none"]
        with running(*run, "--link", theirs):
            until(lambda: count_of(folder), 120)
            new.save(path)
            assert "--force" in cli("update", path, "--port", ours, status=1).stderr
            assert (
                "now gives y in %, where it gave y in g/kg"
                in cli("update", path, "--port", ours, "--force").stderr
            )
            for expected in ("g/kg", "%"):
                assert f"now gives y in {expected}" in cli("update", "--rollback", "--port", ours).stderr
        old.save(path)
        assert "came as an update" in cli("run", *run, "--count", 1).stderr
        assert read_log(folder)[-1].table == new.edge.id
        table().save(path)
        assert "no longer count" in cli("run", *run, "--count", 1).stderr


@pytest.mark.parametrize("released", [False, True], ids=["this runtime", "the first release's status"])
def test_a_value_only_table_over_a_full_one_warns(cli, tmp_path, monkeypatch, released):
    if released:
        _as_released(monkeypatch)
    for name, model in {"small": table(1, value_only=True), "full": table(1)}.items():
        model.save(tmp_path / name)
    with streaming() as port, cable() as (ours, theirs), serving(tmp_path, port=port, link=theirs):
        assert "value-only" in cli("update", tmp_path / "small", "--port", ours).stderr
        assert cli("update", tmp_path / "full", "--port", ours).stderr == ""
        assert released or "value-only" in cli("update", "--rollback", "--port", ours).stderr


def _as_released(monkeypatch):
    def status(commands, status=Commands._status):
        found = json.loads(status(commands))
        return json.dumps({key: found[key] for key in found.keys() - {"runtime", "full"}}).encode()

    monkeypatch.setattr(Commands, "_status", status)


def test_update_says_when_a_table_needs_a_newer_runtime(cli, tmp_path, monkeypatch):
    _as_released(monkeypatch)
    onprobe.compile(sensors.imported(sensors.native_cal(), fit="plant")).save(tmp_path / "new.opt")
    model = sensors.nitrate_table()
    with (
        streaming() as port,
        cable() as (ours, theirs),
        serving(tmp_path, model, port=port, link=theirs) as probe,
    ):
        said = cli("update", tmp_path / "new.opt", "--port", ours, "--force", status=1).stderr
        assert "needs a newer runtime" in said
        assert probe.table.id == model.edge.id


def test_the_host_believes_no_reply_that_lacks_its_key(cli, tmp_path, monkeypatch):
    """As from a second probe on the same line, which has another key."""
    monkeypatch.setattr(remote, "CONNECT_S", 0.5)
    (tmp_path / "key").write_text("a key for this test alone")
    done, asked = threading.Event(), []

    def answer(line):
        lines = link.Lines(4096)
        while not done.wait(0.01):
            with suppress(BlockingIOError):
                for frame in (link.decode(b"", each) for each in lines.add(os.read(line.near, 4096))):
                    asked.append(frame.kind)
                    os.write(line.near, link.encode(b"other", link.DONE, 1, frame.token, bytes(8), bytes(8)))

    with closing(Pty()) as line:
        (thread := threading.Thread(target=answer, args=(line,))).start()
        try:
            said = cli("log", "--port", line.path, "--key-file", tmp_path / "key", status=2).stderr
        finally:
            done.set()
            thread.join()
    assert "no service answered" in said
    assert link.READ_LOG in asked


def test_a_bundle_over_a_keyed_bundle_keeps_its_key_and_serial_number(cli, tmp_path):
    table().save(tmp_path / "t.opt")
    (tmp_path / "key").write_text("a key for this test alone")
    bundle, config = ["bundle", tmp_path / "t.opt", "-o", tmp_path / "pi"], tmp_path / "pi" / "probe.json"
    cli(*bundle, "--link", "l", "--key-file", tmp_path / "key", "--serial", 7)
    first = json.loads(config.read_text())
    (tmp_path / "pi" / "main.py").write_text(
        "# Written by onprobe. The settings are in probe.json.\n# An earlier one"
    )
    for options in ([], ["--link", "l"]):
        assert "keeps the key" in cli(*bundle, *options).stderr
        again = json.loads(config.read_text())
        assert (again["key"], again["serial"], config.stat().st_mode & 0o77) == (first["key"], "7", 0)
    config.write_text("{")
    assert "cannot tell whether" in cli(*bundle, "--link", "l", status=2).stderr


def test_a_pi_cycles_through_gpiozero_and_its_log_comes_over_the_link(cli, tmp_path, monkeypatch):
    import gpiozero
    from gpiozero.pins.mock import MockFactory

    monkeypatch.setattr(gpiozero.Device, "pin_factory", factory := MockFactory())
    options = {"cycle_s": 1, "power_pin": 17, "burst": 3, "drop": 1, "log_spectra": True}
    with (
        streaming(b"".join(FRAMES[:7]), 0.05) as port,
        cable() as (ours, theirs),
        serving(tmp_path, port=port, link=theirs, **options) as probe,
    ):
        until(lambda: probe.number >= 2)
        fetched = rows(cli("log", "--port", ours, "--save", tmp_path / "copy"))
        levels = [each.state for each in factory.pin(17).states]
    assert levels[:5] == [False, True, False, True, False]
    assert not factory.pin(17).state
    again = onprobe.predict(table(), tmp_path / "copy")["y"]
    assert again == pytest.approx([float(row["y"]) for row in fetched], abs=1e-4)
    cli("bundle", tmp_path / "table.opt", "-o", tmp_path / "pi", "--cycle-s", 900, "--power-pin", 17)
    assert "python3-gpiozero" in (tmp_path / "pi" / "README.txt").read_text()
    run = ["run", tmp_path / "table.opt", "--port", "absent", "--cycle-s", 9, "--power-pin", 99]
    assert "cannot use pin 99" in cli(*run, status=2).stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--burst", 3], "give --cycle-s too"),
        (["--cycle-s", 60, "--interval-s", 60], "either --cycle-s or --interval-s"),
        (["--cycle-s", 0], "--cycle-s must be"),
        (["--cycle-s", 60, "--warm-up-s", "nan"], "--warm-up-s must be"),
        (["--cycle-s", 60, "--warm-up-s", 58, "--wiper-pin", 3], "take 61 s"),
        (["--cycle-s", 60, "--wipe-s", 5], "needs --wiper-pin"),
        (["--cycle-s", 60, "--power-pin", "3,low"], "15,on=0"),
        (["--cycle-s", 60, "--power-pin", 4, "--uart", "1,tx=4,rx=5"], "cannot share pin 4"),
    ],
)
def test_a_cycle_that_cannot_work_is_refused(cli, tmp_path, options, message):
    table().save(tmp_path / "t.opt")
    bundle = ["bundle", tmp_path / "t.opt", "-o", tmp_path / "b", "--board", "pico"]
    assert message in cli(*bundle, *options, status=2).stderr
    assert not (tmp_path / "b").exists()
