"""No target's name gives two columns of one name."""

import csv

import pytest

import onprobe
from onprobe_edge.service import Heading
from onprobe_edge.service.output import csv_header
from onprobe_shared.columns import result_columns
from simulated import mixtures, saved, with_columns


def test_a_target_named_like_another_column_gives_way(cli, tmp_path):
    spectra = mixtures(20, 30)
    spectra = with_columns(
        spectra, q=spectra.numbers("a"), flags=spectra.numbers("b"), time=spectra.numbers("c")
    )
    onprobe.train(spectra, ["q", "flags", "time"], {"model": {"components": 4}}).save(tmp_path / "a.opc")
    lines = cli("predict", tmp_path / "a.opc", saved(spectra, tmp_path / "a.csv")).stdout.splitlines()
    assert (
        lines[0]
        == "id,q_value,q_low,q_high,flags_value,flags_low,flags_high,time,time_low,time_high,t2,q,flags"
    )
    assert float(next(csv.DictReader(lines))["q_value"]) == pytest.approx(spectra.numbers("a")[0], abs=0.2)


def test_on_the_probe():
    heading = Heading(["time", "a"], ["", ""], *[None] * (len(Heading._fields) - 2))
    assert csv_header(heading) == "id,time_value,time_low,time_high,a,a_low,a_high,t2,q,flags,time,table\n"


def test_targets_do_not_clash_with_each_other():
    columns = result_columns(["n", "n_low", "q", "q_value"], ["q"])
    assert columns[::3] == ["n", "n_low_value", "q_value_value", "q_value"] and len(set(columns)) == 12
