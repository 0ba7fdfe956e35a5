import numpy as np
import pytest

import onprobe
import replays
from onprobe.compiler.costs import costs
from pages import Parsed, plots, series


@pytest.fixture
def files(tmp_path):
    replays.table().save(tmp_path / "x.opt")
    (tmp_path / "frames.txt").write_bytes(replays.as_lines(replays.simulated(12, seed=3).values))
    return (
        tmp_path / "x.opt",
        tmp_path / "frames.txt",
        "--runtime",
        "numpy",
        "--report",
        tmp_path / "page.html",
    )


def test_a_pass_does_not_outlive_a_failure_or_an_error(cli, files, tmp_path):
    assert cli("hil", *files).stdout.startswith("id,y,")
    assert Parsed(files[-1]).verdict == "PASS"

    replays.calibration(seed=1).save(tmp_path / "other.opc")
    cli("hil", *files, "--calibration", tmp_path / "other.opc", status=1)
    found = Parsed(files[-1])
    assert found.verdict == "FAIL" and any("on the board and" in cell for cell in found.texts["td"])

    files[1].unlink()
    cli("hil", *files, status=2)
    assert Parsed(files[-1]).verdict == "NO VERDICT"


def test_a_replay_without_a_value_still_has_its_page(cli, files):
    files[1].write_bytes(replays.as_lines(np.ones((3, len(replays.AXIS)))))
    cli("hil", *files, status=1)
    assert Parsed(files[-1]).verdict == "FAIL"


def test_readings_without_a_value_and_flagged_ones_stand_apart():
    values = replays.simulated(10).values.copy()
    values[2], values[6] = 1.0, values[6] + 0.3 * np.sin(replays.AXIS)
    replay = onprobe.hil(replays.table(), replays.as_lines(values), runtime="numpy")
    drawn = plots(replay)
    assert series(drawn["y"], "no value")[0].tolist() == [3]
    assert series(drawn["y"], "flagged").T.tolist() == [[7, replay.predictions["y"][6]]]
    assert set(drawn) == {"y", "T² against Q"}


def test_a_table_has_a_page_of_its_costs(cli, files):
    cli("inspect", files[0], "--report", files[-1])
    cells = Parsed(files[-1]).texts["td"]
    assert {f"{files[0].stat().st_size:,}", f"{costs(replays.table().data).multiplications:,}"} <= set(cells)
