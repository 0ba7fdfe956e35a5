"""The units that nitrate is reported in."""

import unicodedata
from dataclasses import replace

from onprobe.data.spectra import Spectra
from onprobe.errors import InputError

NITROGEN, NITRATE = 14.0067, 62.0049  # g/mol

# Each unit's size in µM, the ending of a result's name, and its spellings as `_plain` leaves them.
UNITS = {
    "mg N/L": (1000 / NITROGEN, "mgN_L", ("mgn/l", "mg/ln", "mgno3n/l", "mg/lno3n")),
    "mg NO₃/L": (1000 / NITRATE, "mgNO3_L", ("mgno3/l", "mg/lno3")),
    "µM": (1.0, "uM", ("um", "umol/l")),
}


def converted(spectra: Spectra, column: str, unit: str, wanted: str) -> tuple[Spectra, str, str]:
    """The spectra with `column` also in the unit `wanted`, that column's name, and the unit as it is shown.

    The name differs, so that nothing later compares the result with the file's own values.
    """
    given, wanted = _known(unit, f"the unit of {column} (--unit)"), _known(wanted, "the result's unit")
    if given == wanted:
        return spectra, column, wanted
    name = f"{column}_{UNITS[wanted][1]}"
    if name in spectra.properties:
        raise InputError(f"{spectra.source} already has a column {name!r}; train on it, or rename it")
    values = spectra.numbers(column) * UNITS[given][0] / UNITS[wanted][0]
    cells = tuple(f"{value:.12e}" if value == value else "" for value in values)
    return replace(spectra, properties={**spectra.properties, name: cells}), name, wanted


def conversion(unit: str, wanted: str) -> float | None:
    """The factor from one unit to the other, if both are known."""
    sizes = {spelling: size for size, _, spellings in UNITS.values() for spelling in spellings}
    given, other = sizes.get(_plain(unit)), sizes.get(_plain(wanted))
    return given / other if given and other else None


def _known(unit: str, what: str) -> str:
    for name, (_, _, spellings) in UNITS.items():
        if _plain(unit) in spellings:
            return name
    raise InputError(f"to convert nitrate, {what} must be one of {', '.join(UNITS)}, not {unit!r}")


def _plain(unit: str) -> str:
    text = unicodedata.normalize("NFKC", unit).lower().replace("μ", "u").replace(" as ", "")
    return "".join(letter for letter in text if letter not in " -−")
