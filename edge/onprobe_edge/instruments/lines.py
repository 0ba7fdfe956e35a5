"""One spectrum a line, as comma-separated numbers: the table's channels, and then its extras in order.

There is no checksum, so a digit that turns into another digit goes unseen.
"""

from onprobe_edge.instruments import Frame, Instrument
from onprobe_edge.instruments._numbers import LONGEST_FIELD, number, parser
from onprobe_shared.flags import BAD_FRAME

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any


class Driver(Instrument):
    chunk_bytes = parser.at_once
    _in_first_number = False

    def reconnect(self, stream: "Any", from_start: bool = False) -> None:
        """A line that stalled within its first number may yet go on, and would have all its fields."""
        super().reconnect(stream, from_start and not self._in_first_number)

    def decode(self, frame: Frame) -> "Generator[None, None, int]":
        """A line is parsed as it comes, so that no length of it needs more memory."""
        blank = True
        while blank:
            # A first line that was cut within its first number still has the right number of fields.
            ended, count, tail = False, 0 if self.from_start else -1, b""
            while not ended:
                piece, ended = yield from self.piece()
                blank = blank and not piece.strip()
                if count >= 0:
                    text = tail + piece
                    end = text.rfind(b",") + 1
                    tail = text[end:]
                    if ended and tail.strip():
                        text, end = text + b",", len(text) + 1
                    count = -1 if len(tail) > LONGEST_FIELD else self._store(text, end, count)
                    self._in_first_number = not (count or blank)
            self.from_start, self._in_first_number = True, False
        return 0 if count == len(frame.spectrum) + len(self.table.extras) else BAD_FRAME

    def _store(self, text: bytes, end: int, count: int) -> int:
        """Take the fields before `end`. Gives how many the line now has, or -1 if it is damaged."""
        spectrum = self.frame.spectrum
        channels = len(spectrum)
        at, count = parser.read_decimals(text, end, spectrum, count)
        if text.find(b"_", at, end) >= 0:
            return -1
        try:
            for field in text[at : end - 1].split(b",") if at < end else ():
                if count < channels:
                    spectrum[count] = number(field)
                else:
                    self.frame.extras[self.table.extras[count - channels]] = number(field)
                count += 1
        except (ValueError, IndexError):  # not a number; a field too many
            return -1
        return count
