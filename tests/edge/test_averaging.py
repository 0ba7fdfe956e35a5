"""Several scans make one reading."""

import numpy as np
import pytest

import onprobe
import onprobe_edge
from onprobe_edge.averaging import Averager
from onprobe_hil.readings import board_with, parse_readings
from runtimes import need
from simulated import mixtures

FEED = """
row = [float(x) for x in %s]
reading = averager.add(row[:-1], {"b": row[-1]})
if reading:
    harness.report(reading)
"""


@pytest.fixture(scope="module")
def table():
    steps = [{"op": "average", "scans": 3}, {"op": "range", "start": 1104}, {"op": "snv"}]
    recipe = {"input": {"full_scale": 2}, "steps": [*steps, {"op": "append", "columns": ["b"]}]}
    return onprobe.compile(onprobe.train(mixtures(30, 24).rows(np.repeat(np.arange(30), 3)), "a", recipe))


def averaged(table, rows, engine):
    if engine == "numpy":
        averager = Averager(onprobe_edge.load(table.data))
        return [reading for row in rows if (reading := averager.add(row[:-1], {"b": row[-1]}))]
    need(runtime := "ulab" if engine == "ulab" else "micropython")
    with board_with(table.data, runtime, engine=engine) as board:
        board.run("from onprobe_edge.averaging import Averager\naverager = Averager(table)")
        return parse_readings("".join(board.run(FEED % row.astype(str).tolist()) for row in rows))


@pytest.mark.parametrize("engine", ["numpy", "viper", "plain", "ulab"])
def test_a_faulty_scan_spoils_its_own_reading_and_no_other(table, engine):
    made = mixtures(18, 24, seed=1)
    rows = np.column_stack([made.values, made.numbers("b")])
    rows[0, 9], rows[4, 9], rows[8, :-1], rows[9, -1] = 2, np.nan, 0.3, np.nan
    rows[13, 0] = np.nan  # outside the range that the table uses
    found = averaged(table, rows, engine)
    assert [each.flags for each in found[:4]] == [("saturated",), ("not_finite",), ("flat",), ("not_finite",)]
    assert [each.value for each in found[:4]] == [None] * 4
    means = rows[12:].reshape(2, 3, -1).mean(axis=1)
    expected = table.edge.predict_batch(means[:, :-1], {"b": means[:, -1]}).results[:, 0, 0]
    np.testing.assert_allclose([each.value for each in found[4:]], expected, atol=1e-3)


@pytest.mark.parametrize("engine", ["numpy", "viper", "ulab"])
def test_a_scan_off_scale_does_not_vanish_into_the_mean(table, engine):
    made = mixtures(1, 24, seed=1).rows([0] * 6)
    made.values[1] -= 2
    assert "scale" not in table.edge.predict(made.values[:3].mean(axis=0), {"b": 3}).flags
    found = averaged(table, np.column_stack([made.values, made.numbers("b")]), engine)
    assert [each.flags for each in found] == onprobe.predict(table, made).flags == [("scale",), ()]


def test_reset_forgets_a_fault_and_a_wrong_length_counts_for_nothing(table):
    averager, x = Averager(table.edge, scans=2), mixtures(1, 24).values[0]
    assert averager.add(x * np.nan, {"b": 3}) is None
    averager.reset()
    with pytest.raises(onprobe_edge.AxisError):
        averager.add(x[1:], {"b": 3})
    assert averager.add(x, {"b": 3}) is None
    assert averager.add(x, {"b": 3}) == table.edge.predict(x, {"b": 3})


@pytest.mark.parametrize("scans", [0, 2.5, 10001])
def test_the_number_of_scans_is_checked(table, scans):
    with pytest.raises(ValueError, match="how many scans"):
        Averager(table.edge, scans)
