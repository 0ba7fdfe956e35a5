"""Each port's bundle on a stand-in for that port, whose UART is deaf while the flash is written."""

import csv

import numpy as np
import pytest

import onprobe
from onprobe.compiler.boards import BOARDS
from onprobe.probes.bundling import bundle
from onprobe.probes.service_options import as_json
from onprobe_edge.image import Image
from onprobe_edge.service.output import number_text
from onprobe_hil import open_board
from onprobe_hil.instruments.suna import suna_ascii
from replays import as_lines, simulated
from runtimes import need
from sensors import DARK, SERIAL, counts, nitrate_table
from services import on_micropython

SPECTRA = simulated(7, seed=5).values[:, ::3]
LINES = as_lines(SPECTRA)


@pytest.fixture(scope="module")
def model():
    spectra = simulated()
    narrow = onprobe.Spectra(spectra.values[:, ::3], spectra.axis[::3], None, spectra.properties)
    return onprobe.compile(onprobe.train(narrow, "y", {"model": {"components": 3}}), value_only=True)


@pytest.fixture
def life(model, tmp_path):
    def run(seconds, board="pico", table=model, frames=LINES, options=None, **how):
        config = bundle(table, tmp_path / "bundle", onprobe.ServiceOptions(**options or {}), board)
        files = {"probe.json": as_json(config), "table.opt": table.data, "frames": frames}
        found = on_micropython(
            "stand_in_ports", f"life({BOARDS[board].platform!r}, {seconds}, **{how})", files
        )
        assert "#" not in found["printed"]
        return found | {"rows": list(csv.reader(found["printed"].splitlines()))[1:]}

    return run


def values(model):
    return [model.edge.predict(spectrum).value for spectrum in SPECTRA]


def spoilt(rows, due):
    """How many readings have no value, or one that no frame has."""
    return sum(
        not row[1] or not np.isclose(float(row[1]), due, rtol=1e-5, atol=1e-3 * np.ptp(due)).any()
        for row in rows
    )


@pytest.mark.parametrize("board", ["pico", "esp32", "esp32-psram", "samd51", "teensy4", "pyboard"])
def test_each_port_measures_rightly_with_its_watchdog_and_lets_go_of_its_uart(life, model, board):
    found = life(4, board, options={"port": "3,tx=D1,rx=D0"} if board == "samd51" else {}, period_s=0.04)
    assert len(found["rows"]) > 15
    assert not spoilt(found["rows"], values(model))
    assert 8000 <= found["watchdog_ms"] < 16000
    assert found["deinit"] == 1


@pytest.mark.parametrize(("period_s", "counted"), [(0, 0.5), (0.08, 0.9)])
def test_a_write_costs_counted_frames_and_spoils_no_reading(life, model, period_s, counted):
    due, options = values(model), {"port": "1,baud=38400"}
    found = life(30, options=options, period_s=period_s)
    assert len(found["rows"]) > 100
    assert not spoilt(found["rows"], due)
    # A line that comes and goes within one erase leaves nothing to count.
    assert counted < found["lost"] / (found["sent"] - len(found["rows"])) < 1.05
    assert spoilt(life(8, options=options, period_s=period_s, careless=True)["rows"], due) > 10


def test_the_same_holds_for_a_suna_back_to_back(life):
    frames = b"".join(suna_ascii(counts(nitrate), DARK, SERIAL) for nitrate in (10, 20, 30))
    found = life(30, table=nitrate_table(), frames=frames)
    assert {round(float(row[1])) for row in found["rows"]} == {10, 20, 30}
    assert len(found["rows"]) > 45
    assert found["lost"] == pytest.approx(found["sent"] - len(found["rows"]), abs=2)


def test_a_buffer_that_overflows_spoils_no_reading_either(life, model):
    found = life(30, options={"log_kb": 0}, predict_s=0.2)
    assert len(found["rows"]) > 100
    assert not spoilt(found["rows"], values(model))
    assert found["lost"] > 1000


def test_the_watchdog_is_fed_all_through_a_slow_start(life):
    found = life(20, table=nitrate_table(), frames=b"", collect_s=0.4)
    assert Image(nitrate_table().data).operation_count * 0.4 > 6
    assert 0.4e6 <= found["unfed_us"] < 2e6


def test_a_silent_instrument_is_waited_for_asleep_and_without_allocating(life):
    found = life(20, frames=b"")
    assert 25 <= found["wakings"] <= 55
    assert found["allocated"] == 0


def test_a_board_prints_the_same_digits_as_the_host():
    chance = np.random.default_rng(0)
    edges = [
        0,
        -0.0,
        1,
        1e6,
        1e7,
        9999999,
        99999996,
        1234567.5,
        1234568.5,
        1e-4,
        9.9999997e-5,
        0.99999994,
        1e-45,
    ]
    numbers = np.r_[
        chance.integers(0, 255 << 23, 600, np.uint32).view("f4"),
        np.float32([*edges, *chance.normal(0, 50, 400)]),
    ]
    due = [f"{number:.7g}" for number in numbers.tolist()]
    assert list(map(number_text, numbers.tolist())) == due
    need("micropython")
    with open_board("micropython") as board:
        board.put("numbers", numbers.tobytes())
        board.run("from array import array\nfrom onprobe_edge.service.output import number_text")
        printed = board.run("for each in array('f', open('numbers', 'rb').read()): print(number_text(each))")
    assert printed.split() == due
