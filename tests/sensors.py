"""A simulated nitrate sensor, and a simulated colour measurement on Ocean units."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np

import onprobe
from onprobe_edge.instruments import Disconnected, InstrumentTimeout

SERIAL, DARK, CALIBRATED_AT = 77, 700, 20.5
NM = np.round(189.7 + 0.8 * np.arange(256), 2)
NITRATE = np.round(0.0085 * np.exp(-(((NM - 204) / 16.5) ** 2)), 8)
SEA_SALT = np.round(0.006 * np.exp(np.minimum(-0.33 * (NM - 217) - 0.002 * (NM - 217) ** 2, 3)), 8)
REFERENCE = np.round(38000 + 9000 * np.sin(NM / 7))


def sea_salt(temperature):
    level = (1.1500276 + 0.0284 * temperature) / (1.1500276 + 0.0284 * CALIBRATED_AT)
    return SEA_SALT * level * np.exp(0.001222 * (temperature - CALIBRATED_AT) * (NM - 210))


def counts(nitrate, salinity=0.0, temperature=CALIBRATED_AT, other=0.02):
    return np.round(DARK + REFERENCE * 10 ** -(nitrate * NITRATE + salinity * sea_salt(temperature) + other))


def native_cal():
    rows = np.column_stack([NM, NITRATE, SEA_SALT, sea_salt(0), REFERENCE])
    header = f"H,SUNA {SERIAL:04d} Cal A simulated\nH,T_CAL_SWA {CALIBRATED_AT}\nH,Wavelength,nm\n"
    lines = "".join("E," + ",".join(f"{number:.8f}" for number in row) + "\n" for row in rows)
    return header + "H,Wavelength,NO3,SWA,TSWA,Reference\n" + lines


def csv_cal(serial=SERIAL, temperature=CALIBRATED_AT, columns=(NM, NITRATE, SEA_SALT, REFERENCE)):
    lists = zip(("wl", "eno3", "eswa", "di"), columns, strict=True)
    rows = "".join(f'{serial},CC_{name},"{np.asarray(column).tolist()}",\n' for name, column in lists)
    return f"serial,name,value,notes\n{serial},CC_cal_temp,{temperature},\n{rows}"


def imported(text, *arguments, **options):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "sensor.cal")).write_bytes(text.encode() if isinstance(text, str) else text)
        return onprobe.import_cal(path, *arguments, **options)


@cache
def nitrate_table():
    return onprobe.compile(imported(native_cal()))


POLYNOMIAL = (337.5, 0.46875, 2.0**-16)
STS_NM = np.polynomial.polynomial.polyval(np.arange(1024), POLYNOMIAL)
DYE_AXIS = np.arange(300.0, 700.0, 5.0)  # the unit does not reach the first few, which the table does not use


def dye(amount, nm):
    return amount * np.exp(-(((nm - 520) / 40) ** 2))


def dye_counts(amount, exposure_ms=10.0, nm=STS_NM):
    return 1500 + exposure_ms * (500 + nm / 2) * 10 ** -dye(amount, nm)


@cache
def dye_table():
    """Takes absorbance, and uses 400 to 650 nm."""
    random = np.random.default_rng(0)
    amounts = random.uniform(0, 1, 40)
    values = dye(amounts[:, None], DYE_AXIS) + random.normal(0, 0.002, (40, len(DYE_AXIS)))
    spectra = onprobe.Spectra(values, DYE_AXIS, None, {"dye": amounts}, quantity="absorbance", axis_unit="nm")
    recipe = {
        "steps": [{"op": "range", "start": 400, "stop": 650}],
        "model": {"kind": "pls", "components": 1},
    }
    return onprobe.compile(onprobe.train(spectra, "dye", recipe))


def until_ended(take):
    while True:
        try:
            yield take()
        except InstrumentTimeout:
            pass
        except Disconnected:
            return
