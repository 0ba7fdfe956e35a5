"""Runs a board's service on MicroPython's unix port, as a process of its own. UART n is the pty `uart<n>`."""

import io
import select
import sys

HELD_BYTES = 1024


class UART(io.IOBase):
    def __init__(self, number, *_, **__):
        self._file = open("uart%d" % number, "r+b")  # noqa: SIM115
        self._poll = select.poll()
        self._poll.register(self._file, select.POLLIN)
        self.write, self._held = self._file.write, bytearray()

    def any(self):
        """A true count, as the supported ports give. The rest waits in the pty, so nothing overflows."""
        while len(self._held) < HELD_BYTES and self._poll.poll(0):
            self._held.extend(self._file.read(1))
        return len(self._held)

    def ioctl(self, request, wanted):
        return wanted & bool(self.any()) if request == 3 else -22  # only polling

    def readinto(self, buffer):
        data = self.read(len(buffer)) or b""
        buffer[: len(data)] = data
        return len(data) or None

    def read(self, most):
        self.any()
        data, self._held = bytes(self._held[:most]), self._held[most:]
        return data or None


def unique_id():
    return b"\xe6\x61"


def reset():
    sys.exit(1)


sys.modules["machine"] = sys.modules[__name__]
