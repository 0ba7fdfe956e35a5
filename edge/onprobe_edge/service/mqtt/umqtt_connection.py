"""One connection to the broker from a MicroPython board, through umqtt.simple.

Left to itself, umqtt waits for the network in every call. So here it writes its packets into memory, and this
module carries them over a socket that never waits, and reads the three short answers that a publisher can get.
"""

import select
import sys
from binascii import a2b_base64, hexlify

from onprobe_edge.instruments import ticks_diff, ticks_ms

try:
    import socket

    from onprobe_edge.service.mqtt.lookup import address_of
except ImportError:
    raise ValueError("--mqtt needs a board with a network, such as a Pico W or an ESP32")
try:
    from umqtt import simple
except ImportError:
    raise ValueError("--mqtt needs umqtt on the board; run: mpremote mip install umqtt.simple")

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any

CONNACK, PUBACK, PINGRESP = b"\x20\2", b"\x40\2", b"\xd0\0"
REFUSALS = ("protocol version", "client identifier", "server unavailable", "bad user name or password")
IN_PROGRESS = (115, 119)  # EINPROGRESS; an ESP32 has the second


def own_name() -> str:
    import machine

    return hexlify(machine.unique_id()).decode() if hasattr(machine, "unique_id") else sys.platform


class Written(Exception):
    """umqtt has written a packet, and would now wait for the answer."""


class Memory:
    """What umqtt takes for the module `socket`, and for the socket that it makes."""

    def __init__(self) -> None:
        self.packet = b""

    def socket(self, *_: "Any") -> "Any":
        return self

    settimeout = connect = close = socket

    def getaddrinfo(self, *_: "Any") -> "Any":
        return ((None,),)

    def write(self, data: "Any", count: "int | None" = None) -> None:
        self.packet += bytes(data[:count])

    def read(self, _: int) -> None:
        raise Written


class Connection:
    window = 4  # messages that may await their receipt
    goodbye_ms = 1000  # a host may be waiting for the restart

    def __init__(self, settings: "dict[str, Any]", client_id: str, will: "tuple[str, str]") -> None:
        self.ready, self.opening = False, False
        self.waiting: "set[int]" = set()
        self._sockets: "list[Any]" = []  # the last is the one in use
        self._packets: "list[bytes]" = []
        self._heard, self._heard_ms, self._pinged = b"", ticks_ms(), False
        self._keepalive_ms, self._memory = 1000 * settings["keepalive_s"], Memory()
        # As bytes, because umqtt takes the length of a text for that of its encoding.
        user, password = settings["user"].encode() or None, settings["password"].encode()
        self._client = client = simple.MQTTClient(
            client_id.encode(), "", 1, user, password, settings["keepalive_s"]
        )
        client.set_last_will(will[0].encode(), will[1].encode(), True, 1)
        real, simple.socket = simple.socket, self._memory
        try:
            self._queue(client.connect)
        finally:
            simple.socket = real
        self._steps: "Any" = self._open(settings)

    def poll(self) -> None:
        if self._steps:
            for _ in self._steps:
                return
            self._steps = None
        self._write()
        data = self._sockets[-1].read(32)
        if data == b"":
            raise OSError("the broker has closed the connection")
        if data:
            self.opening, self._heard_ms, self._pinged = False, ticks_ms(), False
            self.hear(data)
        quiet_ms = ticks_diff(ticks_ms(), self._heard_ms)
        if quiet_ms > self._keepalive_ms * 3 // 2:
            raise OSError("the broker does not answer")
        if quiet_ms > self._keepalive_ms * 3 // 4 and self.ready and not self._pinged:
            self._pinged = True
            self._queue(self._client.ping)

    def hear(self, data: bytes) -> None:
        """Anything but an answer that is due ends the connection, so it can never pass for a receipt."""
        heard = self._heard + data
        while len(heard) >= (2 if heard[:2] == PINGRESP else 4):
            kind = heard[:2]
            if kind == CONNACK and not self.ready:
                if heard[3]:
                    reason = REFUSALS[heard[3] - 1] if heard[3] <= len(REFUSALS) else "not authorized"
                    raise OSError("the broker refuses the probe: " + reason)
                self.ready = True
            elif kind == PUBACK and heard[2] << 8 | heard[3] in self.waiting:
                self.waiting.remove(heard[2] << 8 | heard[3])
            elif kind != PINGRESP:
                raise OSError("the answer is not that of an MQTT broker")
            heard = heard[2 + kind[1] :]
        self._heard = heard

    def send(self, topic: str, payload: str, retain: bool) -> int:
        client = self._client
        client.pid %= 0xFFFF  # umqtt would count on past the largest number
        self._queue(client.publish, topic.encode(), payload.encode(), retain, 1)
        self.waiting.add(client.pid)
        self._write()
        return int(client.pid)

    def close(self, politely: bool) -> None:
        """Unless it is closed politely, the broker publishes the will."""
        try:
            if politely:
                self._queue(self._client.disconnect)
                self._write()
        finally:
            while self._sockets:
                self._sockets.pop().close()

    def _queue(self, call: "Any", *arguments: "Any") -> None:
        self._memory.packet = b""
        try:
            call(*arguments)
        except Written:
            pass
        self._packets.append(self._memory.packet)

    def _write(self) -> None:
        """Packet by packet, because TLS must be given the same bytes again after it has had to wait."""
        while self._packets:
            rest = self._packets[0][self._sockets[-1].write(self._packets[0]) or 0 :]
            if rest:
                self._packets[0] = rest
                return
            self._packets.pop(0)

    def _open(self, settings: "dict[str, Any]") -> "Generator[None, None, None]":
        address = yield from address_of(settings["host"], settings["port"], self._sockets)
        plain = socket.socket()
        self._sockets.append(plain)
        plain.setblocking(False)
        try:
            plain.connect(address)
        except OSError as error:
            if error.errno not in IN_PROGRESS:
                raise
        poller = select.poll()
        poller.register(plain, select.POLLOUT)
        while not poller.poll(0):
            yield
        if settings["tls"]:
            import ssl

            context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
            context.verify_mode = ssl.CERT_REQUIRED  # MicroPython's default is to trust anyone
            for authority in settings["authorities"]:
                context.load_verify_locations(cadata=a2b_base64(authority))
            self._sockets.append(
                context.wrap_socket(plain, server_hostname=settings["host"], do_handshake_on_connect=False)
            )
            self.opening = True
            yield
