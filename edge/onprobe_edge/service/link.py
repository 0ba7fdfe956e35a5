"""The probe's end of the link: it lets through only commands that are whole, authentic and new."""

import os
import time
from binascii import unhexlify

from onprobe_edge.engine import tidy
from onprobe_edge.service import explained
from onprobe_edge.service.commands import Commands, Restart
from onprobe_shared import link

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.service import Service


class Part:
    name = "link"
    publish = None

    def __init__(self, service: "Service", settings: "dict[str, Any]") -> None:
        self._service, self.port = service, settings
        self.stream: "Any" = None
        self._key = unhexlify(service.config.get("key", ""))
        self._lines = link.Lines(link.LONGEST_COMMAND)
        self._challenge, self._counter = b"", 0
        self._last_token, self._last_reply = b"", b""
        self.commands = Commands(service)

    def poll(self) -> None:
        data = self.stream.read(link.LONGEST_COMMAND)
        if data:
            for line in self._lines.add(data):
                reply = self.answer(line)
                if reply:
                    self.stream.write(reply)

    def answer(self, line: bytes) -> "bytes | None":
        frame = link.decode(self._key, line)
        if not frame or frame.kind >= link.REPLY:
            return None
        if not frame.authentic:
            return link.encode(b"", link.DENIED, 0, frame.token, bytes(8), b"\1" if self._key else b"\0")
        self._challenge = self._challenge or self._new_challenge()
        if frame.challenge == self._challenge:
            if frame.counter == self._counter and frame.token == self._last_token:
                return self._last_reply  # the reply was lost; the command is not carried out again
            if frame.counter == self._counter + 1:
                self._counter, self._last_token, self._last_reply = frame.counter, b"", b""
                self._last_reply = self._reply(frame, *self._obey(frame))
                self._last_token = frame.token
                return self._last_reply
        return self._reply(frame, link.STALE, b"")

    def _obey(self, frame: link.Frame) -> "tuple[int, bytes]":
        try:
            return link.DONE, self.commands.obey(frame.kind, frame.payload) or b""
        except Restart:
            return link.RESTART, b""
        except Exception as error:  # noqa: BLE001  (the host is told, whatever it was)
            return link.REFUSED, (str(error) if isinstance(error, ValueError) else explained(error)).encode()

    def _reply(self, frame: link.Frame, kind: int, payload: bytes) -> bytes:
        if len(payload) > link.CHUNK_BYTES:
            tidy()  # among garbage, its copies would split the few large gaps of a tight heap
        return link.encode(self._key, kind, self._counter, frame.token, self._challenge, payload)

    def _new_challenge(self) -> bytes:
        """One that no earlier start has used: the stored sequence ensures that, and so do random bytes.

        With the state lost and no random bytes, the count of readings, the clock and the microsecond remain.
        """
        service, slots = self._service, self._service.slots
        random = os.urandom(8) if hasattr(os, "urandom") else b""
        try:
            slots.save(slots.active, slots.previous)
        except OSError:
            if not random:
                raise
        instant = time.ticks_us() if hasattr(time, "ticks_us") else time.perf_counter_ns()
        unique = (slots.sequence, service.number, service.time(), instant, service.config.get("serial", ""))
        return link.tag(b"", repr(unique).encode() + random)[:8]
