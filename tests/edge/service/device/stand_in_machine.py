"""Takes the place of `machine` on MicroPython's unix port. UART n repeats the file `source[n]`, if there is one.

It receives `events[n]` once, and what UART 2 sends is added to `events["reply"]`.
"""

import sys

source = {}
events = {}


def note(event):
    events[event] = events.get(event, 0) + 1


def expect(condition, what=""):
    if not condition:
        raise AssertionError(what)


class UART:
    def __init__(self, number, baudrate, parity, stop, timeout, rxbuf, tx=None, rx=None):
        if number > 2:
            raise ValueError("UART(%d) doesn't exist" % number)
        self.number = number
        self._buffer = bytearray(rxbuf)  # as on a Pico, it comes out of the heap
        self._file = open(source[number], "rb") if number in source else None  # noqa: SIM115

    def any(self):
        """Only opening the port asks this, and the recording then starts again."""
        if self._file:
            self._file.seek(0)
        return 0

    def readinto(self, buffer):
        count = self._file and self._file.readinto(buffer)
        if count == 0:
            self._file.seek(0)
        return count or None

    def read(self, most):
        return events.pop(self.number, None)

    def write(self, data):
        note("write")
        if self.number == 2:
            events["reply"] += data[:32]
        return min(len(data), 32)

    def flush(self):
        note("flush")


class Pin:
    OUT = 1

    def __init__(self, name, mode=None, value=None):
        self.name = name

    def __call__(self, value):
        note("pin %s=%d" % (self.name, value))


class WDT:
    def __init__(self, timeout):
        if timeout > 8388:
            raise ValueError("timeout exceeds 8388")
        note("watchdog")

    def feed(self):
        note("feed")


sys.modules["machine"] = sys.modules[__name__]
