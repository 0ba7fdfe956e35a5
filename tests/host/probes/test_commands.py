"""run, update, log and bundle, as a user gives them, over pseudo-terminals."""

import csv
import io
import json
import math
import os
import random
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import closing
from functools import partial

import pytest
from pymodbus.client import ModbusSerialClient

import sensors
from onprobe.probes import remote
from onprobe_hil.instruments import suna_ascii
from onprobe_shared import link
from replays import as_lines, table
from services import LINE, ROWS, Pty, cable, serving, streaming, table_for, table_named, until

VALUE = table().edge.predict(ROWS[0]).value
ONLY_NUMPY_AND_PYSERIAL = """
import runpy, sys
class Blocker:
    def find_spec(self, name, path, target=None):
        top = name.partition(".")[0]
        if top not in {*sys.stdlib_module_names, "numpy", "serial", "onprobe_edge", "onprobe_shared"}:
            raise ModuleNotFoundError(name, name=name)
sys.meta_path.insert(0, Blocker())
sys.argv.pop(0)
try:
    runpy.run_path(sys.argv[0], run_name="__main__")
finally:
    print(sys.modules["onprobe_edge"].__file__, sys.modules["onprobe_shared"].__file__, file=sys.stderr)
"""


@pytest.fixture
def opt(tmp_path):
    for seed in (0, 1):
        table(seed).save(tmp_path / f"{seed}.opt")
    return tmp_path / "0.opt"


def rows(text):
    return list(csv.DictReader(io.StringIO(text)))


def test_run_needs_only_a_port_and_writes_no_file(cli, opt, monkeypatch):
    monkeypatch.chdir(opt.parent)
    with streaming() as port:
        found = rows(cli("run", opt, "--instrument", "lines", "--port", port, "--count", 4).stdout)
    assert [float(row["y"]) for row in found[1:]] == pytest.approx([VALUE] * 3, rel=1e-6)
    assert sorted(os.listdir()) == ["0.opt", "1.opt"]


def test_run_prints_as_it_goes_and_ends_with_its_reader(opt):
    with streaming(every_s=0.1) as port:
        command = [sys.executable, "-m", "onprobe", "run", opt, "--port", port]
        with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
            try:
                assert [process.stdout.readline()[:2] for _ in range(3)] == [b"id", b"1,", b"2,"]
                process.stdout.close()
                assert process.wait(30) == 0
            finally:
                process.kill()


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_ends_run_cleanly_even_as_a_scripts_background_job(opt, stop):
    with streaming(every_s=0.1) as port:
        command = [sys.executable, "-m", "onprobe", "run", opt, "--port", port]
        ignoring = partial(signal.signal, signal.SIGINT, signal.SIG_IGN)
        with subprocess.Popen(command, stdout=subprocess.PIPE, preexec_fn=ignoring) as process:
            try:
                process.stdout.readline()
                process.send_signal(stop)
                assert process.wait(30) == 0
            finally:
                process.kill()


def test_a_sensors_table_knows_its_instrument(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    sensors.nitrate_table().save("t.opt")
    frame = suna_ascii(sensors.counts(20), sensors.DARK, sensors.SERIAL, 20)
    line = as_lines([[*sensors.counts(20), sensors.DARK]])
    for data in (frame, frame.decode().encode("utf-16"), line):
        (tmp_path / "recording").write_bytes(data)
        (row,) = rows(cli("hil", "t.opt", "recording", "--runtime", "numpy").stdout)
        assert float(row["nitrate"]) == pytest.approx(20, abs=0.1)
    with streaming(frame) as port:
        assert rows(cli("run", "t.opt", "--port", port, "--count", 2).stdout)[-1]["flags"] == ""
    for given, instrument, baud in (([], "suna", 57600), (["--instrument", "lines"], "lines", 115200)):
        assert f"instrument {instrument}" in cli("bundle", "t.opt", "-o", "pi", *given).stderr
        config = json.loads((tmp_path / "pi" / "probe.json").read_text())
        assert (config["instrument"], config["port"]["baud"]) == (instrument, baud)
    monkeypatch.setattr(
        "onprobe.probes.deploying.deploy",
        lambda table, port, service: service.config(table, True)["instrument"],
    )
    assert cli("deploy", "t.opt", "--port", "board", "--uart", 1).stdout == "suna\n"


def test_a_board_that_logs_every_frame_is_warned_of_wear(cli, opt, tmp_path):
    bundle = ["bundle", opt, "-o", tmp_path / "pico", "--board", "pico"]
    assert "wear out" in cli(*bundle).stderr
    assert "wear out" not in cli(*bundle, "--interval-s", 60).stderr + cli(*bundle, "--log-kb", 0).stderr


def test_run_keeps_a_log_that_the_host_reads(cli, opt, tmp_path):
    with streaming() as port:
        command = ["run", opt, "--port", port, "--count", 3, "--log", tmp_path / "p", "--format", "json"]
        printed = cli(*command).stdout + cli(*command).stdout
    assert cli("log", tmp_path / "p", "--format", "json").stdout == printed
    assert [row["id"] for row in rows(cli("log", tmp_path / "p", "--since", 5).stdout)] == ["5", "6"]
    beyond = cli("log", tmp_path / "p", "--since", 7)
    assert (beyond.stdout, beyond.stderr) == ("", "The log holds no reading from 7 on.\n")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "cannot start: could not open port"),
        (["--instrument", "sunna"], "no instrument 'sunna'"),
        (["--set", "colour=red"], "no setting 'colour'"),
        (["--set", "scans"], "NAME=VALUE"),
        (["--modbus", "m,adress=2"], "did you mean 'address'"),
        (["--modbus", "m,address=248"], "from 1 to 247"),
        (["--modbus", "absent"], "cannot share"),
        (["--link", "l"], "give --log FOLDER"),
        (["--silent-s", "nan"], "--silent-s must be"),
        (["--link", "l", "--key-file", "short"], "at least 16 characters"),
    ],
)
def test_bad_options_are_named(cli, opt, monkeypatch, options, message):
    monkeypatch.chdir(opt.parent)
    (opt.parent / "short").write_text("secret")
    assert message in cli("run", opt, "--port", "absent", *options, status=2).stderr


def test_a_modbus_client_never_takes_a_doubtful_or_an_old_value_for_good(tmp_path):
    with closing(Pty()) as instrument, cable() as (ours, theirs):
        options = {"port": instrument.path, "modbus": f"{theirs},address=9", "silent_s": 30}
        with (
            serving(tmp_path, **options) as probe,
            ModbusSerialClient(ours, baudrate=9600, timeout=2) as client,
        ):

            def read(function=client.read_holding_registers):
                words = function(0, count=24, device_id=9).registers
                integers = client.convert_from_registers(words[4:12], client.DATATYPE.UINT32)
                return words[1], integers, client.convert_from_registers(words[12:], client.DATATYPE.FLOAT32)

            def send(line):
                number = probe.number
                os.write(instrument.near, line)
                until(lambda: probe.number > number)

            until(lambda: probe.connected)
            status, _, floats = read()
            assert status == 3 and all(map(math.isnan, floats))
            send(LINE)
            status, integers, floats = read(client.read_input_registers)
            good = table().edge.predict(ROWS[0])
            assert (status, integers[:3]) == (0, [0, 1, int(table().edge.id, 16)])
            assert floats == pytest.approx([good.t2, good.q, good.value, good.value, good.low, good.high])
            for start, count in ((16, 1), (17, 2), (17, 1), (24, 2)):
                assert client.read_holding_registers(start, count=count, device_id=9).exception_code == 2
            assert client.write_register(1, 1, device_id=9).exception_code == 1
            assert client.write_registers(1, [1, 2, 3], device_id=9).exception_code == 1
            send(as_lines([ROWS[0] + 0.2 * (ROWS[0] == ROWS[0][30])]))
            status, _, floats = read()
            assert status == 1 and math.isnan(floats[2]) and math.isfinite(floats[3])
            send(LINE)
            probe.now_ms += 30_000
            status, integers, floats = read()
            assert (status, integers[0]) == (2, 1 << 10) and all(map(math.isnan, floats))


def test_update_rollback_list_and_log_with_a_key(cli, opt, tmp_path):
    (tmp_path / "key").write_text("a key for this test alone\n")
    (tmp_path / "same").write_text("a key for this test alone\r\n", "utf-16")
    (tmp_path / "wrong").write_text("another key, just as long")
    table_for("7").save(tmp_path / "7.opt")
    key, (old, new) = ["--key-file", tmp_path / "same"], (table(seed).edge.id for seed in (0, 1))
    with (
        streaming(every_s=0.05) as port,
        cable() as (ours, theirs),
        serving(tmp_path, port=port, link=theirs, key_file=tmp_path / "key", log_kb=16) as probe,
    ):
        until(lambda: probe.number > 50)
        update = ["update", tmp_path / "1.opt", "--port", ours]
        assert "give it with --key-file" in cli(*update, status=1).stderr
        assert "not that key" in cli(*update, "--key-file", tmp_path / "wrong", status=1).stderr
        assert "no previous" in cli("update", "--rollback", "--port", ours, *key, status=1).stderr
        assert "serial number 7" in cli("update", tmp_path / "7.opt", "--port", ours, *key, status=1).stderr
        for _ in range(2):
            assert f"Table: {new} (y), numpy engine\nPrevious table: {old}" in cli(*update, *key).stdout
        until(lambda: probe.latest)
        cli("update", "--rollback", "--port", ours, *key)
        assert f"Table: {old}" in cli("deploy", "--list", "--port", ours, *key).stdout
        fetched = cli("log", "--port", ours, *key).stdout
        later = cli("log", "--port", ours, "--since", 48, *key).stdout
    assert cli("log", tmp_path).stdout.startswith(fetched)
    assert {row["table"] for row in rows(fetched)} == {old, new}
    assert rows(later)[:3] == rows(fetched)[47:50]


def test_an_update_crosses_a_bad_line_and_a_restart(cli, opt, tmp_path, monkeypatch):
    monkeypatch.setattr(remote, "ATTEMPT_S", 0.05)
    chance, passed, lost = random.Random(0), [], []

    def spoil(data):
        passed.append(data)
        if len(passed) == 14:  # all that a restart does to the link
            part = probe.parts[-1]
            part._challenge, part._counter, part.commands._update = b"", 0, None
        if chance.random() < 0.25:
            lost.append(data)
            return chance.choice([b"", data[:9] + b"!" + data[10:], data[:20], data[1:]])
        return data * chance.choice([1, 2])

    with (
        streaming() as port,
        cable(spoil) as (ours, theirs),
        serving(tmp_path, port=port, link=theirs) as probe,
    ):
        cli("update", tmp_path / "1.opt", "--port", ours)
        assert probe.table.id == table(1).edge.id
    assert len(lost) > 5


def test_a_board_that_resets_at_open_is_waited_for_and_old_replies_do_not_count(cli, tmp_path):
    stale = b"rst:0x1\r\n" + link.encode(b"", link.DONE, 1, bytes(8), bytes(8), b'{"table": "stale"}')
    first = []

    def starting(data):
        first.append(time.monotonic())
        return data if first[-1] > first[0] + 2 else b""

    with (
        streaming() as port,
        cable(starting) as (ours, theirs),
        serving(tmp_path, port=port, link=theirs) as probe,
    ):
        until(lambda: probe.number)
        first.append(time.monotonic())
        stream = until(lambda: probe.parts[-1].stream)
        timers = [threading.Timer(delay, stream.write, [stale]) for delay in (2.05, 2.2)]
        for timer in timers:
            timer.start()
        assert f"Table: {table().edge.id}" in cli("deploy", "--list", "--port", ours).stdout
        for timer in timers:
            timer.join()


def test_a_port_without_a_service_is_given_up(cli, opt, monkeypatch):
    monkeypatch.setattr(remote, "CONNECT_S", 0.3)
    with streaming() as port:
        assert "no service answered" in cli("update", opt, "--port", port, status=2).stderr


def test_the_pi_bundle_runs_on_numpy_and_pyserial_alone(cli, tmp_path, monkeypatch):
    name = "y'\"\nExecStart=%h $(reboot)"
    table_named(name).save(tmp_path / "t.opt")
    cli("bundle", tmp_path / "t.opt", "-o", tmp_path / "made")
    folder = shutil.move(tmp_path / "made", tmp_path / "on the pi")
    assert not any("reboot" in (folder / each).read_text() for each in ("main.py", "onprobe.service"))
    monkeypatch.chdir(tmp_path)
    with streaming() as port, socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind("notify")
        systemd.settimeout(5)
        done = subprocess.run(
            [sys.executable, "-c", ONLY_NUMPY_AND_PYSERIAL, folder / "main.py", "--port", port, "--count", "3"],
            env=os.environ | {"NOTIFY_SOCKET": "../notify"}, capture_output=True, text=True, timeout=60,
        )  # fmt: skip
        assert done.returncode == 0, done.stderr
        assert systemd.recv(64) == b"WATCHDOG=1"
    assert done.stderr.count(str(folder)) == 2
    assert float(rows(done.stdout)[2][name]) == pytest.approx(table_named(name).edge.predict(ROWS[0]).value)
    cli("bundle", tmp_path / "t.opt", "-o", folder, "--serial", name[:3])
    assert cli("log", folder).stdout == done.stdout


def test_a_bundle_carries_what_its_settings_name_and_overwrites_nothing_else(cli, opt, tmp_path):
    (tmp_path / "dark.txt").write_text("0.01\r\n" * 60, "utf-16")
    (tmp_path / "mine.py").write_text("from onprobe_edge.instruments.lines import Driver\n")
    options = [
        "--instrument",
        tmp_path / "mine.py",
        "--set",
        "full_scale=9",
        "--set",
        f"dark={tmp_path / 'dark.txt'}",
    ]
    cli("bundle", opt, "-o", tmp_path / "pico", "--board", "pico", "--uart", "0,tx=0,rx=1", *options)
    config = json.loads((tmp_path / "pico" / "probe.json").read_text())
    assert config["settings"] == {"full_scale": "9", "dark": ",".join(["0.01"] * 60)}
    assert config["port"] == {"name": 0, "baud": 115200, "tx": 0, "rx": 1}
    assert [path.name for path in (tmp_path / "pico").rglob("*.py")] == ["main.py"]
    assert (tmp_path / "pico" / "onprobe_driver.mpy").exists()
    assert "something other than a bundle" in cli("bundle", opt, "-o", tmp_path, status=2).stderr
    assert "will not fit" in cli("bundle", opt, "-o", tmp_path / "no", "--board", "samd21", status=1).stderr
    assert not (tmp_path / "no").exists()
