"""No id is used twice, whatever cannot be written."""

import os

import pytest

from onprobe.data.probe_log import read_log
from replays import as_lines
from services import ROWS


def refuse(*arguments):
    raise OSError(30, "read-only")


@pytest.mark.parametrize("torn", [False, True], ids=["whole", "torn"])
@pytest.mark.parametrize("names_fail", [False, True], ids=["full", "read-only"])
def test_ids_do_not_repeat_after_failed_writes_and_a_restart(bench, tmp_path, monkeypatch, names_fail, torn):
    probe, ids = bench(), []

    def measure(count):
        for row in ROWS[:count]:
            probe.advance(data=as_lines([row]))
            ids.append(probe.service.latest.number)

    measure(3)
    with monkeypatch.context() as failing:
        failing.setattr("onprobe_edge.service.log.store", refuse)
        if names_fail:
            failing.setattr(
                "builtins.open",
                lambda path, mode="r", *more, open=open, **named: (
                    refuse() if "w" in mode else open(path, mode, *more, **named)
                ),
            )
            failing.setattr(os, "rename", refuse)
        for _ in range(2):
            measure(6)
            assert "read-only" in probe.service.troubles["log"]
            probe.restart()
    if torn:
        (path,) = (tmp_path / "log").iterdir()
        path.write_bytes(path.read_bytes() + bytes(600))
        probe.restart()
    measure(2)
    assert len(set(ids)) == len(ids) == 17
    assert [each.id for each in read_log(tmp_path)] == ids[:3] + ids[-2:]
    assert names_fail or torn or ids == list(range(1, 18))
