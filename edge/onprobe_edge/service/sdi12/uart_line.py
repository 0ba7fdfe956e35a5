"""The SDI-12 wire on any other board: a UART, which a timer looks after.

The timer's callback waits for a garbage collection, for machine code and for a write to flash. A reply that
meets one of those is late, and the recorder asks again.
"""

import machine

from onprobe_edge.instruments import ticks_diff, ticks_ms
from onprobe_edge.service.sdi12.responder import from_wire, to_wire

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.service.sdi12.responder import Responder

BAUD = 1200
PERIOD_MS = 2
TURN_MS = 8  # the recorder drives the wire for up to 7.5 ms after its command


class Line:
    def __init__(self, responder: "Responder", port: "dict[str, Any]", system: "Any") -> None:
        self._responder = responder
        self._uart = system.open_port({name: port[name] for name in port if name != "de"})
        self._enable = machine.Pin(port["de"], machine.Pin.OUT, value=0) if "de" in port else None
        self._heard_ms = self._sent_ms = ticks_ms()
        self._sending_ms, self._unanswered = 0, False
        self._error: "Exception | None" = None
        self._timer: "Any" = None
        for number in (-1, 0):  # an ESP32 has no virtual timers, and most others no numbered ones
            try:
                self._timer = self._timer or machine.Timer(number)
            except (ValueError, AttributeError):
                pass
        if self._timer:
            self._timer.init(period=PERIOD_MS, callback=self._tick)

    def poll(self) -> bool:
        """Without a timer, the loop does its work."""
        if not self._timer:
            self._serve()
        if self._error:
            raise self._error
        return not self._timer

    def nudge(self) -> None:
        """The timer looks for a result by itself."""

    def close(self) -> None:
        if self._timer:
            self._timer.deinit()
        if self._enable:
            self._enable(0)

    def _tick(self, _: "Any") -> None:
        try:
            self._serve()
        except Exception as error:  # noqa: BLE001  (the loop reports it, and opens the line again)
            self._error = error

    def _serve(self) -> None:
        responder, now_ms = self._responder, ticks_ms()
        if self._sending_ms and ticks_diff(now_ms, self._sent_ms) >= self._sending_ms:
            self._sending_ms = 0
            if self._enable:
                self._enable(0)
        for byte in self._uart.read(64) or b"":
            responder.hear(from_wire(byte), now_ms)
            self._heard_ms, self._unanswered = now_ms, True
        if self._sending_ms or (self._unanswered and ticks_diff(now_ms, self._heard_ms) < TURN_MS):
            return
        self._unanswered = False
        responder.rest(now_ms)
        character = responder.next()
        if character:
            reply = bytearray()
            while character:
                reply.append(to_wire(character))
                character = responder.next()
            if self._enable:
                self._enable(1)
            self._sent_ms, self._sending_ms = ticks_ms(), len(reply) * 10000 // BAUD + 2
            self._uart.write(bytes(reply))
