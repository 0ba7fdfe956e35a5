"""What one cell can mean: its date in each order of day, month and year, its time of day, and its zone."""

import re
import unicodedata
from collections.abc import Mapping
from datetime import date, datetime, timedelta
from functools import cache, lru_cache
from typing import Any, NamedTuple

from onprobe.data.cells import is_missing
from onprobe.data.times.zones import ZONE

DAY = 86_400
ANY_ORDER = ""  # the key of a date that can be read in one way only

_EPOCH = date(1970, 1, 1)
_FIRST_YEAR, _LAST_YEAR = 1905, 2199  # spreadsheets put a time without a date in 1899, 1900 or 1904
_SERIAL_OF_1970, _MATLAB_OF_1970 = 25_569, 719_529
# English, German, French, Spanish, Portuguese, Italian, Dutch and Scandinavian, without accents.
_MONTHS = (
    "jan january januar janner janv janvier ene enero janeiro gen gennaio januari",
    "feb february februar febr fev fevr fevrier febrero fevereiro febbraio februari",
    "mar march marz maerz mrz mars marzo marco mrt maart marts",
    "apr april avr avril abr abril aprile",
    "may mai mayo maio mag maggio mei maj",
    "jun june juni juin junio junho giu giugno",
    "jul july juli juil juillet julio julho lug luglio",
    "aug august aout ago agosto augustus augusti",
    "sep sept september septembre septiembre set setembro settembre",
    "oct october okt oktober octobre octubre out outubro ott ottobre",
    "nov november novembre noviembre novembro",
    "dec december dez dezember decembre dic diciembre dezembro dicembre des desember",
)
_FILLERS = re.compile(
    r"\b(?:(?:mon|tues?|wed(?:nes)?|thu(?:rs?)?|fri|sat(?:ur)?|sun)(?:day)?|(?:mon|diens|donners|frei|sams|sonn)tag"
    r"|mittwoch|mo|di|mi|do|fr|sa|so|(?:lun|mar|mercre|jeu|vendre|same)di|dimanche|at|on|of|the|de|um|den|a)\b"
    r"|(?<=\d)(?:st|nd|rd|th|er)\b"
)
_MARKS = str.maketrans(
    dict.fromkeys("−–—‐‑年月", "-") | {"日": " ", "時": ":", "时": ":", "分": "", "\u200e": "", "\u200f": ""}
)
_HALF = r"(?:\s*(?P<half>[ap])\.?\s?m\b\.?)"
_TAIL = rf"(?:\s*(?:uhr|hrs|h)\b)?\s*(?P<zone>{ZONE})?"
_SECOND = r"(?P<second>\d\d?(?:[.,]\d+)?)"
_NUMERIC_DATE = r"(?:\d{1,4}[-/._ ]\d\d?[-/._ ]\d{1,4}|\d{8})"
_CLOCKS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"(?<![\d+])(?P<hour>\d\d?)(?::| ?[hu] ?)(?P<minute>\d\d?)(?::{_SECOND})?(?![\d:]){_HALF}?{_TAIL}",
        rf"(?<![\d.])(?P<hour>\d\d?)(?:\.(?P<minute>\d\d)(?:\.{_SECOND})?)?{_HALF}{_TAIL}",
        # Without a colon, only its place after a whole date shows that this is a time of day.
        rf"^(?P<date>{_NUMERIC_DATE}(?:,? +|[T_-])|\d{{8}}(?=\d{{4}}))(?P<hour>\d\d|\d(?=[.]|\d\d$|$))"
        rf"(?:(?P<mark>[-._]?)(?P<minute>\d\d)(?:(?P=mark){_SECOND})?)?{_HALF}?{_TAIL}$",
    )
]
_IN_WORDS = [
    (re.compile(pattern, re.IGNORECASE), plain)
    for pattern, plain in [
        (r"(?:12(?::00)? ?)?\bnoon\b", "12:00"),
        (r"\b(?=(?:east|centr|mount|pacif))(\w)\w+ (?=standard|daylight)(\w)\w+ time$", r"\1\2T"),
        (r" \(?(?:local(?: time)?|LT)\)?$", ""),
        (r"\(((?:UTC|GMT)[+-][\d:]+)\)$", r"\1"),
        (r"^\((.*)\)$", r"\1"),
    ]
]
_ZONE_LAST = re.compile(rf"(?<=\d)(?: +|(?=[Z+]))({ZONE})$", re.IGNORECASE)
_NUMBER = re.compile(r"\d{1,19}(?:[.,]\d*)?|\d[.,]\d{9,}e\+?\d\d?", re.IGNORECASE)


class Stamp(NamedTuple):
    days: Mapping[str, int]  # since 1970, by order; empty for a time of day alone
    clock: float | None  # seconds since midnight
    zone: str = ""


def tidy(cell: object) -> str:
    """The cell as plain text, which is empty for a missing one."""
    text = "" if cell is None else str(cell).strip().replace("\n", " ")
    if not text.isascii():
        text = "".join(
            letter for letter in unicodedata.normalize("NFKD", text) if not unicodedata.combining(letter)
        ).translate(_MARKS)
    text = text.removeprefix("=").strip("'\" ")
    return "" if not text[:1].isdigit() and (is_missing(text) or text == "NaT") else text


def is_bare_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text))


def parse(text: str) -> Stamp | None:
    """None if the text is neither a date nor a time of day."""
    if len(text) > 80:
        return None
    if is_bare_number(text):
        return _number(text)
    return _words(text)


def _words(text: str) -> Stamp | None:
    if not text[-1:].isdigit():
        for pattern, plain in _IN_WORDS:
            text = pattern.sub(plain, text)
    if text[4:5] == text[7:8] == ":":  # as cameras write dates
        text = text.replace(":", "-", 2)
    clock, zone = None, ""
    if found := next(filter(None, (pattern.search(text) for pattern in _CLOCKS)), None):
        if (clock := _seconds(found)) is None:
            return None
        before = found.groupdict().get("date") or text[: found.start()]
        text, zone = f"{before.rstrip('Tt')} {text[found.end() :]}".strip(" ,:_-@"), found["zone"] or ""
        if not text or re.fullmatch(r"1899-12-3[01]|1900-01-0[01]|1904-01-01", text):
            return Stamp({}, clock, zone)
    if not zone and not _days(text) and (last := _ZONE_LAST.search(text)):
        text, zone = text[: last.start()], last[1]
    days = _days(text)
    return Stamp(days, clock, zone) if days else None


def _seconds(found: re.Match[str]) -> float | None:
    hour, minute = int(found["hour"]), int(found["minute"] or 0)
    second, half = float((found["second"] or "0").replace(",", ".")), (found["half"] or "").lower()
    if half and 1 <= hour <= 12:
        hour = hour % 12 + 12 * (half == "p")
    elif half and (hour > 12) != (half == "p"):
        return None
    seconds = 3600 * hour + 60 * minute + second
    return seconds if minute < 60 and second < 61 and (hour < 24 or seconds == DAY) else None


def _number(text: str) -> Stamp | None:
    """Digits that spell a date, or a count from one of the starts that programs use."""
    number = float(text.replace(",", "."))
    whole, _, fraction = text.replace(",", ".").partition(".")
    if not fraction.strip("0"):
        if (
            len(whole) in (10, 12, 14)
            and whole[:2] in ("19", "20")
            and (stamp := _words(f"{whole[:8]}T{whole[8:]}"))
        ):
            return stamp
        if 5 < len(whole) < 9 and (days := _days(whole)) and not 730_000 < number < 750_000:
            return Stamp(days, None)
    for start, first, last in [(_SERIAL_OF_1970, 18_264, 73_051), (_MATLAB_OF_1970, 712_224, 767_011)]:
        if first <= number < last:  # 1950 to 2099
            day, clock = divmod(round((number - start) * DAY), DAY)
            return Stamp({ANY_ORDER: day}, clock if number % 1 else None)
    for per_second in (1, 1e3, 1e6, 1e9):
        if 3e8 <= number / per_second < 4.1e9:  # 1979 to 2099
            days_since, seconds = divmod(number / per_second, DAY)
            return Stamp({ANY_ORDER: int(days_since)}, round(seconds, 6), "UTC")
    return None


@lru_cache(maxsize=4096)
def _days(text: str) -> dict[str, int]:
    """A long record has few dates, so each is worked out once."""
    text = _FILLERS.sub(" ", text.lower()).strip(" ,.")
    if re.search(r"[a-z]", text):
        return _with_month_name(text)
    if text.isdigit() and text.isascii():
        padded = text.zfill(8)
        if len(text) == 6:
            return _in_each_order(text[:2], text[2:4], text[4:])
        if len(text) == 8 and (days := _in_each_order(text[:4], text[4:6], text[6:])):
            return days
        days = _in_each_order(padded[:2], padded[2:4], padded[4:]) if len(text) in (7, 8) else {}
        return days | (_day_of_year(text[:4], text[4:], "ymd") if len(text) == 7 else {})
    if found := re.fullmatch(r"(\d{1,4})([-/._ ]) ?(\d\d?)\2 ?(\d{1,4})", text):
        return _in_each_order(found[1], found[3], found[4])
    return {}


def _in_each_order(first: str, second: str, third: str) -> dict[str, int]:
    if len(first) == 4:
        ways = {ANY_ORDER: (first, second, third)}
    else:
        ways = {"dmy": (third, second, first), "mdy": (third, first, second), "ymd": (first, second, third)}
    days = {}
    for order, (year, month, day) in ways.items():
        if len(year) in (2, 4) and len(day) <= 2 and _FIRST_YEAR <= _full_year(year) <= _LAST_YEAR:
            try:
                days[order] = (date(_full_year(year), int(month), int(day)) - _EPOCH).days
            except ValueError:
                continue
    return days


def _full_year(year: str) -> int:
    """Two digits mean 1969 to 2068, as in POSIX, whatever today's date is."""
    return int(year) if len(year) > 2 else 1969 + (int(year) - 69) % 100


def _day_of_year(year: str, day: str, order: str) -> dict[str, int]:
    if not 1980 <= int(year) <= 2099:
        return {}
    found = date(int(year), 1, 1) + timedelta(int(day) - 1)
    return {order: (found - _EPOCH).days} if found.year == int(year) else {}


def _with_month_name(text: str) -> dict[str, int]:
    parts = re.findall(r"[a-z]+|\d+", text)
    if len(parts) != 3 or re.search(r"[^a-z\d\s,./_-]", text):
        return {}
    names = [part for part in parts if part.isalpha()]
    numbers = [part for part in parts if part.isdigit()]
    if len(names) != 1 or not (month := _parser().info.month(names[0])):
        return {}
    if len(numbers[0]) != 4 and len(numbers[1]) == 2 and parts[1] == names[0]:  # 03-Nov-23, or 23-Nov-03
        days = _in_each_order(numbers[0], str(month), numbers[1])
        return {
            order: days[way] for order, way in [("dmy", "dmy"), ("mdy", "dmy"), ("ymd", "ymd")] if way in days
        }
    day, year = reversed(numbers) if len(numbers[0]) == 4 else numbers
    if len(year) not in (2, 4) or len(day) > 2 or not 1 <= int(day) <= 31:
        return {}
    try:
        found: datetime = _parser().parse(f"{day} {names[0]} {_full_year(year)}", datetime(1, 1, 1))
    except ValueError:
        return {}
    return {ANY_ORDER: (found.date() - _EPOCH).days} if _FIRST_YEAR <= found.year <= _LAST_YEAR else {}


@cache
def _parser() -> Any:
    from dateutil.parser import parser, parserinfo

    class Languages(parserinfo):
        MONTHS = [tuple(names.split()) for names in _MONTHS]  # noqa: RUF012

    return parser(Languages())
