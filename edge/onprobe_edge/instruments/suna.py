"""Sea-Bird SUNA (full ASCII and full binary frames) and ISUS (full ASCII), as they send them unasked.

The spectrum is 256 counts with the dark still in them. The extras are `dark`, `sensor_nitrate` (µM), and the
CTD's `salinity`, `temperature` (°C) and `pressure` (dbar), which are NaN without one. Dark frames and all other
text are passed over.
"""

from struct import unpack_from

from onprobe_edge.instruments._numbers import number, parser, read_words
from onprobe_edge.instruments._window import Windowed
from onprobe_shared.flags import BAD_FRAME, WRONG_SERIAL

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator, Sequence
    from typing import Any

    from onprobe_edge.instruments import Frame

TAG_BYTES = 10  # SAT, S or N, L or D, the format's letter, and four digits
FULL_BINARY_BYTES, REDUCED_BINARY_BYTES = 632, 144
# By the tag's fourth letter: fields before the counts, fields after them, and the field of the dark value.
ASCII_LAYOUTS = {b"S": (11, 19, 9), b"N": (20, 1, 19)}
LONGEST_HEAD = 320  # bytes before the counts; an ISUS has about 140
NUMERIC = b"0123456789,.-+eEnNaAiIfF "
LF, COMMA, A, S, T = 10, 44, 65, 83, 84
NAN = float("nan")


class Driver(Windowed):
    BAUD = 57600
    PIXELS = 256
    FULL_SCALE = 64500
    WINDOW_BYTES = 1920  # an ASCII frame of five-digit counts has about 1,750
    chunk_bytes = 1792  # a whole frame
    _own = b""  # the last tag that had the right serial number

    def decode(self, frame: "Frame") -> "Generator[None, None, int]":
        while True:
            start = self._tag(0, self.filled)
            if start < 0:
                start = self.window.find(b"S", max(0, self.filled - TAG_BYTES + 1), self.filled)
                self.drop(self.filled if start < 0 else start)
                yield from self.more()
            elif self.window[start + 4] == ord("D"):
                self.drop(start + TAG_BYTES)
            else:
                break
        self.drop(start)
        self._begun = True
        tag = bytes(self.view[:TAG_BYTES])
        form = tag[5:6]
        size = FULL_BINARY_BYTES if form == b"B" else REDUCED_BINARY_BYTES if form == b"R" else 0
        end = yield from self._end(size)
        if form in b"RC":
            frame.problem = (
                "%s frames hold no full spectrum; set the sensor to full frames" % tag[:6].decode()
            )
            sound = False
        elif size:
            sound = end == size and self._binary(frame)
        else:
            sound = self._ascii(frame, end, ASCII_LAYOUTS[tag[3:4]])
        # If bytes were lost, the last few that were taken for this frame are the start of the next.
        self.drop(max(1, end - TAG_BYTES + 1))
        if not sound:
            return BAD_FRAME
        if tag != self._own and self.is_other_unit(tag[6:].decode()):
            return WRONG_SERIAL
        self._own = tag
        return 0

    def _tag(self, at: int, end: int) -> int:
        """The first whole tag between these places, or -1."""
        window = self.window
        while True:
            at = parser.scan(window, at, end, S)
            if at + TAG_BYTES > end:
                return -1
            if window[at] == S and window[at + 1] == A and window[at + 2] == T:
                tag = bytes(self.view[at : at + TAG_BYTES])
                if tag == self._own or (
                    tag[3:4] in b"SN" and tag[4:5] in b"LD" and tag[5:6] in b"FBRC" and tag[6:].isdigit()
                ):
                    return at
            at += 1

    def _end(self, size: int) -> "Generator[None, None, int]":
        """Where the frame ends: at the next tag, or else after `size` bytes or, without one, with its line."""
        searched, longest = 1, size or self.WINDOW_BYTES
        while True:
            end = min(self.filled, longest)
            ended = end == longest
            searched = parser.scan(self.window, searched, end, S)  # one pass, to the first byte that matters
            at = end if size else parser.scan(self.window, searched, end, LF)
            if at < end:
                end, ended = at, True
            at = self._tag(searched, min(self.filled, end + TAG_BYTES))
            if 0 <= at < end:
                return at
            if ended:
                return end
            searched = max(1, end - TAG_BYTES)
            yield from self.more()

    def _ascii(self, frame: "Frame", end: int, layout: "tuple[int, int, int]") -> bool:
        before, after, dark = layout
        view, window = self.view, self.window
        start = parser.skip(window, TAG_BYTES, min(end, LONGEST_HEAD), before)
        stop = -1 if start < 0 else parser.read_counts(window, start, end, frame.spectrum)
        last = -1 if stop < 0 else parser.skip(window, stop, end, after - 1)
        if (
            last < 0
            or window[TAG_BYTES] != COMMA
            or _is_odd(view[TAG_BYTES:start])
            or _is_odd(view[stop:last])
        ):
            return False
        checksum = bytes(view[last:end]).rstrip()
        if not (checksum.isdigit() and len(checksum) <= 3 and int(checksum) < 256):
            return False
        if (parser.byte_sum(view[:last]) + int(checksum)) & 255:
            return False
        try:
            ctd: "Any" = ()
            if after > 1 and bytes(view[last - 4 : last]) != b",,,,":
                ctd = self._field(stop, after - 4), self._field(stop, after - 3), self._field(stop, after - 2)
            counts = self._field(TAG_BYTES, dark, True)
            _report(frame, self._field(TAG_BYTES, 3), counts, ctd)
        except ValueError:
            return False
        return True

    def _field(self, at: int, index: int, required: bool = False) -> float:
        """The number so many fields after the one at `at`, or NaN if it is empty."""
        at = parser.skip(self.window, at, self.filled, index)
        if self.window[at] == COMMA and not required:
            return NAN
        text = bytes(self.view[at : parser.scan(self.window, at, self.filled, COMMA)])
        return number(text) if required or text.strip() else NAN

    def _binary(self, frame: "Frame") -> bool:
        window = self.window
        if parser.byte_sum(self.view[:FULL_BINARY_BYTES]):
            return False
        # The checksum misses one shifted frame in 256. Its housekeeping and CTD floats are then out of step.
        if self._odd_floats((559, 563, 567, 575, 579, 583, 587, 591)) > 2 or self._odd_floats(
            (619, 623, 627)
        ):
            return False
        read_words(window, 47, ">", frame.spectrum)
        ctd = unpack_from(">3f", window, 619)
        _report(frame, unpack_from(">f", window, 22)[0], window[44] << 8 | window[45], ctd)
        return True

    def _odd_floats(self, places: "tuple[int, ...]") -> int:
        """How many are neither zero, nor NaN, nor from about 1e-7 to 1e5 in size."""
        count = 0
        for at in places:
            top = self.window[at] & 127
            if not (0x34 <= top <= 0x47 or top == 127 or not (top or self.window[at + 1])):
                count += 1
        return count


def _is_odd(fields: memoryview) -> bool:
    """Whether they have a byte that no number has. `strip` is slow, so it is asked last."""
    return not parser.plain(fields, len(fields)) and bool(bytes(fields).strip(NUMERIC))


def _report(frame: "Frame", nitrate: float, dark: float, ctd: "Sequence[float]") -> None:
    if not ctd or ctd[0] < 0:  # an ISUS; the sensor's mark for no CTD
        ctd = NAN, NAN, NAN
    extras = frame.extras
    extras["sensor_nitrate"], extras["dark"] = nitrate, dark
    extras["salinity"], extras["temperature"], extras["pressure"] = ctd
