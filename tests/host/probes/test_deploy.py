import os

import pytest

import onprobe
from onprobe_hil import BoardError, Unavailable
from pty_board import pty_board
from replays import simulated, table
from runtimes import need


def claims(mpy):
    """Boot code after which the board reports another `sys.implementation._mpy`."""
    return f"""
import sys as real
class implementation:
    name, version, _mpy = "micropython", (1, 18, 0), {mpy}
class fake:
    implementation, platform, path, modules = implementation, real.platform, real.path, real.modules
real.modules["sys"] = fake
import builtins
original = builtins.__import__
builtins.__import__ = lambda name, *rest: fake if name == "sys" else original(name, *rest)
"""


@pytest.fixture
def flash(tmp_path):
    need("micropython")
    (tmp_path / "flash").mkdir()
    return tmp_path / "flash"


def contents(folder):
    files = (path for path in folder.rglob("*") if path.is_file() and not path.name.startswith("."))
    return {str(path.relative_to(folder)): path.read_bytes() for path in files}


def deployed(flash, which=0, **board):
    with pty_board(flash, **board) as port:
        return onprobe.deploy(table(which), port)


def test_deploy_installs_and_reads_back_the_known_answer(cli, flash, tmp_path):
    table().save(tmp_path / "t.opt")
    (flash / "main.py").write_text("# the user's own")
    with pty_board(flash) as port:
        printed = cli("deploy", tmp_path / "t.opt", "--port", port).stdout
        before = contents(flash)
        assert onprobe.hil(table(1), simulated(3), port=port).verdict.passed
        assert contents(flash) == before
        assert onprobe.deploy(table(1), port).table == table(1).edge.id
    assert f"y: {table().edge.self_test().value:.6g}"[:7] in printed
    assert "unix port" in printed
    assert before["table.opt"] == table().data
    assert {name for name in before if not name.endswith(".mpy")} == {"main.py", "table.opt"}
    assert contents(flash) == before | {"table.opt": table(1).data}


def test_a_board_that_resets_at_open_and_talks_like_a_repl(flash):
    stale = b"ets Jun  8 2016 rst:0x1\r\nraw REPL; CTRL-B to exit\r\n>R\x00OK('stale',)\r\n\x04\x04>"
    assert deployed(flash, banner=stale, deaf_s=2).table == table().edge.id


def test_a_running_program_is_interrupted(flash):
    boot = "import sys\nprint('reading')\nwhile sys.stdin.read(1) != '\\x03': print('reading')"
    assert deployed(flash, boot=boot).table == table().edge.id


def test_a_silent_port_is_given_up(monkeypatch):
    need("micropython")
    monkeypatch.setattr("onprobe_hil.serial_board.CONNECT_S", 0.5)
    near, far = os.openpty()
    with pytest.raises(Unavailable, match="no MicroPython answered"):
        onprobe.deploy(table(), os.ttyname(far))
    os.close(near)
    os.close(far)


@pytest.mark.parametrize(("mpy", "named"), [(5, "5.0"), (6 | 2 << 8, "6.2"), (7, "7.0")])
def test_a_wrong_mpy_version_is_named_and_changes_nothing(flash, mpy, named):
    deployed(flash)
    before = contents(flash)
    with pytest.raises(Unavailable, match=rf"version {named}.*version 6\.3"):
        deployed(flash, 1, boot=claims(mpy))
    assert contents(flash) == before


def test_without_a_native_emitter_no_kernel_stays(flash):
    deployed(flash)
    assert deployed(flash, boot=claims(6 | 3 << 8)).engine == "plain"
    assert "onprobe_edge/engine/kernels.mpy" not in contents(flash)


def test_a_table_that_does_not_fit_leaves_the_old_one(flash):
    deployed(flash)
    before = contents(flash)
    with pytest.raises(BoardError, match="MemoryError"):
        deployed(flash, 1, heap_kb=44)
    assert contents(flash) == before


def test_power_lost_during_the_copy_leaves_the_old_table(flash):
    deployed(flash)
    before, cuts = contents(flash), 0
    for cut_after in range(3_000, 1_000_000, 27_000):
        try:
            deployed(flash, 1, cut_after=cut_after)
            break
        except BoardError:
            cuts += 1
        active = {name: data for name, data in contents(flash).items() if "scratch" not in name}
        assert active in (before, before | {"table.opt": table(1).data})
    assert cuts > 5
    assert contents(flash)["table.opt"] == table(1).data


def test_source_files_in_an_earlier_runtime_are_kept(flash):
    (flash / "onprobe_edge").mkdir()
    (flash / "onprobe_edge" / "table.py").write_text("raise SystemError")
    deployed(flash)
    assert contents(flash)["onprobe_edge.old/table.py"] == b"raise SystemError"
    assert "onprobe_edge/table.py" not in contents(flash)


def test_a_damaged_table_or_a_missing_port_is_bad_input(cli, flash):
    table().save(flash / "t.opt")
    (flash / "cut.opt").write_bytes(table().data[:-4])
    assert "truncated" in cli("deploy", flash / "cut.opt", "--port", flash / "none", status=2).stderr
    assert "cannot open the port" in cli("deploy", flash / "t.opt", "--port", flash / "none", status=2).stderr
