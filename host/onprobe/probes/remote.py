"""The host's end of the link to a running probe."""

import json
import secrets
import struct
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import serial
from tqdm import tqdm

from onprobe.errors import CheckFailed, InputError
from onprobe.probes.service_options import LINK_BAUD, parse_port
from onprobe_edge.pi import ports
from onprobe_edge.pi import service as pi
from onprobe_shared import layout, link

CONNECT_S = 10.0
PATIENCE_S = 30.0  # a board takes some seconds to load a large table
ATTEMPT_S = 0.5
LONGEST_REPLY = 32768
MOST_STARTS = 3


class NoAnswer(InputError):
    """Nothing on the port speaks the link."""


class _Restarted(Exception):
    pass


class Remote:
    """Every command is sent until its own reply comes. One that is carried out twice does no harm."""

    def __init__(self, port: str, key: bytes = b"") -> None:
        self._port, self._key = parse_port(port, LINK_BAUD) or {"name": port, "baud": LINK_BAUD}, key
        self._challenge, self._counter, self._heard = bytes(8), 0, False
        self._lines = link.Lines(LONGEST_REPLY)
        try:
            self._stream = self._open()
        except (OSError, ValueError) as error:
            raise InputError(f"cannot open the port {self._port['name']}: {error}") from None

    def close(self) -> None:
        with suppress(OSError, TypeError):  # as mpremote does it: with DTR first, an ESP32 board would reset
            self._stream.rts = False
            self._stream.dtr = False
        pi.close_port(self._stream)

    def status(self) -> dict[str, Any]:
        status: dict[str, Any] = json.loads(self._ask(link.STATUS))
        return status

    def update(self, table: bytes, force: bool = False) -> None:
        """Send a table and make it active. If the probe restarts meanwhile, begin again."""
        table_id = struct.unpack_from(layout.PREFIX, table)[3]
        for _ in range(MOST_STARTS):
            with suppress(_Restarted):
                self._ask(link.BEGIN, table[: layout.PREFIX_SIZE])
                with tqdm(total=len(table), desc="Sending", unit="B", leave=False, disable=None) as progress:
                    for offset in range(0, len(table), link.CHUNK_BYTES):
                        chunk = table[offset : offset + link.CHUNK_BYTES]
                        self._ask(link.WRITE, struct.pack("<I", offset) + chunk)
                        progress.update(len(chunk))
                self._ask(link.COMMIT, struct.pack("<IB", table_id, force))
                return
        raise CheckFailed(f"the probe restarted in each of {MOST_STARTS} attempts; it keeps its table")

    def roll_back(self, table_id: str) -> bool:
        """Gives whether the probe says that this table takes or gives something else."""
        return bool(self._ask(link.ROLL_BACK, struct.pack("<I", int(table_id, 16))))

    def set_clock(self) -> None:
        self.status()  # connecting may take seconds
        self._ask(link.SET_CLOCK, struct.pack("<I", round(time.time())))

    def segments(self, since: int = 0) -> Iterator[tuple[str, bytes]]:
        """The name and the bytes of each segment of the log, from the one that holds reading `since`."""
        first, data = since, bytearray()
        with tqdm(desc="Reading the log", unit="B", leave=False, disable=None) as progress:
            while True:
                reply = self._ask(link.READ_LOG, struct.pack("<II", first, len(data)))
                found, chunk = struct.unpack_from("<I", reply)[0], reply[8:]
                if data and (found != first or not chunk):
                    yield f"{first:010d}.opl", bytes(data)
                    data.clear()
                if not chunk:
                    return
                first = found
                data += chunk
                progress.update(len(chunk))

    def _ask(self, kind: int, payload: bytes = b"") -> bytes:
        patience_s = PATIENCE_S if self._heard else CONNECT_S
        deadline = time.monotonic() + patience_s
        while time.monotonic() < deadline:
            token = secrets.token_bytes(8)  # no earlier reply can hold it
            counter = (self._counter + 1) & 0xFFFFFFFF
            reply = self._exchange(
                link.encode(self._key, kind, counter, token, self._challenge, payload), token, deadline
            )
            if not reply:
                break
            self._challenge, self._counter, self._heard = reply.challenge, reply.counter, True
            if reply.kind == link.DONE:
                return bytes(reply.payload)
            if reply.kind == link.RESTART:
                raise _Restarted
            if reply.kind != link.STALE:
                raise CheckFailed(f"the probe refused: {reply.payload.decode(errors='replace')}")
        if self._heard:
            raise CheckFailed(
                f"the probe stopped answering for {patience_s:g} s. It runs its old table or its new one, whole; "
                "`onprobe deploy --list` says which"
            )
        raise NoAnswer(
            f"no service answered at {self._port['name']} within {patience_s:g} s. Check that this is the port of "
            "the probe's link, its baud rate, and that the probe was deployed with --instrument"
        )

    def _exchange(self, line: bytes, token: bytes, deadline: float) -> link.Frame | None:
        while time.monotonic() < deadline:
            try:
                with suppress(serial.SerialTimeoutException):  # a busy board takes no input
                    self._stream.write(line)
                again = time.monotonic() + ATTEMPT_S + 11 * 1024 / self._port["baud"]
                while time.monotonic() < again:
                    for heard in self._lines.add(self._stream.read(max(1, self._stream.in_waiting))):
                        if reply := self._reply_in(heard, token):
                            return reply
            except (
                OSError,
                TypeError,
            ):  # a USB port vanishes while its board resets; TypeError if it is closed
                self.close()
                time.sleep(ATTEMPT_S)
                with suppress(OSError):
                    self._stream = self._open()
        return None

    def _reply_in(self, line: bytes, token: bytes) -> link.Frame | None:
        if not (frame := link.decode(self._key, line)):
            return None
        if frame.version != link.VERSION:
            raise CheckFailed(
                f"the probe speaks version {frame.version} of the link and this onprobe version {link.VERSION}"
            )
        if frame.kind < link.REPLY or frame.token != token:
            return None
        if frame.kind == link.DENIED:
            if frame.payload != b"\1":
                raise CheckFailed(
                    "the probe holds no key, so it cannot prove what it is; leave out --key-file"
                )
            remedy = "this is not that key" if self._key else "give it with --key-file"
            raise CheckFailed(f"the probe takes only commands made with its key; {remedy}")
        return frame if frame.authentic else None

    def _open(self) -> Any:
        if self._port["name"] == "console":
            raise ValueError("give a serial port")
        stream = ports.open_serial(self._port, dtr_first=sys.platform == "win32")
        stream.timeout = 0.05
        return stream
