"""Find the broker's address on a board. Its own getaddrinfo can wait for longer than the watchdog does."""

import socket
from struct import pack, unpack_from

from onprobe_edge.instruments import ticks_diff, ticks_ms

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any

name_server_port = 53
AGAIN_MS = 2000
ADDRESS_RECORD = b"\0\1\0\1"  # type A, class IN


def address_of(host: str, port: int, sockets: "list[Any]") -> "Generator[None, None, Any]":
    """It yields until the name server has answered. Its socket is in `sockets` meanwhile, for whoever gives up."""
    server = None if host.replace(".", "").isdigit() else name_server()
    if server:
        asked = question(host, ticks_ms() & 0xFFFF)
        line = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        sockets.append(line)
        line.setblocking(False)
        line.connect(socket.getaddrinfo(server, name_server_port)[0][-1])
        found = None
        while not found:
            line.send(asked)
            asked_ms = ticks_ms()
            while not found and ticks_diff(ticks_ms(), asked_ms) < AGAIN_MS:
                yield
                try:
                    found = answer_in(line.recv(512), asked)
                except OSError as error:
                    if error.errno not in (11, 110, 116):  # EAGAIN, or on some ports ETIMEDOUT
                        raise
        sockets.pop().close()
        host = found
    return socket.getaddrinfo(host, port, socket.AF_INET)[0][-1]


def name_server() -> "str | None":
    """None on the unix port, which leaves names to the operating system."""
    try:
        import network
    except ImportError:
        return None
    server: str = network.ipconfig("dns") if hasattr(network, "ipconfig") else network.WLAN(0).ifconfig()[3]
    if server == "0.0.0.0":
        raise OSError("the board is not on a network")
    return server


def question(host: str, number: int) -> bytes:
    name = b"".join(bytes((len(label),)) + label for label in host.rstrip(".").encode().split(b"."))
    return pack(">6H", number, 0x100, 1, 0, 0, 0) + name + b"\0" + ADDRESS_RECORD


def answer_in(reply: bytes, asked: bytes) -> "str | None":
    """The first address in a reply. None if that answers something else."""
    at = len(asked)
    if reply[:2] != asked[:2] or reply[12:at].lower() != asked[12:].lower() or reply[2] < 0x80:
        return None
    for _ in range(unpack_from(">H", reply, 6)[0]):
        while at < len(reply) and 0 < reply[at] < 0xC0:  # a name ends in a zero, or in a pointer of two bytes
            at += 1 + reply[at]
        at += 11 if reply[at : at + 1] == b"\0" else 12
        if at + 4 > len(reply):
            break
        length = unpack_from(">H", reply, at - 2)[0]
        if reply[at - 10 : at - 6] == ADDRESS_RECORD and length == 4:
            return "%d.%d.%d.%d" % tuple(reply[at : at + 4])
        at += length
    raise OSError("the name server has no address for the broker")
