"""For instruments that answer requests.

A recording holds replies without their requests or their timing. So time may decide when a driver writes, but
never what it makes of the bytes that it reads.
"""

from onprobe_edge.instruments import ticks_diff, ticks_ms
from onprobe_edge.instruments._window import Windowed

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any

LONGEST_REST_MS = 500


def hears(instrument: "Any", wait_ms: int) -> "Generator[None, None, bool]":
    """Whether bytes come within this time. The port gets a last look, as the probe may have been busy.

    Meanwhile `rest_ms` tells the service how long it may sleep.
    """
    started_ms, late = ticks_ms(), False
    while not instrument._pending:
        if late:
            return False
        instrument.rest_ms = max(0, min(LONGEST_REST_MS, wait_ms - ticks_diff(ticks_ms(), started_ms)))
        late = not instrument.rest_ms
        yield
    return True


class Packets(Windowed):
    """A reply begins with `start`, and its first HEAD_BYTES say how long it is."""

    ASKS = True
    HEAD_BYTES = 0
    start = b""
    _spent = 0  # bytes of the last packet, which stay in the window while they are read

    def size_at(self, at: int) -> int:
        """Of the packet that begins at this place of the window; 0 if none can."""
        raise NotImplementedError

    def is_sound(self, packet: memoryview) -> bool:
        raise NotImplementedError

    def restart(self) -> None:
        super().restart()
        self._spent = 0

    def packet(self, wait_ms: int) -> "Generator[None, None, int]":
        """Bring the next sound packet to the start of the window, and give its size; 0 after a silence."""
        self.drop(self._spent)
        self._spent = self._find(False)
        while not self._spent:
            if not (yield from hears(self, wait_ms)):
                self._spent = self._find(True)
                break
            yield from self.more()
            self._spent = self._find(False)
        return self._spent

    def _find(self, after_silence: bool) -> int:
        """After a silence it looks inside an unfinished packet, which may have been cut."""
        at = self.window.find(self.start, 0, self.filled)
        while 0 <= at <= self.filled - self.HEAD_BYTES:
            size = self.size_at(at)
            if at + size > self.filled:
                if not after_silence:
                    break
            elif size and self.is_sound(self.view[at : at + size]):
                self.drop(at)
                return size
            at = self.window.find(self.start, at + 1, self.filled)
        if not after_silence:
            self.drop(at if at >= 0 else self.filled - len(self.start) + 1)
        return 0
