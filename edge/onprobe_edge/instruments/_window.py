"""For protocols in which the next frame may start inside what was taken for a damaged one."""

from onprobe_edge.instruments import Instrument

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any


class Windowed(Instrument):
    """The first `filled` bytes of `window` have come and are not yet dropped."""

    FINDS_START = True
    WINDOW_BYTES = 0

    def __init__(self, *arguments: "Any", **settings: "Any") -> None:
        super().__init__(*arguments, **settings)
        self.window = bytearray(self.WINDOW_BYTES)
        self.view, self.filled = memoryview(self.window), 0

    def more(self) -> "Generator[None, None, None]":
        self.filled += yield from self.some(self.view[self.filled :])

    def drop(self, count: int) -> None:
        if count > 0:
            self.filled -= count
            self.view[: self.filled] = self.view[count : count + self.filled]

    def restart(self) -> None:
        super().restart()
        self.filled = 0
