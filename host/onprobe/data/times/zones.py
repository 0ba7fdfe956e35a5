"""Time zones: what a name or an offset means, and the hours that summer time doubles and leaves out."""

import logging
import re
from collections.abc import Callable
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np

from onprobe.errors import InputError

log = logging.getLogger("onprobe")

_HOURS_EAST = {
    name: hours
    for hours, names in {
        -10: "HST",
        -9: "AKST",
        -8: "PST AKDT",
        -7: "MST PDT",
        -6: "CST MDT",
        -5: "EST CDT",
        -4: "AST EDT",
        -3.5: "NST",
        -3: "ADT BRT",
        -2.5: "NDT",
        0: "Z UT UTC GMT WET ZULU",
        1: "CET MEZ BST WEST WAT",
        2: "CEST MESZ EET SAST CAT",
        3: "EEST MSK EAT",
        5.5: "IST",
        8: "AWST HKT SGT",
        9: "JST KST",
        9.5: "ACST",
        10: "AEST",
        10.5: "ACDT",
        11: "AEDT",
        12: "NZST",
        13: "NZDT",
    }.items()
    for name in names.split()
}
_SHARED = {"CST": "North America's", "AST": "North America's", "IST": "India's"}
_REGIONS = {
    name: f"America/{city}"
    for city, names in {
        "New_York": "ET EASTERN",
        "Chicago": "CT CENTRAL",
        "Denver": "MT MOUNTAIN",
        "Los_Angeles": "PT PACIFIC",
    }.items()
    for name in names.split()
}
_OFFSET = r"(?:UTC|GMT|UT)? ?([+-]) ?(\d\d?)(?::?(\d\d))?"
_PLACE = r"[a-z]{2,}(?:/[a-z][a-z_+\d-]+){1,2}"
_NAMES = "|".join(sorted([*_HOURS_EAST, *_REGIONS], key=len, reverse=True))
# An offset may be followed by its zone's name, which adds nothing.
ZONE = (
    rf"(?:(?:UTC|GMT|UT)? ?[+-] ?\d\d?(?::?\d\d)?(?![\d/.-])(?: ?(?:\[.*\]|\(.*\)|(?:{_NAMES})\b))?"
    rf"|[(\[]?(?:{_PLACE}|(?:{_NAMES})\b)[)\]]?)"
)
_ALSO_WORDS = ("Z", "UT", "WET", "WEST", "CAT", "EAT", "WAT", "IST", *_REGIONS)


def zone_named(text: str) -> tzinfo:
    name = text.strip(" ([])").upper().replace("−", "-")
    if name in _HOURS_EAST:
        return timezone(timedelta(hours=_HOURS_EAST[name]))
    if (
        (found := re.match(rf"{_OFFSET}(?![\d.,:])", name))
        and int(found[2]) <= 14
        and int(found[3] or 0) < 60
    ):
        offset = timedelta(hours=int(found[2]), minutes=int(found[3] or 0))
        return timezone(-offset if found[1] == "-" else offset)
    if place := _REGIONS.get(name) or _places().get(name.replace(" ", "_")):
        return ZoneInfo(place)
    raise InputError(f"there is no time zone {text!r}; write it like Europe/Berlin, UTC, EST or +01:00")


def zone_in_header(header: str) -> str:
    """The zone of "time (UTC)", "DateTime_EST" or "Date Time, GMT-05:00"."""
    if found := re.search(r"(?:UTC|GMT) ?[+−-] ?\d\d?(?::?\d\d)?", header, re.IGNORECASE):
        return found[0]
    if (found := re.search(_PLACE, header, re.IGNORECASE)) and found[0].upper() in _places():
        return found[0]
    for word in re.findall(r"[A-Z]{2,}(?![a-z])|[A-Za-z][a-z]*", header):
        name = word.upper()
        is_marked = name not in _ALSO_WORDS or f"({word})" in header or f"[{word}]" in header
        if (name in _HOURS_EAST or name in _REGIONS) and is_marked:
            return name
    return ""


def offsets_east(wall: np.ndarray, names: list[str], chosen: str, cell: Callable[[int], str]) -> np.ndarray:
    """Each row's seconds east of UTC, from its wall clock and the name of its zone. NaN without either."""
    offsets, all_names = np.full(len(wall), np.nan), np.array(names)
    for name in filter(None, dict.fromkeys(names)):
        rows = np.flatnonzero((all_names == name) & np.isfinite(wall))
        if not len(rows):
            continue
        try:
            zone = zone_named(name)
        except InputError as error:
            raise InputError(f"{cell(rows[0])}, but {error}") from None
        if name.upper() in _SHARED and name != chosen:
            zone = _shared_abbreviation(name, names, chosen, cell(rows[0])) or zone
        if isinstance(zone, timezone):
            offsets[rows] = zone.utcoffset(None).total_seconds()
        else:
            offsets[rows] = _with_summer_time(wall, rows, zone, cell)
    return offsets


def _shared_abbreviation(name: str, names: list[str], chosen: str, cell: str) -> tzinfo | None:
    """CST is Chicago's winter and all of China's year. The user's zone decides, if it goes by that name."""
    if chosen:
        for month in (1, 7):
            moment = datetime(2020, month, 1, tzinfo=zone_named(chosen))
            if moment.tzname() == name.upper():
                return timezone(moment.utcoffset() or timedelta())
    if f"{name[0]}DT" not in names:
        log.warning(
            f"{cell}, and {name} was taken for {_SHARED[name.upper()]}; "
            "for another country's, give --time-zone, such as Asia/Shanghai or Europe/Dublin"
        )
    return None


def _with_summer_time(
    wall: np.ndarray, rows: np.ndarray, zone: tzinfo, cell: Callable[[int], str]
) -> np.ndarray:
    times = wall[rows]
    moments = [datetime(1970, 1, 1, tzinfo=zone) + timedelta(seconds=time) for time in times.tolist()]
    before, after = (
        np.array(
            [(moment.replace(fold=fold).utcoffset() or timedelta()).total_seconds() for moment in moments]
        )
        for fold in (0, 1)
    )
    if (missing := before < after).any():
        raise InputError(
            f"{cell(rows[missing.argmax()])}, a time that {zone} skipped when summer time began; "
            "for a clock that ignores summer time, give its offset as the zone, such as +01:00"
        )
    direction = 1 if np.sign(np.diff(times)).sum() >= 0 else -1
    doubled = np.flatnonzero(before > after)[::direction]
    for run in np.split(doubled, np.flatnonzero(abs(np.diff(times[doubled])) > 7200) + 1):
        steps = np.diff(times[run])
        turns = np.flatnonzero(steps < 0 if (steps < 0).any() else steps == 0)
        if len(run) and len(turns) != 1:
            raise InputError(
                f"{cell(rows[run[0]])}, a time that came twice in {zone} when summer time ended, and the order "
                "of the rows does not show which is meant; write its offset after it or, for a clock that "
                "ignores summer time, give its offset as the zone, such as +01:00"
            )
        second_pass = run[turns[0] + 1 :] if len(run) else run
        before[second_pass] = after[second_pass]
    return before


@cache
def _places() -> dict[str, str]:
    return {name.upper(): name for name in available_timezones() - {"localtime", "Factory"}}
