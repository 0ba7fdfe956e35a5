"""Readings as lines of CSV or JSON."""

import json
import time

from onprobe_edge.service import CLOCK_SET, EPOCH
from onprobe_shared.flags import names

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.service import Entry, Service


def time_text(seconds: int) -> str:
    """ISO 8601: a time in UTC, or the duration since the start if the clock was never set."""
    if seconds < CLOCK_SET:
        return "PT%dS" % seconds
    return "%04d-%02d-%02dT%02d:%02d:%02dZ" % tuple(time.gmtime(seconds - EPOCH))[:6]


def csv_header(targets: "list[str]") -> str:
    cells = [_cell(target + suffix) for target in targets for suffix in ("", "_low", "_high")]
    return "id,%s,t2,q,flags,time,table\n" % ",".join(cells)


def csv_line(entry: "Entry") -> str:
    number, seconds, table_id, bits, numbers = entry
    cells = ",".join(_number(each, "") for each in numbers[2:] + numbers[:2])
    return "%d,%s,%s,%s,%08x\n" % (number, cells, "|".join(names(bits)), time_text(seconds), table_id)


def json_line(entry: "Entry", targets: "list[str]", units: "list[str]") -> str:
    number, seconds, table_id, bits, numbers = entry
    texts = [_number(each, "null") for each in numbers]
    results = ",".join(
        '%s:{"value":%s,"low":%s,"high":%s,"unit":%s}'
        % tuple([json.dumps(target)] + texts[2 + 3 * at : 5 + 3 * at] + [json.dumps(units[at])])
        for at, target in enumerate(targets)
    )
    return '{"id":%d,"results":{%s},"t2":%s,"q":%s,"flags":%s,"time":"%s","table":"%08x"}\n' % (
        number, results, texts[0], texts[1], json.dumps(names(bits)), time_text(seconds), table_id,
    )  # fmt: skip


def _number(number: "float | None", missing: str) -> str:
    return missing if number is None or number - number != 0 else "%.7g" % number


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
        table = self._service.table
        heading = (table.targets, table.units)
        if self.port["format"] == "json":
            text = json_line(entry, *heading)
        else:
            text = ("" if heading == self._headed else csv_header(table.targets)) + csv_line(entry)
        self.stream.write(text.encode())
        self._headed = heading
