"""A board is claimed only for what it can hold and do."""

import json
import sys

import pytest
import serial

import onprobe
from onprobe.compiler.boards import BOARDS, KB, RUNTIME_FILES, SERVICE_FILES, fitting
from onprobe.probes.board_flash import SERVICE_BLOCKS, Flash
from onprobe.probes.remote import Remote
from onprobe_hil import open_board
from onprobe_hil.modules import runtime_files
from replays import table
from runtimes import need
from simulated import mixtures


@pytest.fixture
def bundled(cli, tmp_path):
    need("micropython")
    table(value_only=True).save(tmp_path / "t.opt")

    def run(board, *options, status=0):
        folder = tmp_path / "bundle"
        said = cli(
            "bundle", tmp_path / "t.opt", "-o", folder, "--board", board, *options, status=status
        ).stderr
        assert folder.exists() == (not status)
        return said, None if status else json.loads((folder / "probe.json").read_text())

    return run


@pytest.mark.parametrize(
    ("board", "options", "status", "cause"),
    [
        ("nrf52840", [], 1, "service cannot run on nrf52840"),
        ("pyboard", ["--uart", "1,tx=4,rx=5"], 2, "fixed pins"),
        ("teensy4", ["--modbus", "2,tx=8,rx=7"], 2, "give --modbus 2, without tx or rx"),
        ("pico", ["--uart", "2"], 2, "no UART 2"),
        ("pico", ["--uart", "1,tx=0,rx=1"], 2, "GP4, GP8"),
        ("pico", ["--mqtt", "mqtt://127.0.0.1"], 2, "needs a network"),
        ("esp32", ["--uart", "1,tx=10,rx=9"], 2, "GPIO 10"),
        ("esp32", ["--uart", "0"], 2, "no UART 0"),
        ("esp32-psram", ["--uart", "2"], 2, "PSRAM"),
        ("pico", ["--log-kb", 2000], 1, "Give a --log-kb of at most"),
        ("pyboard", ["--log-kb", 64], 1, "flash is"),
    ],
)
def test_what_a_board_lacks_is_named(bundled, board, options, status, cause):
    assert cause in bundled(board, *options, status=status)[0]


def test_an_esp32_gets_pins_that_are_not_its_flashs(bundled):
    said, config = bundled("esp32")
    assert (config["port"]["tx"], config["port"]["rx"]) == (4, 5)
    assert "GPIO 4" in said


def test_a_pyboards_bundle_fits_its_flash(bundled, tmp_path):
    said, config = bundled("pyboard")
    stored = sum(-(-path.stat().st_size // 512) * 512 for path in (tmp_path / "bundle").rglob("*.*"))
    assert stored + KB * (config["log"] or {}).get("kb", 0) < 95 * KB
    assert "FAT" in said


def test_a_table_that_the_flash_cannot_hold_is_refused():
    calibration = onprobe.train(mixtures(60, 300), "a", {"model": {"components": 20}})
    data = onprobe.compile(calibration).data
    assert 9 * KB < len(data) < 30 * KB
    assert "pyboard" not in fitting(data)
    with pytest.raises(onprobe.CheckFailed, match="KB of flash"):
        onprobe.compile(calibration, board="pyboard")


def test_the_compilers_sizes_of_the_runtime_are_enough():
    need("micropython")
    flash, files = Flash(BOARDS["pyboard"].files, 512, ""), runtime_files("armv7emsp", ulab=True)
    service = onprobe.ServiceOptions(log_kb=0).config(table(), on_board=True)
    assert flash.taken_by(flash.runtime_for(files, table().data, {})) <= RUNTIME_FILES
    assert (
        flash.taken_by(flash.runtime_for(files, table().data, service)) + 512 * SERVICE_BLOCKS
        <= SERVICE_FILES
    )


def test_the_least_runtime_holds_all_that_its_service_imports():
    need("micropython")
    config = onprobe.ServiceOptions(log_kb=8).config(table(), on_board=True) | {"output": None, "link": None}
    with open_board("micropython", heap_kb=256) as board:
        whole = runtime_files(board.facts.architecture, ulab=False)
        dropped = whole.keys() - Flash(95 * KB, 512, "").runtime_for(whole, table().data, config).keys()
        board.install({"table.opt": table().data, "probe.json": json.dumps(config).encode()})
        board.run(f"import os\nfor name in {sorted(dropped)}: os.remove(name)")
        board.run(
            "from onprobe_edge import instruments, service\nimport io, onprobe_edge\n"
            "instruments.open_instrument('lines', io.BytesIO(), onprobe_edge.load('table.opt'))\n"
            "[service.part_module(name) for name in ('steady', 'tables', 'log', 'spent_ids')]"
        )
    assert "onprobe_edge/instruments/suna.mpy" in dropped


def test_from_windows_the_link_never_holds_rts_without_dtr(monkeypatch):
    states = []

    class Port(serial.Serial):
        def open(self):
            self.is_open = True
            self._update_rts_state()

        def _update_rts_state(self):
            states.append((self.dtr, self.rts))

        _update_dtr_state = _update_rts_state
        close = _reconfigure_port = lambda *_: None

    monkeypatch.setattr(serial, "Serial", Port)
    monkeypatch.setattr(sys, "platform", "win32")
    Remote("COM3").close()
    assert states == [(False, False), (True, False), (True, True), (True, False), (False, False)]
