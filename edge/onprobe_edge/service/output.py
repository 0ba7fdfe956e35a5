"""Readings as lines of CSV or JSON."""

import json
import time
from struct import pack, unpack

from onprobe_edge.service import CLOCK_SET, EPOCH, heading_of
from onprobe_shared.columns import result_columns
from onprobe_shared.flags import names

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.service import Entry, Heading, Service


def time_text(seconds: int) -> str:
    """ISO 8601: a time in UTC, or the duration since the start if the clock was never set."""
    if seconds < CLOCK_SET:
        return "PT%dS" % seconds
    return "%04d-%02d-%02dT%02d:%02d:%02dZ" % tuple(time.gmtime(seconds - EPOCH))[:6]


def number_text(number: float) -> str:
    """The float32 that the log holds, as CPython's "%.7g" gives it. A board's own may be off in the last digit."""
    bits = unpack("<I", pack("<f", number))[0]
    sign, power = "-" * (bits >> 31), bits >> 23 & 255
    mantissa, power = bits & 0x7FFFFF | bool(power) << 23, max(power, 1) - 150
    exact = str(mantissa * 5**-power if power < 0 else mantissa << power)
    exponent = len(exact) - 1 + min(power, 0) if mantissa else 0
    digits, rest = int(exact[:7]), exact[7:].rstrip("0")
    text = str(digits + (rest > "5" or (rest == "5" and digits & 1)))
    exponent, text = exponent + (len(text) > 7), text.rstrip("0")
    suffix = ""
    if not -4 <= exponent < 7:
        suffix, exponent = "e%+03d" % exponent, 0
    point = max(exponent, 0) + 1
    text = "0" * -exponent + text + "0" * point
    return sign + (text[:point] + "." + text[point:]).rstrip("0").rstrip(".") + suffix


def csv_header(heading: "Heading") -> str:
    others = ["id", "t2", "q", "flags", "time", "table"]
    cells = [_cell(name) for name in result_columns(heading.targets, others)]
    return "id,%s,t2,q,flags,time,table\n" % _joined(cells, heading)


def csv_line(entry: "Entry", heading: "Heading") -> str:
    number, seconds, table_id, bits, numbers = entry
    cells = _texts(numbers, heading, "", _cell)
    return "%d,%s,%s,%s,%08x\n" % (
        number, _joined(cells[2:] + cells[:2], heading), "|".join(names(bits)), time_text(seconds), table_id,
    )  # fmt: skip


def json_line(entry: "Entry", heading: "Heading") -> str:
    number, seconds, table_id, bits, numbers = entry
    texts = _texts(numbers, heading, "null", json.dumps)
    results = ",".join(
        '%s:{"value":%s,"low":%s,"high":%s,"unit":%s}'
        % tuple([json.dumps(target)] + texts[2 + 3 * at : 5 + 3 * at] + [json.dumps(heading.units[at])])
        for at, target in enumerate(heading.targets)
    )
    return '{"id":%d,"results":{%s},"t2":%s,"q":%s,"flags":%s,"time":"%s","table":"%08x"}\n' % (
        number, results, texts[0], texts[1], json.dumps(names(bits)), time_text(seconds), table_id,
    )  # fmt: skip


def _texts(numbers: "list[Any]", heading: "Heading", missing: str, quoted: "Any") -> "list[str]":
    """A label goes by its name, and neither it nor its score and margin have an interval."""
    texts = [missing if each is None or each - each != 0 else number_text(each) for each in numbers]
    if heading.names:
        at = 2 + 3 * heading.label
        if texts[at] != missing:
            texts[at] = quoted(heading.names[round(numbers[at])])
        for beyond in (1, 2, 4, 5, 7, 8):
            texts[at + beyond] = missing
    return texts


def _joined(cells: "list[str]", heading: "Heading") -> str:
    if heading.names:
        at = 3 * heading.label
        cells[at : at + 9] = [cells[at], cells[at + 3], cells[at + 6]]
    return ",".join(cells)


def _cell(text: str) -> str:
    if text[:1] in ("=", "+", "-", "@", "\t", "\r"):  # a spreadsheet would run it as a formula
        text = "'" + text
    return '"%s"' % text.replace('"', '""') if any(mark in text for mark in ',"\r\n') else text


class Part:
    name = "output"
    poll = None

    def __init__(self, service: "Service", settings: "dict[str, Any]") -> None:
        self._service, self.port = service, settings
        self.stream: "Any" = None
        self._headed: "Any" = None

    def publish(self, entry: "Entry") -> None:
        heading = heading_of(self._service.table)
        if self.port["format"] == "json":
            text = json_line(entry, heading)
        else:
            text = ("" if heading == self._headed else csv_header(heading)) + csv_line(entry, heading)
        self.stream.write(text.encode())
        self._headed = heading
