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

    from onprobe_edge.instruments import Frame

TAG_BYTES = 10  # SAT, S or N, L or D, the format's letter, and four digits
FULL_BINARY_BYTES, REDUCED_BINARY_BYTES = 632, 144
# By the tag's fourth letter: fields before the counts, fields after them, and the field of the dark value.
ASCII_LAYOUTS = {b"S": (11, 19, 9), b"N": (20, 1, 19)}
LONGEST_HEAD = 320  # bytes before the counts; an ISUS has about 140
NUMERIC = b"0123456789,.-+eEnNaAiIfF "
NAN = float("nan")


class Driver(Windowed):
    BAUD = 57600
    PIXELS = 256
    FULL_SCALE = 64500
    WINDOW_BYTES = 1920  # an ASCII frame of five-digit counts has about 1,750
    chunk_bytes = parser.at_once

    def decode(self, frame: "Frame") -> "Generator[None, None, int]":
        while True:
            start = self._tag(0, self.filled)
            self.drop(start if start >= 0 else self.filled - TAG_BYTES + 1)
            if start < 0:
                yield from self.more()
            elif self.window[4] == ord("D"):
                self.drop(TAG_BYTES)
            else:
                break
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
        return WRONG_SERIAL if self.is_other_unit(tag[6:].decode()) else 0

    def _tag(self, at: int, end: int) -> int:
        """The first whole tag between these places, or -1."""
        window = self.window
        while True:
            at = window.find(b"SAT", at, end)
            if at < 0 or at + TAG_BYTES > end:
                return -1
            rest = bytes(self.view[at + 3 : at + TAG_BYTES])
            if rest[:1] in b"SN" and rest[1:2] in b"LD" and rest[2:3] in b"FBRC" and rest[3:].isdigit():
                return at
            at += 1

    def _end(self, size: int) -> "Generator[None, None, int]":
        """Where the frame ends: at the next tag, or else after `size` bytes or, without one, with its line."""
        searched, longest = 1, size or self.WINDOW_BYTES
        while True:
            end = min(self.filled, longest)
            ended = end == longest
            for ending in () if size else (b"\r", b"\n"):
                at = self.window.find(ending, searched, end)
                if at >= 0:
                    end, ended = at, True
            at = self._tag(searched, self.filled)
            if 0 <= at < end:
                return at
            if ended:
                return end
            searched = max(1, end - TAG_BYTES)
            yield from self.more()

    def _ascii(self, frame: "Frame", end: int, layout: "tuple[int, int, int]") -> bool:
        before, after, dark = layout
        first = bytes(self.view[TAG_BYTES : min(end, LONGEST_HEAD)]).split(b",", before)
        if len(first) <= before:
            return False
        start = min(end, LONGEST_HEAD) - len(first.pop())
        stop = parser.read_counts(self.window, start, end, frame.spectrum)
        if stop < 0:
            return False
        head, tail = bytes(self.view[TAG_BYTES:start]), bytes(self.view[stop:end]).rstrip()
        if head[:1] != b"," or head.strip(NUMERIC) or tail.strip(NUMERIC) or tail.count(b",") != after - 1:
            return False
        last = tail.split(b",")
        checksum = last[-1]
        if not (checksum.isdigit() and len(checksum) <= 3 and int(checksum) < 256):
            return False
        if (parser.byte_sum(self.view[: stop + len(tail) - len(checksum)]) + int(checksum)) & 255:
            return False
        try:
            ctd = [number(field) if field.strip() else NAN for field in last[-4:-1]]
            _report(frame, number(first[3]) if first[3] else NAN, number(first[dark]), ctd)
        except ValueError:
            return False
        return True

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


def _report(frame: "Frame", nitrate: float, dark: float, ctd: "Sequence[float]") -> None:
    if not ctd or ctd[0] < 0:  # an ISUS; the sensor's mark for no CTD
        ctd = NAN, NAN, NAN
    extras = frame.extras
    extras["sensor_nitrate"], extras["dark"] = nitrate, dark
    extras["salinity"], extras["temperature"], extras["pressure"] = ctd
