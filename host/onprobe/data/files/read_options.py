"""How to read a file, and how large it may be."""

import codecs
import os
import re
from dataclasses import dataclass
from pathlib import Path

from onprobe.data.cells import COMMA, POINT
from onprobe.data.spectra import AXIS_UNITS, QUANTITIES
from onprobe.data.times import DATE_ORDERS
from onprobe.data.times.zones import zone_named
from onprobe.errors import InputError, unknown

MAX_FILE_BYTES = 2 * 1024**3
MAX_TEXT_BYTES = 64 * 1024**2  # a file that is read whole, or one line of a table
MAX_LINES = 1_048_576
MAX_COLUMNS = 131_072
MAX_CHANNELS = 65_536
MAX_SPECTRA = 1_000_000
MAX_VALUES = 250_000_000

CHOICES = {
    "layout": ("rows", "columns"),
    "decimal": (POINT, COMMA),
    "quantity": tuple(filter(None, QUANTITIES)),
    "axis_unit": tuple(filter(None, AXIS_UNITS)),
    "censored": ("missing", "half", "limit", "zero"),
    "date_order": tuple(DATE_ORDERS),
}


class NotSpectraError(InputError):
    """The file holds something else, as opposed to damaged spectra. In a folder it is passed over."""


@dataclass(frozen=True, kw_only=True)
class Options:
    """The keywords of `read_spectra`. An empty one leaves the matter to the file."""

    references: str | os.PathLike[str] | None = None
    references_sheet: str = ""
    censored: str = ""
    id_column: str = ""
    layout: str = ""
    decimal: str = ""
    encoding: str = ""
    sheet: str = ""
    quantity: str = ""
    axis_unit: str = ""
    align: bool = False
    visits: str | os.PathLike[str] | None = None
    scans_zone: str = ""
    tolerance: str | float = ""
    delay: str | float = ""
    date_order: str = ""
    time_zone: str = ""

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) and value not in choices:
                raise unknown(f"{name.replace('_', ' ')} setting", value, choices)
        for zone in filter(None, (self.time_zone, self.scans_zone)):
            zone_named(zone)
        if self.encoding:
            try:
                "".encode(
                    codecs.lookup(self.encoding).name
                )  # base64 and the like are codecs, but not of text
            except (LookupError, UnicodeError):
                raise InputError(
                    f"there is no encoding {self.encoding!r}; try utf-8, cp1252, cp1251, shift_jis or gbk"
                ) from None


def needs_extra(path: Path, what: str) -> InputError:
    return InputError(f"{path}: reading {what} needs: pip install 'onprobe[formats]'")


def choose_part(path: Path, names: list[str], sheet: str, what: str, likely: list[str]) -> str:
    """The part of a file that `sheet` names or numbers; without it, the only one, or the only likely one."""
    if sheet in names:
        return sheet
    if sheet.isdecimal() and 1 <= int(sheet) <= len(names):
        return names[int(sheet) - 1]
    if sheet:
        matches = [name for name in names if re.search(rf"(^|[ .]){re.escape(sheet)}($|[ .])", name)]
        if not (likely := [name for name in matches if name in likely] or matches):
            raise InputError(f"{path}: {unknown('part', sheet, names)}")
    if len(likely := likely or names) > 1:
        listed = ", ".join(map(repr, likely[:20]))
        raise InputError(f"{path} has the {what} {listed}; choose one with --sheet")
    return likely[0]


def check_size(source: str, spectra: int, channels: int) -> None:
    for count, limit, what in [
        (channels, MAX_CHANNELS, "channels"),
        (spectra, MAX_SPECTRA, "spectra"),
        (spectra * channels, MAX_VALUES, "values"),
    ]:
        if count > limit:
            raise InputError(f"{source}: {count:,} {what} are over the limit of {limit:,}")
