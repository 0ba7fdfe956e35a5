"""Runs a board's service on MicroPython's unix port, as a process of its own. UART n is the pty `uart<n>`."""

import io
import select
import sys


class UART(io.IOBase):
    def __init__(self, number, *_, **__):
        self._file = open("uart%d" % number, "r+b")  # noqa: SIM115
        self._poll = select.poll()
        self._poll.register(self._file, select.POLLIN)
        self.write = self._file.write

    def any(self):
        return len(self._poll.poll(0))

    def ioctl(self, request, wanted):
        return wanted & self.any() if request == 3 else -22  # only polling

    def readinto(self, buffer):
        count = 0
        while count < len(buffer) and self.any():
            count += self._file.readinto(memoryview(buffer)[count : count + 1])
        return count or None

    def read(self, most):
        buffer = bytearray(most)
        return bytes(buffer[: self.readinto(buffer) or 0]) or None


def unique_id():
    return b"\xe6\x61"


def reset():
    sys.exit(1)


sys.modules["machine"] = sys.modules[__name__]
