"""From `deploy` to a board that measures, on MicroPython's unix port with a stand-in for `machine`."""

import ast
import calendar
import json
import re
import shutil
import time

import pytest

import onprobe
from pty_board import pty_board
from replays import table
from runtimes import need
from services import DEVICE, LINE, ROWS, table_for, until

MACHINE = "import stand_in_clocks, stand_in_machine as m; import os; m.source[1] = os.getcwd() + '/recording'"
POWER_ON = f"{MACHINE}\ntry:\n exec(open('main.py').read())\nexcept KeyboardInterrupt:\n pass"


@pytest.fixture
def flash(tmp_path):
    need("micropython")
    (flash := tmp_path / "flash").mkdir()
    for path in DEVICE.glob("stand_in_*.py"):
        shutil.copy(path, flash)
    (flash / "recording").write_bytes(LINE)
    for seed in (0, 1):
        table(seed).save(tmp_path / f"{seed}.opt")
    return flash


def test_deploy_measure_update_and_deploy_again(cli, flash, tmp_path):
    (flash / "main.py").write_text("# the user's own")
    (tmp_path / "key").write_text("a key for this test alone")
    table_for("8").save(tmp_path / "8.opt")
    key, (old, new) = ["--key-file", tmp_path / "key"], (table(seed).edge.id for seed in (0, 1))
    service = ["--instrument", "lines", "--interval-s", 0.3, "--output", "none", "--watchdog-s", 20]
    with pty_board(flash, boot=MACHINE.split(";")[0]) as port:
        deploy = ["deploy", tmp_path / "0.opt", "--port", port, *service]
        assert "UART(5) doesn't exist" in cli(*deploy, "--uart", 5, status=1).stderr
        assert not (flash / "probe.json").exists()
        assert "measures from power-on" in cli(*deploy, "--serial", 7, *key).stdout
    assert (flash / "main.py.old").read_text() == "# the user's own"
    (flash / "clock").unlink()

    with pty_board(flash, boot=POWER_ON, running=True, banner=b"rst:0x1\r\n", deaf_s=2) as port:
        printed = cli("update", tmp_path / "1.opt", "--set-clock", "--port", port, *key).stdout
        assert f"Table: {new} (y), viper engine" in printed
        assert (flash / "clock").exists()
        until(lambda: new in cli("log", flash).stdout)
        lines = cli("log", "--port", port, "--format", "json", *key).stdout.splitlines()
        first, last = json.loads(lines[0]), json.loads(lines[-1])
        assert (first["table"], last["table"]) == (old, new)
        assert last["results"]["y"]["value"] == pytest.approx(table(1).edge.predict(ROWS[0]).value, rel=1e-4)

        assert "this probe is 7" in cli("deploy", tmp_path / "8.opt", "--port", port, status=2).stderr
        assert (flash / "timer").read_text() == "every 1000 ms, 1 feed"
    with pty_board(flash, boot=MACHINE.split(";")[0]) as port:
        onprobe.deploy(table(), port, onprobe.ServiceOptions(interval_s=5))
    with pty_board(flash, boot=POWER_ON, running=True) as port:
        listed = cli("deploy", "--list", "--port", port, *key).stdout
        assert f"Table: {old} (y), viper engine\nPrevious table: none" in listed
        assert "Serial number: 7\nKey: yes" in listed
        assert onprobe.deploy(table(1), port).instrument == "lines"
    assert (flash / "table.opt").read_bytes() == table(1).data


def test_a_board_without_the_service_is_listed_too(cli, flash, tmp_path, monkeypatch):
    monkeypatch.setattr("onprobe.probes.remote.CONNECT_S", 0.5)
    cli("bundle", tmp_path / "0.opt", "-o", tmp_path / "pico", "--board", "pico")
    with pty_board(tmp_path / "pico") as port:
        assert f"Table: {table().edge.id}" in cli("deploy", "--list", "--port", port).stdout


def test_deploy_times_the_start_and_sets_the_clock(cli, flash, tmp_path):
    (driver := tmp_path / "slow.py").write_text(
        "import sys, time\nfrom onprobe_edge.instruments.lines import Driver\n"
        "if sys.implementation.name == 'micropython':\n    time.sleep(1.1)\n"
    )
    with pty_board(flash, boot=MACHINE.split(";")[0]) as port:
        deploy = ["deploy", tmp_path / "0.opt", "--port", port, "--instrument", driver]
        assert "watchdog unfed for" in cli(*deploy, "--watchdog-s", 2, status=1).stderr
        assert not {"main.py", "clock"} & {path.name for path in flash.iterdir()}
        assert float(re.search(r"It starts in (\S+) s", cli(*deploy).stdout)[1]) >= 1.1
    year, month, day, _, hour, minute, second, _ = ast.literal_eval((flash / "clock").read_text())
    assert 0 <= time.time() + 1 - calendar.timegm((year, month, day, hour, minute, second)) < 60


@pytest.mark.parametrize("watchdog_s", [0, 20])
def test_a_watchdog_is_fed_although_the_service_has_not_taken_it_over(cli, flash, tmp_path, watchdog_s):
    with pty_board(flash, boot=MACHINE.split(";")[0]) as port:
        onprobe.deploy(table(), port, onprobe.ServiceOptions(interval_s=5, watchdog_s=watchdog_s))
    assert not (flash / "timer").exists()
    with pty_board(flash, boot=MACHINE.split(";")[0]) as port:
        said = cli("deploy", tmp_path / "1.opt", "--port", port, "--instrument", "lines", "--watchdog-s", 0)
    assert (flash / "timer").exists() == ("will reset the board once" in said.stderr) == bool(watchdog_s)


@pytest.mark.parametrize("case", ["service", "no service", "no room for a service"])
def test_another_runtime_replaces_that_of_a_probe_with_updates(cli, flash, tmp_path, monkeypatch, case):
    with pty_board(flash, boot=MACHINE.split(";")[0]) as port:
        onprobe.deploy(table(), port, onprobe.ServiceOptions(interval_s=0.3, watchdog_s=20))
    with pty_board(flash, boot=POWER_ON, running=True) as port:
        cli("update", tmp_path / "1.opt", "--port", port)
        until(lambda: table(1).edge.id in cli("log", "--port", port).stdout)
    logged = cli("log", flash).stdout
    assert (flash / "slot1.opt").exists()
    (earlier := flash / "onprobe_edge" / "of_an_earlier_release.mpy").touch()
    if case != "service":
        (flash / "main.py").unlink()
    if small := case == "no room for a service":
        monkeypatch.setattr("onprobe.probes.deploying.file_system", lambda board: (95 * 1024, 512))
    with pty_board(flash, boot=MACHINE.split(";")[0]) as port:
        cli("deploy", tmp_path / "0.opt", "--port", port)
    assert not earlier.exists()
    assert not (flash / ("onprobe_edge/service" if small else "slot1.opt")).exists()
    assert cli("log", flash).stdout == logged
