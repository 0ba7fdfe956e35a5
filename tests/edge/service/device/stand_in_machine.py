"""Takes the place of `machine` on MicroPython's unix port, with what `stand_in_ports` does not replace of rp2's.

UART n repeats the file `source[n]`, if there is one, from when it is first read. It receives `events[n]` once, and
what UART 2 sends is added to `events["reply"]`.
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
        self._quiet = 2

    def any(self):
        """The line is quiet when the port is opened and emptied, and when it is next asked."""
        if self._file:
            self._quiet -= 1
            return 256 * (self._quiet < 0)
        return len(events.get(self.number, b""))

    def readinto(self, buffer):
        count = self._file.readinto(buffer)
        if not count:
            self._file.seek(0)
        return count or None

    def read(self, most):
        if self._file:  # only emptying the port does this, and the recording then starts again
            self._quiet = 1 + self._file.seek(0)
        return events.pop(self.number, None)

    def write(self, data):
        note("write")
        if self.number == 2:
            events["reply"] += data[:32]
        return min(len(data), 32)

    def flush(self):
        note("flush")

    def txdone(self):
        return True

    def deinit(self):
        note("deinit")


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
