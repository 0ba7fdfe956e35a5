"""The emulator itself. All but the first tests need the firmware that ONPROBE_PICO_FIRMWARE names."""

import json
import struct
import subprocess
from pathlib import Path

import pytest
import serial

import onprobe
from onprobe.probes.bundling import bundle
from onprobe_hil import BoardError, Faults, Unavailable, VirtualPico, available, open_board
from onprobe_hil.npm import RP2040JS
from onprobe_hil.pico import flash
from onprobe_hil.pico.virtual_pico import EMULATOR
from replays import as_lines, simulated, table
from runtimes import need
from services import until


def uf2(text=flash.BOARD_NAME, blocks=1):
    return flash.UF2_MAGIC + struct.pack("<6I476s4x", 0x2000, flash.FLASH_ADDRESS, 256, 0, blocks, 0, text)


def test_translated_instructions_do_what_rp2040js_does():
    need("ulab")  # for Node.js and npm
    script = Path(__file__).with_name("compare_processors.mjs")
    printed = subprocess.check_output(["node", script, EMULATOR.parent, RP2040JS.installed()], timeout=300)
    compared, differences = json.loads(printed)
    assert compared > 10_000
    assert differences == []


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "cannot read"),
        (b"\x7fELF", "not a .uf2"),
        (uf2(blocks=2), "cut short"),
        (uf2(b"Pico W"), "first Pico"),
    ],
    ids=["absent", "other format", "cut short", "other board"],
)
def test_unusable_firmware_is_refused_with_the_remedy(content, cause, tmp_path, monkeypatch):
    monkeypatch.setenv(flash.VARIABLE, str(tmp_path / "x.uf2"))
    if content:
        (tmp_path / "x.uf2").write_bytes(content)
    with pytest.raises(Unavailable, match=f"{cause}.*micropython.org/download"):
        VirtualPico()


def test_without_firmware_the_command_says_where_to_get_it(cli, monkeypatch):
    monkeypatch.delenv(flash.VARIABLE, raising=False)
    assert not available("pico")
    assert flash.VARIABLE in cli("pico", status=2).stderr


def test_files_that_do_not_fit_the_flash_are_refused():
    volume = flash.with_files(b"\xff" * flash.FILES_BYTES, {"a/b/c": b"1" * 9000})
    assert flash.files_in(volume) == {"a/b/c": b"1" * 9000}
    with pytest.raises(OSError, match="flash full"):
        flash.with_files(volume, {"large": bytes(flash.FILES_BYTES)})


def started(program, **files):
    need("pico")
    return VirtualPico({"main.py": b"import machine, time\n" + program.encode(), **files})


def test_a_uart_takes_its_time_and_is_deaf_during_an_erase():
    program = """
uart = machine.UART(1, 9600, rxbuf=1000)
time.sleep(0.5)
with open("file", "wb") as file:
    file.write(bytes(3 * 4096))
time.sleep(0.5)
uart.write(b"%03d" % uart.any())
"""
    with started(program) as pico:
        pico.send(1, bytes(600), at_s=0.3, baud=9600)
        pico.run(1.5)
        used, times_s = pico.usage(), [event.time_s for event in pico.events if event.kind == "uart"]
        assert times_s[2] - times_s[1] == pytest.approx(10 / 9600, rel=0.01)
        assert used.overruns == 600 - int(pico.take(1))
        assert used.overruns == pytest.approx(used.erasures * (0.045 * 960 - 32), abs=4 * used.erasures)
        assert used.erasures >= 3
        assert used.stalled_s < used.busy_s < 0.4


def test_the_watchdog_resets_and_a_cut_leaves_the_old_file():
    program = """
print(machine.reset_cause(), open("file").read(3))
if machine.reset_cause() == machine.WDT_RESET:
    with open("file", "w") as file:
        file.write("new" * 3000)
machine.WDT(timeout=300)
"""
    with started(program, file=b"old") as pico:
        pico.run(1, until=["reset"])
        assert pico.usage().unfed_s == pytest.approx(0.3)
        while not pico.usage().stalled_s:
            pico.run(0.02)
        pico.cut_power()
        assert [event[2:] for event in pico.events if event.kind == "reset"] == [
            ("watchdog", False),
            ("power", True),
        ]
        assert pico.files()["file"] == b"old"


def test_an_unaligned_access_stops_the_processor():
    need("pico")
    with open_board("pico") as board, pytest.raises(BoardError, match="unaligned"):
        board.run("@micropython.viper\ndef f(at: int) -> int:\n return ptr32(at)[0]\nf(0x20000001)")


def test_the_console_is_a_port_that_goes_away_at_a_reset():
    with started("") as pico, pico.ports() as ports:
        until(lambda: pico.time_s > 0.1)
        with serial.Serial(ports.console, timeout=30) as console:
            console.write(b"6 * 7\r")
            assert console.read_until(b"42").endswith(b"42")
            pico.cut_power()
            with pytest.raises(OSError):
                console.read(10_000)
        until(Path(ports.console).exists)


def test_a_replay_says_that_it_was_emulated_and_what_it_took():
    need("pico")
    verdict = onprobe.hil(table(), simulated(4), runtime="pico").verdict
    assert (verdict.passed, verdict.values) == (True, 4)
    assert "emulator" in verdict.board
    assert "Emulated time: " in str(verdict)
    assert "KB free" in str(verdict)


def test_faults_reach_the_driver_through_the_uart():
    need("pico")
    verdict = onprobe.hil(
        table(), simulated(16), runtime="pico", faults=Faults("stall,unplug,drop", 0.4)
    ).verdict
    assert verdict.passed, verdict
    assert 0 < verdict.flagged < verdict.values


def test_deploy_update_and_log_work_on_it_unchanged(cli, tmp_path):
    need("pico")
    for seed in (0, 1):
        table(seed).save(tmp_path / f"{seed}.opt")
    with VirtualPico() as pico, pico.ports() as ports:
        said = cli("deploy", tmp_path / "0.opt", "--port", ports.console, "--instrument", "lines").stdout
        assert "It starts in " in said
        assert "Clock: 20" in cli("update", tmp_path / "1.opt", "--port", ports.console).stdout
        Path(ports.uart1).write_bytes(as_lines(simulated(1).values))
        until(lambda: any(name.startswith("log/") for name in pico.files()))
        assert table(1).edge.id in cli("log", "--port", ports.console).stdout
        assert not [event for event in pico.events if event.kind in ("reset", "halt")]


def test_the_watchdog_is_fed_if_the_service_was_stopped_while_it_started(tmp_path):
    need("pico")
    bundle(table(), tmp_path, onprobe.ServiceOptions(), "pico")
    with VirtualPico(tmp_path) as pico, pico.ports() as ports:
        until(lambda: pico.time_s > 3)
        with open_board(port=ports.console):
            pass  # closing it starts the service again
        with open_board(port=ports.console) as board:
            board.run("import time; time.sleep(9)", timeout_s=120)
        assert not [event for event in pico.events if event.kind in ("reset", "halt")]
