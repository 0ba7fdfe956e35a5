"""One spectrum a line, as comma-separated numbers: the table's channels, and then its extras in order.

There is no checksum, so a digit that turns into another digit goes unseen.
"""

from onprobe_edge.instruments import Frame, Instrument
from onprobe_shared.flags import BAD_FRAME

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator

LONGEST_FIELD = 64


class Driver(Instrument):
    def decode(self, frame: Frame) -> "Generator[None, None, int]":
        """A line is parsed as it comes, so that no length of it needs more memory."""
        blank = True
        while blank:
            # A first line that was cut within its first number still has the right number of fields.
            sound, ended, count, tail = self.from_start, False, 0, b""
            while not ended:
                piece, ended = yield from self.piece()
                blank = blank and not piece.strip()
                if sound:
                    fields = (tail + piece).split(b",")
                    tail = b"" if ended and fields[-1].strip() else fields.pop()
                    sound = b"_" not in piece and len(tail) <= LONGEST_FIELD and self._store(fields, count)
                    count += len(fields)
            self.from_start = True
        return 0 if sound and count == len(frame.spectrum) + len(self.table.extras) else BAD_FRAME

    def _store(self, fields: "list[bytes]", at: int) -> bool:
        spectrum = self.frame.spectrum
        channels = len(spectrum)
        try:
            for field in fields:
                number = float(field)
                # MicroPython reads "." and "e5" as zero.
                if len(field) > LONGEST_FIELD or not (number or field.strip().lstrip(b"+-.")[:1].isdigit()):
                    return False
                if at < channels:
                    spectrum[at] = number
                else:
                    self.frame.extras[self.table.extras[at - channels]] = number
                at += 1
        except (ValueError, IndexError):  # not a number; a field too many
            return False
        return True
