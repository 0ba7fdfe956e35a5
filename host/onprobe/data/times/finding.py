"""Find the columns of a table that say when each row was measured."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from datetime import date, timedelta
from itertools import islice

from onprobe.data.spectra import Spectra
from onprobe.data.times.column import Span, Times, clock_reader, read_times
from onprobe.data.times.spellings import ANY_ORDER, is_bare_number, parse, tidy
from onprobe.data.times.zones import zone_in_header

Columns = Mapping[str, Sequence[object]]

_DATE = re.compile(r"\b(\w*dat(e|um)|date ?time|time ?stamp|fecha|dato|zeitstempel|zeitpunkt|dt)\b")
_CLOCK = re.compile(r"\b(\w*time|\w*zeit|heure|hora|ora|tijd|tid|tm|clock|hhmm(ss)?)\b")
_MOMENT = re.compile(
    r"\b(sampled|collected|taken|probenahme|visit(ed)?|cleaned|when|day|tag|jour|epoch|unix|posix|utc|ts|start|from)\b|^data$"
)
_LATER = re.compile(
    r"analy|receiv|report|\blab\b|\brun\b|prep|process|enter|load|modif|updat|creat|expir|calib|eingang"
    r"|\b(end|ende|stop|to|until|bis|finish)\b"
)
_DURATION = re.compile(r"integ|expos|elaps|durat|retention|residence|\b(int|ms|s|sec|min|h|hours|days)\b")
_ZONE = re.compile(r"\b(tz|(time ?)?zone|zeitzone|utc offset|time datum)\b")
_PARTS = {
    "year": r"year|yr|yyyy|jahr",
    "month": r"month|mon?|mm|monat",
    "day": r"day|dd|dy|tag",
    "day of year": r"doy|day of year|julian( day)?|jday|yday",
    "hour": r"hour|hr|hh|stunde",
    "minute": r"minute|min|mn",
    "second": r"second|sec|ss",
}


def times_of(
    spectra: Spectra, *, zone: str = "", date_order: str = "", near: Span | None = None
) -> Times | None:
    """The times in the properties of spectra or, failing that, in their ids."""
    columns = {**spectra.properties, "id": spectra.ids}
    return find_times(columns, spectra.source, zone=zone, date_order=date_order, near=near)


def find_times(
    columns: Columns, source: str, *, zone: str = "", date_order: str = "", near: Span | None = None
) -> Times | None:
    """Each row's time, from one column or from several. None if no column looks like dates.

    A column that is named like a date and cannot be read raises InputError.
    """
    best, parts = date_column(columns), _parts(columns)
    is_good = best is not None and holds_dates(best, columns[best]) and not _LATER.search(_words(best))
    dates: Sequence[object]
    if not is_good and (dates := _from_parts(columns, parts)):
        used = [parts[part] for part in parts if part not in ("hour", "minute", "second")]
    elif best is None:
        return None
    else:
        dates, used = columns[best], [best]
    name, clock = " ".join(used), None
    if not _has_clocks(dates):
        if beside := _clock_column(columns, used):
            clock, used = columns[beside], [*used, beside]
        elif "hour" in parts:
            hands = [parts[part] for part in ("hour", "minute", "second") if part in parts]
            clock, used = (
                [_clock(row) for row in zip(*(columns[hand] for hand in hands), strict=True)],
                used + hands,
            )
        if not zone_in_header(name) and zone_in_header(used[-1]):
            name = f"{name} and {used[-1]}"
    zones = next(
        (other for other in columns if other not in used and _holds_zones(other, columns[other])), None
    )
    times = read_times(
        dates,
        source,
        name=name,
        clock=clock,
        zones=None if zones is None else columns[zones],
        zone=zone,
        date_order=date_order,
        near=near,
    )
    return replace(times, columns=(*used, *filter(None, [zones])))


def date_column(columns: Columns) -> str | None:
    """The likeliest: that of sampling before that of analysis, and one with the time of day before one without."""
    ranks = {name: rank for name, cells in columns.items() if (rank := _rank(name, cells))}
    return max(ranks, key=ranks.__getitem__, default=None)


def holds_dates(header: str, cells: Sequence[object]) -> bool:
    return bool((rank := _rank(header, cells)) and rank[1])


def names_time(header: str) -> bool:
    words = _words(header)
    if _DATE.search(words) and not re.search(r"(up|candi|vali|oxi)date", words):
        return True
    return bool((_CLOCK.search(words) or _MOMENT.search(words)) and not _DURATION.search(words))


def _words(header: str) -> str:
    """SampleDate, sample_date and "Sample date" are the same."""
    return " ".join(re.findall(r"[^\W_\d]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header).casefold()))


def _sample(cells: Sequence[object]) -> list[str]:
    spread = cells[:: len(cells) // 25 + 1]
    return list(filter(None, map(tidy, spread))) or list(islice(filter(None, map(tidy, cells)), 25))


def _rank(header: str, cells: Sequence[object]) -> tuple[bool, ...] | None:
    """How well a column serves as the rows' dates; None if not at all."""
    words, texts = _words(header), _sample(cells)
    if not texts or _ZONE.search(words):
        return None
    is_named, is_date = names_time(header), bool(_DATE.search(words))
    stamps = {text: stamp for text in texts if (stamp := parse(text)) and stamp.days}
    are_numbers = all(is_bare_number(text.lstrip("-")) for text in texts)
    if are_numbers and _CLOCK.search(words) and all(text in stamps and stamps[text].zone for text in texts):
        is_named = is_date = True  # "Time (s)" is a duration, unless it counts from 1970
    dated = [text for text in texts if text in stamps and (is_named or _is_plain(text))]
    if are_numbers and not is_date and len(dated) < len(texts):
        return None  # such as the seconds since a start
    is_read = len(dated) > len(texts) / 2 if is_named else len(dated) >= 0.9 * len(texts)
    if not is_read:
        is_worded = not any(is_bare_number(text.lstrip("-")) or parse(text) for text in texts)
        is_plainly_named = re.fullmatch(r"(sampl\w+ )?(date|datum|date ?time|time ?stamp)", words)
        if not (is_plainly_named or (is_named and (dated or (words == "time" and is_worded)))):
            return None
    is_sure = is_date or not are_numbers  # 101530 under "time" is more likely a time of day
    return (
        not _LATER.search(words),
        is_read,
        is_sure,
        is_named,
        _has_clocks(cells),
        bool(zone_in_header(header)),
    )


def _is_plain(text: str) -> bool:
    """Whether this is a date whatever its header says. Most numbers, and codes such as 1.2.10, are not."""
    if is_bare_number(text):
        stamp = parse(text)
        return bool(
            stamp and ANY_ORDER in stamp.days and not stamp.zone and re.fullmatch(r"(19|20)\d{6,12}", text)
        )
    return bool(re.search(r"\d{4}|[:/]|[a-zA-Z]{3}|\d\d\D\d\d\D\d\d", text))


def _has_clocks(cells: Sequence[object]) -> bool:
    texts = _sample(cells) + [tidy(cell) for cell in cells[:3]]
    return any((stamp := parse(text)) and stamp.clock for text in texts)


def _clock_column(columns: Columns, dates: list[str]) -> str | None:
    """The column of times of day that goes with the dates: named like them, or else the next after them."""
    names, own = list(columns), set(_words(dates[-1]).split())
    ranks = {}
    for name, cells in columns.items():
        words, texts = _words(name), _sample(cells)
        if name in dates or not texts or _DURATION.search(words.removesuffix(" h")) or _ZONE.search(words):
            continue
        if bool(_LATER.search(words)) > bool(_LATER.search(_words(dates[-1]))):
            continue
        is_named = bool(_CLOCK.search(words))
        read = clock_reader(texts)
        stamps = [read(text) for text in texts if is_named or not is_bare_number(text)]
        if sum(bool(stamp and not stamp.days) for stamp in stamps) > len(texts) / 2:
            distance = names.index(name) - names.index(dates[-1])
            ranks[name] = (is_named, len(own & set(words.split())), distance > 0, -abs(distance))
    return max(ranks, key=ranks.__getitem__, default=None)


def _holds_zones(header: str, cells: Sequence[object]) -> bool:
    """A column that is just called "zone" may be about the soil or the lake."""
    words = _words(header)
    if not _ZONE.search(words):
        return False
    return bool(re.search(r"tz|time|zeit|utc", words)) or all(map(zone_in_header, _sample(cells) or [""]))


def _parts(columns: Columns) -> dict[str, str]:
    return {
        part: name
        for part, spellings in _PARTS.items()
        for name in reversed(list(columns))
        if re.fullmatch(spellings, _words(name))
    }


def _from_parts(columns: Columns, parts: dict[str, str]) -> list[str]:
    """Dates from columns for the year, the month and the day, or for the year and its day."""
    wanted = ("year", "month", "day") if {"month", "day"} <= parts.keys() else ("year", "day of year")
    if not parts.keys() >= set(wanted):
        return []
    dates = []
    for row in zip(*(columns[parts[part]] for part in wanted), strict=True):
        year, *rest = texts = [tidy(cell).removesuffix(".0") for cell in row]
        if len(rest) == 1 and re.fullmatch(r"(19|20)\d\d-[0-3]?\d?\d", "-".join(texts)):
            dates.append(str(date(int(year), 1, 1) + timedelta(int(rest[0]) - 1)))
        else:
            dates.append("-".join(["20" * (len(year) == 2) + year, *rest]) if any(texts) else "")
    return dates


def _clock(hands: Sequence[object]) -> str:
    """The time of day from the cells for the hour and, if there are any, the minute and the second."""
    texts = [tidy(hand).removesuffix(".0") for hand in hands]
    if len(texts) == 1 and is_bare_number(texts[0]) and (hours := float(texts[0].replace(",", "."))) <= 24:
        minutes, seconds = divmod(round(hours * 3600), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    return ":".join(text.zfill(2) for text in texts) if texts[0] else ""
