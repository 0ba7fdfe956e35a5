"""An instrument that repeats itself, on a board and in the host's reading of the same recording."""

import csv
import io

import pytest

import onprobe
import sensors
from onprobe.probes.replays.recordings import predict_recording
from onprobe_edge.instruments import open_instrument
from onprobe_hil.instruments import suna_ascii
from replays import as_lines, simulated, table
from runtimes import need

ROWS = simulated(8, seed=5).values


def flags_of(data, **settings):
    instrument = open_instrument("lines", io.BytesIO(data), table().edge, from_start=True, **settings)
    return ["|".join(reading.flags) for reading in sensors.until_ended(instrument.measure)]


@pytest.mark.parametrize("runtime", ["numpy", "micropython"])
def test_fifty_identical_frames_keep_their_value_and_are_stuck_on_board_and_host(cli, tmp_path, runtime):
    need(runtime)
    table().save(tmp_path / "t.opt")
    (tmp_path / "recording").write_bytes(as_lines([ROWS[0]] * 50 + [ROWS[1]]))
    given = [tmp_path / "t.opt", tmp_path / "recording", "--instrument", "lines", "--runtime", runtime]
    for command in ("hil", "predict"):
        rows = list(csv.DictReader(io.StringIO(cli(command, *given).stdout)))
        assert [row["flags"] for row in rows] == [""] * 4 + ["stuck"] * 46 + [""]
        assert float(rows[49]["y"]) == pytest.approx(float(rows[0]["y"]))
        assert "stuck" not in cli(command, *given, "--set", "stuck_after=0").stdout
    assert "at least 2" in cli("predict", *given, "--set", "stuck_after=1", status=2).stderr


def test_it_is_the_spectrum_that_counts_and_not_the_rest_of_the_frame():
    counts = sensors.counts(20)
    data = b"".join(suna_ascii(counts, sensors.DARK + n, sensors.SERIAL, n) for n in range(6))
    expected = [()] * 4 + [("stuck",)] * 2
    assert predict_recording(sensors.nitrate_table(), data, "suna").flags == expected
    found, verdict = onprobe.hil(sensors.nitrate_table(), data, runtime="numpy")
    assert (found.flags, verdict.passed) == (expected, True)


def test_neither_damage_nor_averaging_hides_it():
    line = as_lines(ROWS[:1])
    assert flags_of((line + b"E1\n") * 2, stuck_after=2) == ["", "bad_frame", "stuck", "bad_frame"]
    assert flags_of(line * 5 + as_lines(ROWS[1:8]), scans=6)[0] == "stuck"
    assert "stuck" not in flags_of(line * 5 + as_lines(ROWS[1:8]), scans=6)[1]


def test_samples_in_a_file_may_be_alike_and_a_replay_of_them_still_agrees():
    spectra = simulated(2).rows([0] * 6)
    assert onprobe.predict(table(), spectra).flags == [()] * 6
    assert onprobe.hil(table(), spectra, runtime="numpy").verdict.passed
