"""Publish to an MQTT broker, with the log as the queue. docs/guides/telemetry.md describes it.

A Pi and a board each have a `Connection` that never waits, and that lasts until its first error.
"""

import json
import sys
from binascii import crc32
from struct import unpack_from

from onprobe_edge.instruments import sleep_ms, ticks_diff, ticks_ms
from onprobe_edge.service import Entry, Heading, explained, heading_of
from onprobe_edge.service.memo import recall, remember
from onprobe_edge.service.mqtt.backlog import Place, advance
from onprobe_edge.service.output import json_line

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.service import Service

VERSION = 1  # of the topics and their messages
OFFLINE = '{"version":%d,"online":false}' % VERSION
ANSWER_MS = 30000  # to connect, or to get the next receipt
EAGER_MS = 2000  # an answer that takes longer is not worth staying awake for
FIRST_RETRY_MS, LONGEST_RETRY_MS = 1000, 60000
LONGEST_HOLD_MS = 10000
SETTLE_MS = 10000  # a broker that dies may forget what it has just confirmed
SAVE_EVERY = 32  # readings; each save costs flash, and each reading not saved only a repeat
MOST_UNLOGGED = 8


class Part:
    name = "mqtt"
    port = stream = None

    def __init__(self, service: "Service", settings: "dict[str, Any]") -> None:
        self._service, self._settings = service, settings
        on_board = sys.implementation.name != "cpython"
        module = __name__ + ".umqtt_connection" if on_board else "onprobe_edge.pi.paho_connection"
        self._transport = __import__(module, None, None, ["Connection"])
        name = service.config.get("serial") or self._transport.own_name()
        self._topic = settings["topic"] + "/" + "".join("_" if each in "/+#" else each for each in name)
        self._path = service.config["folder"] + "/mqtt.opm"
        self._subject = ("%s:%d/%s" % (settings["host"], settings["port"], self._topic)).encode()
        self._saved = recall(self._path, self._subject, 0)
        if self._saved > service.number:  # the log has begun anew
            self._save(0)
        # Places in the log, up to which: all is sent; is confirmed; was at `_marked_ms`; has been for a while.
        self._sent = self._confirmed = self._marked = self._settled = Place(self._saved)
        self._flying: "list[tuple[int, Place]]" = []
        self._unlogged: "list[str]" = []
        self._connection: "Any" = None
        self._announced: "Any" = ()  # the table's id in the last status, or None for the goodbye
        self._behind, self._leaving = True, False
        self._now_ms = self._due_ms = self._retry_ms = self._progress_ms = self._marked_ms = 0

    def publish(self, entry: "Entry") -> None:
        self._behind = True
        if "log" in self._service.troubles:  # a full card must not silence the probe as well
            self._unlogged = self._unlogged[1 - MOST_UNLOGGED :]
            self._unlogged.append(json_line(entry, heading_of(self._service.table)).rstrip())

    def poll(self) -> bool:
        self._step(self._service.now_ms)
        if self._settled.number >= self._saved + SAVE_EVERY:
            self._save(self._settled.number)
        return self._has_work() and self._now_ms - self._progress_ms < EAGER_MS

    def close(self) -> None:
        """Give the last readings a moment, and then say goodbye. What is left goes after the next start."""
        began_ms, elapsed_ms, self._leaving = ticks_ms(), 0, True
        most_ms = self._transport.Connection.goodbye_ms
        if not (self._service.latest or (self._connection and self._connection.ready)):
            most_ms = 0  # such as the trial that `deploy` makes, which the broker need not hear of
        elif not self._connection:
            self._due_ms = 0
        while elapsed_ms < most_ms:
            self._step(self._service.now_ms + elapsed_ms)
            if not self._connection or not (self._has_work() or self._announced is not None):
                break
            self._service.system.feed()
            sleep_ms(1)
            elapsed_ms = ticks_diff(ticks_ms(), began_ms)
        self._settled = self._confirmed
        self._drop(politely=self._announced is None and not self._flying)
        try:
            self._save(self._settled.number)
        except OSError:  # which costs only repeats
            pass

    def _step(self, now_ms: int) -> None:
        self._now_ms = now_ms
        try:
            if self._connection:
                self._attend()
            elif now_ms >= self._due_ms:
                client_id = "onprobe%08x%08x" % (crc32(self._topic.encode()), crc32(self._subject))
                will = (self._topic + "/status", OFFLINE)
                self._connection = self._transport.Connection(self._settings, client_id, will)
                self._progress_ms = now_ms
        except Exception as error:  # noqa: BLE001  (whatever it is, the log keeps the readings)
            self._drop()
            self._service.trouble("broker", explained(error))

    def _has_work(self) -> bool:
        connection = self._connection
        return bool(connection and (not connection.ready or self._flying or self._behind or self._unlogged))

    def _attend(self) -> None:
        service, connection, now_ms = self._service, self._connection, self._now_ms
        if connection.opening and service.config.get("cycle") and service.connected and not self._leaving:
            self._progress_ms = now_ms  # a board computes for seconds on TLS, and so not during a burst
            return
        was_ready = connection.ready
        connection.poll()
        if connection.ready and not was_ready:
            # After an outage, subscribers need about as long as the probe to come back to the broker.
            self._due_ms = now_ms + min(2 * self._retry_ms, LONGEST_HOLD_MS)
            self._progress_ms = self._marked_ms = now_ms
        while self._flying and self._flying[0][0] not in connection.waiting:
            self._confirm(self._flying.pop(0)[1])
        if (self._flying or not connection.ready) and now_ms - self._progress_ms > ANSWER_MS:
            raise OSError("the broker does not answer")
        if connection.ready:
            self._announce()
            if now_ms >= self._due_ms:
                self._send_readings()

    def _confirm(self, place: Place) -> None:
        now_ms = self._now_ms
        self._confirmed, self._progress_ms = place, now_ms
        self._service.trouble("broker", None)
        if now_ms - self._marked_ms >= SETTLE_MS:
            self._settled, self._marked, self._marked_ms = self._marked, place, now_ms

    def _announce(self) -> None:
        service, table = self._service, self._service.table
        now = None if self._leaving and not (self._behind or self._unlogged) else table.id if table else ""
        if now != self._announced:
            status = {"version": VERSION, "online": True, "table": now or None}
            if table:
                status.update(targets=list(table.targets), units=list(table.units))
            status.update(instrument=service.config["instrument"])
            self._send("/status", OFFLINE if now is None else json.dumps(status), True)
            self._announced = now

    def _send_readings(self) -> None:
        for _ in range(self._connection.window - len(self._flying)):
            if self._behind:
                self._send_next()
            elif self._unlogged:
                self._send("/reading", self._unlogged.pop(0), False)

    def _send_next(self) -> None:
        try:
            place, content = advance(self._service.log.folder, self._sent)
        except OSError:  # there is no log yet, or the log's own part reports why not
            place = content = None
        self._behind, self._sent = place is not None, place or self._sent
        if not self._flying:
            self._progress_ms = self._now_ms
        if place and content:
            number, time, table, flags = unpack_from("<4I", content)
            numbers = list(unpack_from("<%df" % (len(content) // 4 - 4), content, 16))
            entry = Entry(number, time, table, flags, numbers)
            self._send("/reading", json_line(entry, self._heading(entry, place.heading)).rstrip(), False)

    def _heading(self, entry: "Entry", about: "Any") -> Heading:
        """If damage has taken the record that names the reading's table, the numbers go without names."""
        table, count = self._service.table, len(entry.numbers) // 3
        if about and int(about[0], 16) == entry.table:
            return Heading(*(about[1:] + [None, None])[:4])
        if table and int(table.id, 16) == entry.table:
            return heading_of(table)
        return Heading(["target%d" % (at + 1) for at in range(count)], [""] * count, None, None)

    def _send(self, suffix: str, payload: str, retain: bool) -> None:
        if not self._flying:
            self._progress_ms = self._now_ms
        self._flying.append((self._connection.send(self._topic + suffix, payload, retain), self._sent))

    def _drop(self, politely: bool = False) -> None:
        """End the connection, and go back to the last reading that the broker has surely passed on."""
        connection, self._connection = self._connection, None
        now_ms = self._now_ms
        if connection and connection.ready:
            self._retry_ms = 0
        self._retry_ms = min(2 * self._retry_ms or FIRST_RETRY_MS, LONGEST_RETRY_MS)
        self._sent = self._confirmed = self._marked = self._settled
        self._flying, self._announced, self._behind, self._due_ms = [], (), True, now_ms + self._retry_ms
        try:
            if connection:
                connection.close(politely)
        except OSError:  # it was broken already
            pass

    def _save(self, number: int) -> None:
        if number != self._saved:
            self._saved = number
            remember(self._path, self._subject, number)
