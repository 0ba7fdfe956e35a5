"""Simulated scans for the instruments that must be asked, and a serial line to a stand-in in this process."""

from contextlib import closing
from functools import cache
from types import SimpleNamespace

import numpy as np

import onprobe
from onprobe_edge import instruments
from onprobe_edge.pi import service as pi
from onprobe_edge.service import Service

PLS = {"kind": "pls", "components": 3}
SCAN_NM = 200 + 2.5 * np.arange(221)
NANO_NM = 901.5 + 3.9 * np.arange(228) - 0.0016 * np.arange(228) ** 2
WHITE = np.round(4000 + 20000 * np.sin(np.linspace(0.2, 2.9, 228)))
# For a script on a board: a line that brings the file `wire`, and takes any command.
FILE_WIRE = """
class Wire:
    def __init__(self):
        self.file = open("wire", "rb")
        self.readinto = self.file.readinto
    def write(self, data):
        pass
"""


def _mixtures(count, seed, nm, centres, width):
    random = np.random.default_rng(seed)
    amounts = random.uniform(1, 3, (count, 3))
    bands = np.exp(-(((nm - np.array(centres)[:, None]) / width) ** 2))
    return amounts[:, 0], amounts @ bands + random.normal(0, 0.002, (count, len(nm)))


def river_scans(count, seed=1):
    """Nitrate, and Abs/m on a spectro::lyser's axis. The unit measures from 220 to 732.5 nm."""
    nitrate, scans = _mixtures(count, seed, SCAN_NM, [225, 260, 330], 30)
    scans[:, (SCAN_NM < 220) | (SCAN_NM > 732.5)] = np.nan
    return nitrate, (10 * scans).astype("f4")


@cache
def river_table(step=1):
    """It has only some of the unit's channels, and uses fewer still."""
    (nitrate, scans), kept = river_scans(40, 0), np.arange(4, 150, step)
    spectra = onprobe.Spectra(np.nan_to_num(scans[:, kept]), SCAN_NM[kept], None, {"nitrate": nitrate})
    recipe = {"steps": [{"op": "range", "start": 220, "stop": 400}], "model": PLS}
    return onprobe.compile(onprobe.train(spectra, "nitrate", recipe))


def soil_light(count, seed=1, nm=NANO_NM):
    """Carbon, and what a NIRscan Nano sees of each soil at a gain of 1."""
    carbon, absorbance = _mixtures(count, seed, nm, [1200, 1400, 1550], 90)
    return carbon, np.interp(nm, NANO_NM, WHITE) * 10 ** (-absorbance / 10)


@cache
def soil_table():
    carbon, absorbance = _mixtures(40, 0, axis := np.arange(950.0, 1660, 10), [1200, 1400, 1550], 90)
    spectra = onprobe.Spectra(absorbance / 10, axis, None, {"carbon": carbon}, "", "absorbance", "nm")
    return onprobe.compile(onprobe.train(spectra, "carbon", {"steps": [], "model": PLS}))


class Port:
    """As a UART. `received` is what a recording would hold."""

    def __init__(self, stand_in):
        self.stand_in, self.received, self.sent = stand_in, bytearray(), []

    def write(self, data):
        self.sent.append(data)
        self.stand_in.write(data)

    def readinto(self, buffer):
        if data := self.stand_in.read(len(buffer)):
            buffer[: len(data)] = data
            self.received += data
        return data if data is None else len(data)


class Clock:
    """Time for drivers and stand-ins alike. It passes only while a driver sleeps, and in steps of 50 ms."""

    def __init__(self, monkeypatch):
        self.now_s = 1_800_000_000.0
        monkeypatch.setattr(instruments, "monotonic_ns", lambda: round(self.now_s * 1000) * 10**6)
        monkeypatch.setattr(instruments, "sleep", self.sleep)

    def __call__(self):
        return self.now_s

    def sleep(self, duration_s):
        self.now_s += max(duration_s, 0.05)


def service_on(unit, clock, table, **options):
    """The service as a Pi runs it, on a Clock."""

    def open_port(*_):
        unit.unsent = b""
        return Port(unit)

    system = {
        "open_port": open_port,
        "waiting": lambda port: len(unit.unsent),
        "idle": lambda most_ms, *_: clock.sleep(0 if unit.unsent else most_ms / 1000),
        "seconds": lambda: int(clock()),
        "clock_trusted": lambda: True,
    }
    config = onprobe.ServiceOptions(port="unit", output="none", log_kb=0, **options).config(
        table, on_board=False
    )
    return closing(Service(config, SimpleNamespace(**vars(pi) | system), table.edge))
