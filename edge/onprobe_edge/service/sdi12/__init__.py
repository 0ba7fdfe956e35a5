"""Answer a data logger as an SDI-12 sensor. docs/guides/telemetry.md describes it.

A reply is due within 15 ms, which the loop cannot promise. So the loop only prepares texts for the `Responder`,
and a `Line` runs that apart from the loop, in whatever way the platform allows.
"""

import sys

from onprobe_edge.instruments import ticks_diff, ticks_ms
from onprobe_edge.service import RETRY_MS
from onprobe_edge.service.memo import recall, remember
from onprobe_edge.service.sdi12.groups import groups_of
from onprobe_edge.service.sdi12.responder import Responder

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.service import Entry, Service

IDENTITY = (
    b"13onprobe edge  001"  # the standard's version, vendor, model, and the version of the values' order
)
LONGEST_SERIAL = 13
LONGEST_WAIT_S = 999
LAST_CALL_MS = 300  # before the promised time, when "no reading" is sent in place of one
SHORTEST_LEASE_MS = 5000


class Part:
    name = "sdi12"
    port = stream = None

    def __init__(self, service: "Service", settings: "dict[str, Any]") -> None:
        self._service, self._settings = service, settings
        self._path = service.config["folder"] + "/sdi12.opm" if settings["keep"] else ""
        self._first = settings["address"].encode()
        self._address = recall(self._path, self._first, self._first[0])
        serial = bytes(each for each in service.config.get("serial", "").encode() if 0x21 < each < 0x7F)
        lease_ms = max(SHORTEST_LEASE_MS, service.silent_ms)
        self._responder = Responder(self._address, IDENTITY + serial[-LONGEST_SERIAL:], lease_ms)
        self._line: "Any" = None
        self._error: "Exception | None" = None
        self._shown: "Any" = ()
        self._targets = self._begun = self._retry_ms = 0
        if sys.implementation.name == "cpython":
            module = "onprobe_edge.pi.sdi12_line"
        else:
            module = __name__ + (".rp2_line" if sys.platform == "rp2" else ".uart_line")
        self._line_class = __import__(module, None, None, ["Line"]).Line

    def open(self) -> None:
        if self._line:
            return
        self._refresh()
        self._retry_ms = self._service.now_ms + RETRY_MS
        self._line = self._line_class(self._responder, self._settings, self._service.system)
        self._error = None

    def close(self) -> None:
        line, self._line = self._line, None
        if line:
            line.close()
        self._keep_address()

    def publish(self, entry: "Entry") -> None:
        self._refresh()
        self._finish(self._responder.latest)
        if self._error:
            raise self._error

    def poll(self) -> bool:
        self._refresh()
        responder, busy = self._responder, False
        if responder.asked != self._begun:
            self._begun = responder.asked
            self._service.request()
        if responder.finished != self._begun:
            left_ms = 1000 * responder.promised_s - LAST_CALL_MS - ticks_diff(ticks_ms(), responder.asked_ms)
            busy = left_ms < RETRY_MS
            if left_ms <= 0:
                self._finish(responder.nothing)
        try:
            if self._service.now_ms >= self._retry_ms:
                self.open()
            busy = bool(self._line and self._line.poll()) or busy
        except Exception as error:  # noqa: BLE001  (it is raised below, until the line is open again)
            self._error = error
            self.close()
        self._keep_address()
        if self._error:
            raise self._error
        return busy

    def _finish(self, groups: "Any") -> None:
        responder = self._responder
        if responder.finished != self._begun:
            responder.fresh = groups
            responder.finished = self._begun  # last, since the responder may look at any moment
            if self._line:
                self._line.nudge()

    def _refresh(self) -> None:
        service, responder = self._service, self._responder
        targets, entry = len(service.table.targets) if service.table else 1, service.latest
        if targets != self._targets:
            responder.nothing = groups_of(None, [None] * (2 + 3 * targets))
            self._targets, self._shown = targets, ()
        if entry is not self._shown:
            responder.latest = responder.nothing  # which stays, should the heap have no room for more
            if entry:
                responder.latest = groups_of(entry.flags, entry.numbers)
            self._shown, responder.wait_s = entry, self._wait_s()
        responder.alive_ms = ticks_ms()

    def _wait_s(self) -> int:
        """A probe that measures every frame, or cannot measure in the longest wait, gives its latest reading."""
        service, given = self._service, self._settings["wait"]
        if given is not None:
            return int(given)
        wait_s = service.measuring_s() + 2  # the loop may sleep for a second before it sees the command
        rests = service.config.get("cycle") or service.config["interval_s"]
        return wait_s if rests and wait_s <= LONGEST_WAIT_S else 0

    def _keep_address(self) -> None:
        if self._address != self._responder.address:
            self._address = self._responder.address
            if self._path:
                remember(self._path, self._first, self._address)
