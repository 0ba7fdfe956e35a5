"""Read a column of dates or times."""

import logging
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta, timezone

import numpy as np

from onprobe.data.times.spellings import ANY_ORDER, DAY, Stamp, is_bare_number, parse, tidy
from onprobe.data.times.zones import offsets_east, zone_in_header, zone_named
from onprobe.errors import InputError, unknown

log = logging.getLogger("onprobe")

DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
Span = tuple[float, float]

_EMPTY = Stamp({}, None)
_ORDER_IN_HEADER = {
    "dmy": r"(dd?|tt|jj)\W?mm?\W?(yy|jj|aa)",
    "mdy": r"mm?\W?dd?\W?yy",
    "ymd": r"yy\W?mm\W?dd",
}


class AmbiguousTimes(InputError):
    """The dates can be read in more than one order. `readings` holds the wall clock's seconds for each."""

    def __init__(self, message: str, readings: Sequence[np.ndarray] = ()) -> None:
        super().__init__(message)
        self.readings = readings


@dataclass(frozen=True, eq=False)
class Times:
    """`seconds` count from 1970, and are NaN for an empty cell.

    If `zoned` they are UTC, and `seconds + offsets` is the wall clock. If not, they are the wall clock itself.
    A row without `has_clock` had a date alone, and stands at its midnight. `columns` are the headers read.
    """

    seconds: np.ndarray
    zoned: bool
    has_clock: np.ndarray
    offsets: np.ndarray
    columns: tuple[str, ...] = ()

    def __len__(self) -> int:
        return len(self.seconds)

    def iso(self, local: bool = False) -> list[str]:
        """ISO 8601 text: in UTC with a Z or, if `local`, with each row's own offset. Without a zone, with neither."""

        def text(seconds: float, offset: float) -> str:
            moment = datetime(1970, 1, 1, tzinfo=UTC) + timedelta(seconds=round(seconds, 3))
            written = moment.astimezone(timezone(timedelta(seconds=offset * local))).isoformat(
                timespec="milliseconds" if moment.microsecond else "seconds"
            )
            return written.replace("+00:00", "Z" * self.zoned)

        pairs = zip(self.seconds.tolist(), self.offsets.tolist(), strict=True)
        return ["" if seconds != seconds else text(seconds, offset) for seconds, offset in pairs]


def read_times(
    cells: Sequence[object],
    source: str,
    *,
    name: str = "",
    clock: Sequence[object] | None = None,
    zones: Sequence[object] | None = None,
    zone: str = "",
    date_order: str = "",
    near: Span | None = None,
) -> Times:
    """Read the column headed `name`, with a second one for the time of day and a third for the zone, if given.

    `zone` is for cells whose zone is stated nowhere. `near` is a span of seconds in which the dates are
    expected; it settles 01/02/2024 if only one reading falls there.
    """
    if date_order and date_order not in DATE_ORDERS:
        raise unknown("date order", date_order, DATE_ORDERS)
    if zone:
        zone_named(zone)
    texts = [tidy(cell) for cell in cells]
    clocks = [""] * len(texts) if clock is None else [tidy(cell) for cell in clock]

    def cell(row: int) -> str:
        shown = f"{texts[row]} {clocks[row]}".strip()[:60]
        return f"{source}: {name or 'the time'} in row {row + 1} of the data is {shown!r}"

    known = {text: parse(text) if text else _EMPTY for text in set(texts)}
    stamps = [known[text] or _EMPTY for text in texts]
    for row, text in enumerate(texts):
        if text and not stamps[row].days:
            fault = "which has no date" if known[text] else "which is no date or time"
            raise InputError(f"{cell(row)}, {fault}; write it like 2024-06-21 14:30")
    if clock is not None:
        stamps = _with_clocks(stamps, clocks, cell)
    of_day = np.array([np.nan if stamp.clock is None else stamp.clock for stamp in stamps])
    has_clock = np.isfinite(of_day)
    if any(is_bare_number(text) and stamp and stamp.clock for text, stamp in known.items()):
        has_clock |= [is_bare_number(text) for text in texts]  # a whole serial among fractions is midnight
    stated = next((order for order, hint in _ORDER_IN_HEADER.items() if re.search(hint, name.lower())), "")
    readings = _readings(stamps, np.nan_to_num(of_day), date_order, stated, cell)
    wall = _settle(readings, texts, has_clock, near, cell)

    _refuse_periods(stamps, texts, cell)
    beside = [""] * len(texts) if zones is None else [tidy(own) for own in zones]
    default = zone_in_header(name) or zone
    names = [stamp.zone or own or default for stamp, own in zip(stamps, beside, strict=True)]
    offsets = offsets_east(wall, names, zone, cell)
    placed = np.flatnonzero(np.isfinite(offsets))
    if not len(placed):
        return Times(wall, False, has_clock, np.zeros(len(wall)), (name,))
    if (lacking := np.isnan(offsets) & np.isfinite(wall) & has_clock).any():
        raise InputError(
            f"{cell(int(lacking.argmax()))}, without a zone, but row {placed[0] + 1} has one; "
            "give the zone of the other rows with --time-zone"
        )
    offsets = offsets[placed[np.searchsorted(placed, np.arange(len(wall))).clip(max=len(placed) - 1)]]
    return Times(wall - offsets, True, has_clock, offsets, (name,))


def clock_reader(texts: Sequence[str]) -> Callable[[str], Stamp | None]:
    """How to read a column of times of day. Bare numbers are fractions of a day, or 1430, 143000 or 14.30."""
    numbers = [float(text.replace(",", ".")) for text in set(texts) if is_bare_number(text)]
    largest = max(numbers, default=0)
    are_whole = not any(number % 1 for number in numbers)

    def read(text: str) -> Stamp | None:
        if not is_bare_number(text):
            return parse(text.replace(".", ":") if re.fullmatch(r"\d\d?\.\d\d\.\d\d", text) else text)
        number = float(text.replace(",", "."))
        if largest < 1:
            return Stamp({}, round(number * DAY))
        if are_whole and (largest >= 100 or len(text) == 4):
            digits = f"{number:06.0f}" if largest > 2400 else f"{number:04.0f}00"
            return parse(f"{digits[:-4]}:{digits[-4:-2]}:{digits[-2:]}")
        return parse(text.replace(".", ":")) if re.fullmatch(r"\d\d?\.\d\d", text) else None

    return read


def _with_clocks(stamps: list[Stamp], clocks: list[str], cell: Callable[[int], str]) -> list[Stamp]:
    read = clock_reader(clocks)
    known = {text: read(text) for text in set(clocks) if text}
    joined = list(stamps)
    for row, (stamp, text) in enumerate(zip(stamps, clocks, strict=True)):
        if not text:
            continue
        if not (found := known[text]) or found.clock is None:
            raise InputError(f"{cell(row)}, whose time of day cannot be read; write it like 14:30")
        if not stamp.days:
            raise InputError(f"{cell(row)}, which has no date; give every row its date")
        joined[row] = Stamp(stamp.days, found.clock, found.zone or stamp.zone)
    return joined


def _readings(
    stamps: list[Stamp], of_day: np.ndarray, chosen: str, stated: str, cell: Callable[[int], str]
) -> dict[str, np.ndarray]:
    """The wall clock's seconds in each order that fits every row. `stated` is what the header says."""
    is_filled = np.array([bool(stamp.days) for stamp in stamps], bool)
    is_plain = np.array([ANY_ORDER in stamp.days for stamp in stamps], bool)
    readings, misfits = {}, {}
    for order in [chosen] if chosen else DATE_ORDERS:
        days = np.array([stamp.days.get(ANY_ORDER, stamp.days.get(order, np.nan)) for stamp in stamps], float)
        if (misfit := np.isnan(days) & is_filled).any():
            misfits[order] = int(misfit.argmax())
        else:
            readings[order] = days * DAY + of_day
    if chosen and misfits:
        raise InputError(f"{cell(misfits[chosen])}, which is no date with the {DATE_ORDERS[chosen]}")
    if not readings:
        first, second = sorted([misfits["dmy"], misfits["mdy"]])
        raise InputError(
            f"{cell(second)}, but row {first + 1} has its day and month the other way round; "
            "write all dates in one order"
        )
    if not chosen and is_plain.sum() >= 3 and (is_filled & ~is_plain).sum() >= 3:
        _refuse_half_converted(stamps, cell)
    return {stated: readings[stated]} if stated in readings else readings


def _refuse_half_converted(stamps: list[Stamp], cell: Callable[[int], str]) -> None:
    """A spreadsheet set to the other order swaps day and month where it can, and leaves the rest as text."""
    plain = {stamp.days[ANY_ORDER] for stamp in stamps if ANY_ORDER in stamp.days}
    texts = [row for row, stamp in enumerate(stamps) if stamp.days and ANY_ORDER not in stamp.days]
    could_be_swapped = len(plain) >= 3 and all(
        (datetime(1970, 1, 1) + timedelta(day)).day <= 12 for day in plain
    )
    if could_be_swapped and not any({"dmy", "mdy"} <= stamps[row].days.keys() for row in texts):
        raise InputError(
            f"{cell(texts[0])}, but every date up to the 12th is written in another way, so a spreadsheet may "
            "have swapped their day and month; correct them or, if they are right, give --date-order"
        )


def _refuse_periods(stamps: list[Stamp], texts: list[str], cell: Callable[[int], str]) -> None:
    """10:30-11:00 is a half hour, and not a time eleven hours west, if all offsets are just later than their times."""
    zoned = [row for row, stamp in enumerate(stamps) if stamp.zone]
    for row in zoned:
        end = re.fullmatch(r" ?- ?(\d\d?):(\d\d)", stamps[row].zone)
        if not end or re.search(r"\dT\d|:\d\d:", texts[row]):
            return
        if not 0 < 3600 * int(end[1]) + 60 * int(end[2]) - (stamps[row].clock or 0) <= 4 * 3600:
            return
    if zoned:
        raise InputError(
            f"{cell(zoned[0])}, which seems to be a period; give its start and its end a column each"
        )


def _settle(
    readings: dict[str, np.ndarray],
    texts: list[str],
    has_clock: np.ndarray,
    near: Span | None,
    cell: Callable[[int], str],
) -> np.ndarray:
    """The only reading, or the one that something outside the digits speaks for."""
    distinct: dict[str, np.ndarray] = {}
    for order, wall in readings.items():
        if not any(np.array_equal(wall, other, equal_nan=True) for other in distinct.values()):
            distinct[order] = wall
    spans = {order: np.ptp(wall[np.isfinite(wall)]) for order, wall in distinct.items() if len(distinct) > 1}
    if (
        "ymd" in spans
        and not any(map(str.isdigit, texts))
        and not any(spans["ymd"] < span for span in spans.values())
    ):
        del distinct["ymd"]  # 21/11/23 ends in its year, unless the dates then lie further apart
    first, *others = distinct.values()
    if not others:
        return first
    row = int((abs(first - others[0]) > 0).argmax())
    fitting, reason = [], ""
    if near:
        low, high = near[0] - 2 * DAY, near[1] + 2 * DAY
        inside = {order: np.sum((wall >= low) & (wall <= high)) for order, wall in distinct.items()}
        most, fewer = sorted(inside.values(), reverse=True)[:2]
        if most > fewer and (most >= 2 * fewer or most == np.isfinite(first).sum()):
            fitting, reason = (
                [order for order in inside if inside[order] == most],
                "that fits the other times",
            )
    if not fitting and has_clock.any():
        fitting = [order for order, wall in distinct.items() if _is_unbroken(wall)]
        reason = "the record then runs on through midnight"
    if len(fitting) != 1 and "ymd" not in distinct and re.match(r"\d\d?\. ?\d\d?\.", texts[row]):
        fitting, reason = ["dmy"], "it is written with dots"
    if len(fitting) == 1:
        log.warning(
            f"{cell(row)}, which was read with the {DATE_ORDERS[fitting[0]]} because {reason}; "
            "--date-order would override that"
        )
        return distinct[fitting[0]]
    meanings = (
        f"{datetime(1970, 1, 1) + timedelta(seconds=wall[row]):%d %B %Y}" for wall in distinct.values()
    )
    raise AmbiguousTimes(
        f"{cell(row)}, which may be {' or '.join(dict.fromkeys(meanings))}, and no other row settles it; "
        f"give {' or '.join(f'--date-order {order}' for order in distinct)}",
        list(distinct.values()),
    )


def _is_unbroken(wall: np.ndarray) -> bool:
    """Whether these are a logger's times: over more than one date, and never half a day apart."""
    times = np.unique(wall[np.isfinite(wall)])
    return len(times) >= 4 and times[0] // DAY < times[-1] // DAY and np.diff(times).max() < DAY / 2
