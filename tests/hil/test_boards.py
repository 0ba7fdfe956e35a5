import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest

import onprobe_hil
from onprobe_edge import AxisError
from onprobe_hil import BoardError, BoardTimeout, Unavailable, modules, open_board
from onprobe_hil.npm import ULAB
from pty_board import pty_board
from replays import simulated, table
from runtimes import need

KINDS = [*onprobe_hil.RUNTIMES, "port"]


@contextmanager
def opened(kind, folder):
    need("micropython" if kind == "port" else kind)
    if kind == "port":
        with pty_board(folder) as port, open_board(port=port) as board:
            yield board
    else:
        with open_board(kind) as board:
            yield board


@pytest.mark.parametrize("kind", KINDS)
def test_every_board_keeps_the_contract(kind, tmp_path):
    data = bytes(range(256)) * 5
    with opened(kind, tmp_path) as board:
        board.put("deep/er/file.bin", b"old")
        board.put("deep/er/file.bin", data)
        assert board.run("with open('deep/er/file.bin', 'rb') as file: data = file.read()") == ""
        assert board.run("print(list(data), 'µ')\nprint(end='x')") == f"{list(data)} µ\nx"
        with pytest.raises(BoardError, match=r"(?s)line 2.*KeyError") as raised:
            board.run("print('before')\n{}['gone']")
        assert raised.value.traceback.startswith("Traceback")
        with pytest.raises(ValueError, match="within"):
            board.put("../outside", b"")

        board.put("t.opt", table().data)
        engine = board.run("import onprobe_edge\nprint(onprobe_edge.load('t.opt').engine)").strip()
        assert f"{engine} engine" in board.description
        assert ("virtual board" in board.description) == (kind != "port")
        with pytest.raises(BoardTimeout):
            board.run("import time\ntime.sleep(1)", timeout_s=0.3)
        with pytest.raises(BoardError, match="afresh"):
            board.run("pass")
    assert not list(tmp_path.glob("onprobe*"))


def test_a_board_that_dies_says_so():
    with open_board("numpy") as board, pytest.raises(BoardError, match="stopped"):
        board.run("import os\nos._exit(3)")


def test_the_heap_is_capped():
    need("micropython")
    with open_board(heap_kb=64) as board:
        board.run("bytearray(30_000)")
        with pytest.raises(BoardError, match="MemoryError"):
            board.run("bytearray(70_000)")


@pytest.mark.parametrize("runtime", onprobe_hil.RUNTIMES)
def test_predict_agrees_with_the_host(runtime, monkeypatch):
    need(runtime)
    monkeypatch.setattr("onprobe_hil.readings.BYTES_A_RUN", 7 * len(table().data))
    inputs = simulated(20, seed=5).values
    inputs[3, 30], inputs[4, 30], inputs[5, 30] = np.nan, np.inf, 1e300
    readings = onprobe_hil.predict(table().data, inputs, runtime)
    assert [n for n, reading in enumerate(readings) if reading.value is None] == [3, 4, 5]
    for row, reading in zip(inputs[6:], readings[6:], strict=True):
        expected = table().edge.predict(row)
        assert reading[:5] == pytest.approx(expected[:5], rel=2e-3)
        assert reading.flags == expected.flags
        assert runtime != "numpy" or reading == expected  # not a bit is lost on the way back


def test_predict_passes_the_engine_on_and_checks_the_width():
    need("micropython")
    inputs = simulated(2).values
    assert len(onprobe_hil.predict(table().data, inputs, "micropython", "plain")) == 2
    with pytest.raises(BoardError, match="no engine 'steam'"):
        onprobe_hil.predict(table().data, inputs, "micropython", "steam")
    with pytest.raises(AxisError, match="rows of 60"):
        onprobe_hil.predict(table().data, np.repeat(inputs, 2, axis=1), "micropython")


def test_a_board_gets_only_the_modules_that_it_can_use():
    need("micropython")

    def names(architecture, ulab):
        files = modules.runtime_files(architecture, ulab)
        assert not any(
            os.path.dirname(modules.PACKAGES[0].__file__).encode() in data for data in files.values()
        )
        return {name.removeprefix("onprobe_edge/").removesuffix(".mpy") for name in files}

    plain, viper, ulab = names(None, False), names("armv6m", False), names(None, True)
    assert {"table", "engine/plain", "instruments/lines", "onprobe_shared/flags"} <= plain
    assert {"engine/kernels", "engine/viper"} <= viper - plain - ulab
    assert {"engine/ulab", "engine/arrays"} <= ulab - plain - viper
    assert not {"engine/batch", "engine/numpy"} & (plain | viper | ulab)


def test_a_damaged_or_unwritable_cache_costs_only_time(tmp_path, monkeypatch):
    need("micropython")
    compiled = modules.compiled.__wrapped__
    monkeypatch.setenv("ONPROBE_CACHE", str(tmp_path))
    good = compiled(b"x = 1", "x.py", None)
    (kept,) = (tmp_path / "mpy").iterdir()
    kept.write_bytes(kept.read_bytes()[:-2])
    assert compiled(b"x = 1", "x.py", None) == good != compiled(b"x = 2", "x.py", None)
    monkeypatch.setenv("ONPROBE_CACHE", str(kept))
    assert compiled(b"x = 1", "x.py", None) == good


@pytest.mark.parametrize(
    ("runtime", "variable", "remedy"),
    [("ulab", "PATH", "install Node.js"), ("ulab", "ONPROBE_ULAB", "does not hold"),
     ("micropython", "ONPROBE_MICROPYTHON", "cannot start")],
)  # fmt: skip
def test_a_missing_runtime_gives_the_remedy(runtime, variable, remedy, tmp_path, monkeypatch):
    need(runtime)
    monkeypatch.setenv(variable, str(tmp_path / "nothing"))
    assert not onprobe_hil.available(runtime)
    with pytest.raises(Unavailable, match=remedy), open_board(runtime):
        pass


def test_two_processes_install_ulab_at_once(tmp_path):
    need("ulab")
    npm = tmp_path / "npm"  # a mock, which copies the package that is already here
    npm.write_text(
        f"#!{sys.executable}\nimport shutil, sys, time\ntime.sleep(0.3)\n"
        f"shutil.copytree({str(ULAB.installed())!r}, sys.argv[3] + '/node_modules/{ULAB.name}')"
    )
    npm.chmod(0o755)
    path = os.pathsep.join([str(tmp_path), os.path.dirname(shutil.which("node"))])
    environment = os.environ | {"PATH": path, "ONPROBE_CACHE": str(tmp_path / "cache"), "ONPROBE_ULAB": ""}
    code = "import onprobe_hil\nwith onprobe_hil.open_board('ulab') as board: board.run('import ulab')"
    both = [
        subprocess.Popen([sys.executable, "-c", code], env=environment, stderr=subprocess.PIPE) for _ in "12"
    ]
    said = b"".join(process.communicate(timeout=60)[1] for process in both)
    assert [process.returncode for process in both] == [0, 0], said
    assert b"Installing" in said


@pytest.mark.parametrize(
    "request_",
    [
        {"runtime": "java"},
        {"runtime": "numpy", "port": "x"},
        {"runtime": "ulab", "heap_kb": 64},
        {"heap_kb": 0},
    ],
)
def test_contradictory_requests_are_refused(request_):
    with pytest.raises(Unavailable), open_board(**request_):
        pass
