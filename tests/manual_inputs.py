"""What a reader of the manual brings: files, variables, instruments and a board. All of it is simulated."""

import shutil
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np

import onprobe
import onprobe_edge
import rivers
import sensors
import units
from onprobe.probes.replays import timed_recording
from onprobe_hil.instruments import NirscanNano, PolledSuna, Spectrolyser, Sts, suna_ascii
from onprobe_hil.stand_in import Pty
from pty_board import pty_board
from replays import as_lines, counts_table
from runtimes import need
from services import DEVICE, streaming, until
from simulated import SAVGOL, SNV, mixtures, saved

COUNT, PIXELS = 120, 32
_MIXTURES = mixtures(COUNT)
SOILS = replace(
    _MIXTURES,
    properties={
        "carbon": _MIXTURES.numbers("a"),
        "set": ["test" if row % 5 == 0 else "train" for row in range(COUNT)],
        "sample": [f"core {row // 2}" for row in range(COUNT)],
        "temperature": np.linspace(5, 25, COUNT),
    },
)
SUNA_FRAMES = [suna_ascii(sensors.counts(10 + n, 35), sensors.DARK, sensors.SERIAL) for n in range(14)]
DYE_NM = np.polynomial.polynomial.polyval(np.arange(1, 289), (317.5, 2.683, -8.9e-4))
STAND_INS = "import stand_in_clocks, stand_in_machine"
# Ctrl-C is a signal to the unix port, which cannot take one at every point of the service's start.
# So the board says when that is over: at the second feeding of the watchdog.
POWER_ON = f"""{STAND_INS}
def feed(watchdog):
    stand_in_machine.note("feed")
    if stand_in_machine.events["feed"] == 2:
        open("awake", "w").close()
stand_in_machine.WDT.feed = feed
try:
    exec(open("main.py").read())
except KeyboardInterrupt:
    pass
"""


@cache
def _soil(components=4):
    return onprobe.train(SOILS, "carbon", {"steps": [SAVGOL, SNV], "model": {"components": components}})


@cache
def _soil_table(components=4):
    return onprobe.compile(_soil(components))


def _dye_counts(*amounts):
    return as_lines([50 + 900 * 10 ** -sensors.dye(amount, DYE_NM) for amount in amounts])


def _river():
    arrivals = (timed_recording.block(0.1 * n, frame) for n, frame in enumerate(SUNA_FRAMES))
    return timed_recording.header({"instrument": "suna"}) + b"".join(arrivals)


def _own_network():
    from onnx import TensorProto, helper, numpy_helper

    size = len(SOILS.axis) - SAVGOL["window"] + 1
    x, y = (helper.make_tensor_value_info(n, TensorProto.FLOAT, [1, k]) for n, k in (("x", size), ("y", 1)))
    weights = numpy_helper.from_array(np.full((size, 1), 0.01, np.float32), "w")
    graph = helper.make_graph([helper.make_node("MatMul", ["x", "w"], ["y"])], "mine", [x], [y], [weights])
    model = helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 13)])
    return model.SerializeToString()


# Each gives bytes, Spectra, or something with `save`.
FILES = {
    "stream.opc": rivers.calibration,
    "stream.csv": lambda: rivers.scans(np.arange(0, 40, 1 / 12), 0.3),
    "grabs.csv": lambda: rivers.sheet_text(np.arange(1, 40, 2.0)).encode(),
    "visits.csv": lambda: b"date,start,end\n2025-03-15,10:30,11:10\n",
    "soils.csv": lambda: SOILS,
    "spectra.csv": lambda: SOILS,
    "lab.csv": lambda: SOILS.rows(np.arange(20)),
    "field.csv": lambda: replace(SOILS, values=1.1 * SOILS.values + 0.05).rows(np.arange(20)),
    "blanks.csv": lambda: mixtures(10, seed=1),
    "recipe.toml": lambda: b'[[steps]]\nop = "snv"\n',
    "recording.txt": lambda: as_lines(SOILS.values[:5]),
    "soil.opc": _soil,
    "master.opc": lambda: onprobe.train(SOILS, "carbon", {"model": {"components": 5}}),
    "soil.opt": _soil_table,
    "table.opt": _soil_table,
    "soil-2.opt": lambda: _soil_table(5),
    "mine.onnx": _own_network,
    "SNA1056C.cal": lambda: sensors.native_cal().encode(),
    "nitrate.opc": lambda: sensors.imported(sensors.native_cal()),
    "nitrate.opt": sensors.nitrate_table,
    "sensor.log": lambda: b"".join(SUNA_FRAMES),
    "river.opr": _river,
    "stream.opt": units.river_table,
    "nano.opt": units.soil_table,
    "dye.opt": sensors.dye_table,
    "c12880ma.txt": lambda: _dye_counts(0.2, 0.5),
    "blank.txt": lambda: _dye_counts(0),
    "dark.txt": lambda: as_lines([np.full(288, 50)]),
    "counts.opt": lambda: counts_table(PIXELS)[0],
}


def bring(name):
    made = FILES[name]()
    if isinstance(made, bytes):
        Path(name).write_bytes(made)
    elif isinstance(made, onprobe.Spectra):
        saved(made, name)
    else:
        made.save(name)


def variables():
    """What a Python block may use without having made it."""
    own = Path("soil/pastes.csv")
    spectra = onprobe.read_spectra(own) if own.exists() else SOILS
    return {
        "spectra": spectra,
        "spectrum": spectra.values[0],
        "X": spectra.values,
        "wavelengths": spectra.axis,
        "table": onprobe_edge.load(_soil_table().data),
    }


@contextmanager
def instrument(driver):
    """The pty of a stand-in that `driver` can read."""
    answering = {
        "obp": lambda: Sts(lambda exposure_ms: sensors.dye_counts(0.3), sensors.POLYNOMIAL),
        "spectrolyser": lambda: Spectrolyser(units.river_scans(9)[1]),
        "nirscan": lambda: NirscanNano(lambda: units.WHITE, units.NANO_NM),
        "suna_polled": lambda: PolledSuna(lambda number: SUNA_FRAMES[0] * bool(number)),
    }
    if driver in answering:
        with closing(Pty(answering[driver]())) as line:
            line.start()
            yield line.path
        return
    sent = {
        "lines": lambda: as_lines(SOILS.values[:1]),
        "suna": lambda: b"".join(SUNA_FRAMES[:2]),  # the same frame again and again would be `stuck`
        "my_driver.py": lambda: b"0 %s\n" % b" ".join(b"%d" % n for n in counts_table(PIXELS)[1][0]),
    }
    with streaming(sent[driver]()) as port:
        yield port


@contextmanager
def board(flash):
    """The pty of MicroPython's unix port, just switched on. It runs its `main.py`, if it has one."""
    need("micropython")
    flash.mkdir(exist_ok=True)
    for path in DEVICE.glob("stand_in_*.py"):
        shutil.copy(path, flash)
    running = (flash / "main.py").exists()
    with pty_board(flash, boot=POWER_ON if running else STAND_INS, running=running) as port:
        if running:
            until((flash / "awake").exists)
            (flash / "awake").unlink()
        yield port
