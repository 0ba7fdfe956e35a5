"""Read the maker's .CAL file, or the CSV form in which the Ocean Observatories Initiative keeps one."""

import csv
import io
import re
from dataclasses import dataclass

import numpy as np

from onprobe.data.files.text import read_text
from onprobe.data.sources import PathLike
from onprobe.errors import InputError

PIXELS = 256
USUAL_WINDOW = (217.0, 240.0)  # nm
# The names that the columns go by, in lower case.
COLUMNS = {
    "wavelengths": ("wavelength", "wavelen", "cc_wl"),
    "nitrate": ("no3", "eno3", "nitrate", "cc_eno3"),
    "sea_salt": ("swa", "eswa", "esw", "asw", "easw", "cc_eswa"),
    "cold_sea_salt": ("tswa", "etswa", "tsw"),
    "reference": ("reference", "ref", "diw", "cc_di"),
}
TEMPERATURE_KEYS = ("T_CAL_SWA", "T_CAL_FWA", "T_CAL", "CalTemp")  # the first that is there counts


@dataclass(frozen=True)
class Coefficients:
    """Absorbance for each pixel: of 1 µM `nitrate`, and of salinity 1 at `temperature` and at 0 °C.

    `reference` is the counts in pure water, less the dark.
    """

    source: str
    serial: str
    temperature: float | None
    window: tuple[float, float]
    wavelengths: np.ndarray
    nitrate: np.ndarray
    reference: np.ndarray
    sea_salt: np.ndarray | None = None
    cold_sea_salt: np.ndarray | None = None


def read_coefficients(path: PathLike) -> Coefficients:
    text, source = read_text(path), str(path)
    if re.search(r"\bCC_eno3\b", text):
        return _from_csv(text, source)
    if re.search(r"^\s*E,", text, re.MULTILINE):
        return _from_native(text, source)
    raise InputError(
        f"{source} is not a SUNA or ISUS calibration: it has neither the `E,` lines of a .CAL file "
        "nor the CC_eno3 row of the CSV form"
    )


def _from_native(text: str, source: str) -> Coefficients:
    lines = [line.strip().rstrip(",") for line in text.splitlines()]
    headers = [line[2:].strip() for line in lines if line.startswith("H,")]
    named = [[name.strip().lower() for name in line.split(",")] for line in headers]
    names = next((row for row in reversed(named) if len(row) > 2 and row[0] in COLUMNS["wavelengths"]), None)
    if names is None:
        raise InputError(f"{source} lacks the line that names its columns: H,Wavelength,NO3,...,Reference")
    rows = []
    for place, line in enumerate(lines, 1):
        if line.startswith("E,"):
            rows.append(_numbers(line.split(",")[1:], f"{source}: line {place}"))
            if len(rows[-1]) != len(names):
                raise InputError(
                    f"{source}: line {place} has {len(rows[-1])} numbers for {len(names)} columns"
                )
    header = "\n".join(headers)
    # After a reference update the keys repeat, and the first calibration's come last.
    stated = (re.findall(rf"^{key}[ ,\t]+([^\s,]+)", header, re.MULTILINE) for key in TEMPERATURE_KEYS)
    temperature = next(
        (_numbers(found[-1:], f"{source}: the temperature")[0] for found in stated if found), None
    )
    serial = re.search(
        r"^(?:SUNA|ISUS)(?:[ -]?V\d)?[ #:SN/]*(\d{1,4})\b", header, re.MULTILINE | re.IGNORECASE
    )
    columns = dict(zip(names, np.transpose(rows), strict=True))
    return _checked(source, serial[1] if serial else "", temperature, USUAL_WINDOW, columns)


def _from_csv(text: str, source: str) -> Coefficients:
    values, serials = {}, set()
    try:
        delimiter = max(",;\t", key=text.lstrip().partition("\n")[0].count)
        header, *rows = filter(None, csv.reader(io.StringIO(text), delimiter=delimiter))
    except csv.Error as error:
        raise InputError(f"{source} is not valid CSV: {error}") from None
    for cells in rows:
        row = dict(zip((name.strip().lower() for name in header), map(str.strip, cells), strict=False))
        name, value = row.get("name", ""), row.get("value", "")
        if name.startswith("CC_") and value:
            if name.lower() in values:
                raise InputError(f"{source} has {name} twice; keep one calibration in a file")
            if value.startswith("[") != value.endswith("]"):
                raise InputError(f"{source}: the list of {name} is cut short")
            values[name.lower()] = _numbers(value.strip("[]").split(","), f"{source}: {name}")
            serials |= {int(digits) for digits in re.findall(r"(\d{1,9})$", row.get("serial", ""))}
    if len(serials) > 1:
        raise InputError(f"{source} names several sensors: {', '.join(map(str, sorted(serials)))}")
    low, high = (
        float(values.get(f"cc_{end}_wavelength_limit_for_spectra_fit", [usual])[0])
        for end, usual in zip(("lower", "upper"), USUAL_WINDOW, strict=True)
    )
    temperature = values["cc_cal_temp"][0] if "cc_cal_temp" in values else None
    return _checked(source, str(serials.pop()) if serials else "", temperature, (low, high), values)


def _numbers(cells: list[str], where: str) -> np.ndarray:
    try:
        return np.array([float(cell) for cell in cells])
    except ValueError as error:
        raise InputError(
            f"{where} holds something that is not a number: {str(error).partition(': ')[2][:40]}"
        ) from None


def _checked(
    source: str,
    serial: str,
    temperature: float | None,
    window: tuple[float, float],
    given: dict[str, np.ndarray],
) -> Coefficients:
    columns = {role: given[name] for role, names in COLUMNS.items() for name in names if name in given}
    for role in ("wavelengths", "nitrate", "reference"):
        if role not in columns:
            raise InputError(f"{source} lacks the {role} column ({' or '.join(COLUMNS[role]).upper()})")
    for role, column in columns.items():
        if len(column) != PIXELS:
            raise InputError(
                f"{source} has {len(column)} values of {role}, and the sensor has {PIXELS} pixels"
            )
    if not (np.isfinite(columns["wavelengths"]).all() and (np.diff(columns["wavelengths"]) > 0).all()):
        raise InputError(f"{source}: the wavelengths do not rise from pixel to pixel")
    if temperature is not None and not -5 <= temperature <= 50:
        raise InputError(f"{source}: {temperature:g} °C cannot be the temperature of a calibration")
    serial = serial and f"{int(serial):04d}"  # as in a frame's tag
    return Coefficients(source, serial, temperature and float(temperature), window, **columns)
