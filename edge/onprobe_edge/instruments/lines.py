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

LF, SPACE, COMMA = 10, 32, 44


class Driver(Instrument):
    chunk_bytes = parser.at_once
    _in_first_number = False

    def __init__(self, stream: "Any", table: "Any", *arguments: "Any", **settings: "Any") -> None:
        # About a line. Were it several, the port would overflow unwatched while they are all predicted.
        self.chunk_bytes = min(self.chunk_bytes, max(256, 8 * table.channels))
        super().__init__(stream, table, *arguments, **settings)
        # A field that the last chunk cut, the next chunk, and a comma for the line's last field.
        self._text = bytearray(LONGEST_FIELD + self.chunk_bytes + 1)
        self._view = memoryview(self._text)

    def reconnect(self, stream: "Any", from_start: bool = False) -> None:
        """A line that stalled within its first number may yet go on, and would have all its fields."""
        super().reconnect(stream, from_start and not self._in_first_number)

    def decode(self, frame: Frame) -> "Generator[None, None, int]":
        """A line is parsed as it comes, in one buffer, so that no length of it needs more memory."""
        blank, text, view = True, self._text, self._view
        while blank:
            # A first line that was cut within its first number still has the right number of fields.
            ended, count, kept = False, 0 if self.from_start else -1, 0
            while not ended:
                while not self._pending:
                    yield
                data = self._pending
                size = parser.scan(data, 0, len(data), LF)
                ended, filled, self._pending = size < len(data), kept + size, data[size + 1 :]
                view[kept:filled] = data[:size]
                if blank and not _is_blank(view[kept:filled]):
                    blank, self._begun = False, True
                if count >= 0:
                    end = text.rfind(b",", 0, filled) + 1
                    kept = filled - end
                    if ended and not _is_blank(view[end:filled]):
                        text[filled], end = COMMA, filled + 1
                    count = -1 if kept > LONGEST_FIELD else self._store(end, count)
                    self._in_first_number = not (count or blank)
                    if count < 0 or ended:
                        kept = 0
                    view[:kept] = view[end : end + kept]
            self.from_start, self._in_first_number = True, False
        return 0 if count == len(frame.spectrum) + len(self.table.extras) else BAD_FRAME

    def _store(self, end: int, count: int) -> int:
        """Take the fields before `end`. Gives how many the line now has, or -1 if it is damaged."""
        at, count = parser.read_decimals(self._text, end, self.frame.spectrum, count)
        return self._store_slowly(bytes(self._view[at : end - 1]), count) if at < end else count

    def _store_slowly(self, fields: bytes, count: int) -> int:
        spectrum = self.frame.spectrum
        channels = len(spectrum)
        if b"_" in fields:
            return -1
        try:
            for field in fields.split(b","):
                if count < channels:
                    spectrum[count] = number(field)
                else:
                    self.frame.extras[self.table.extras[count - channels]] = number(field)
                count += 1
        except (ValueError, IndexError):  # not a number; a field too many
            return -1
        return count


def _is_blank(text: memoryview) -> bool:
    """The first byte mostly tells, and `strip` reads them all."""
    return not text or (text[0] <= SPACE and not bytes(text).strip())
