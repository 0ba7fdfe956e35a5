"""A SUNA that sends frames unasked, as in `suna`, with the health checks of OOI and NEON on each.

It is a module of its own because the smallest boards have no room for it.
"""

from struct import unpack_from

from onprobe_edge.instruments import suna
from onprobe_edge.instruments._numbers import number
from onprobe_shared.flags import UNIT_FAULT, UNIT_WARNING

TYPE_CHECKING = False
if TYPE_CHECKING:
    from collections.abc import Generator
    from typing import Any

    from onprobe_edge.instruments import Frame

LONGEST_TAIL = 320  # bytes after the counts; a SUNA has about 130
MOST_ABSORBANCE, POOR_FIT, FAILED_FIT = 1.3, 0.001, 0.1  # OOI's
HOTTEST_LAMP = 35  # NEON's, in °C
LEAST_RATIO = 5  # NEON tests this and the humidity, and its code has neither limit


class Driver(suna.Driver):
    SETTINGS: "tuple[tuple[str, Any], ...]" = (("least_counts", float), ("most_humidity", float))

    def __init__(
        self, *arguments: "Any", least_counts: float = 10000, most_humidity: float = 60, **settings: "Any"
    ) -> None:
        super().__init__(*arguments, **settings)
        self._least_counts, self._most_humidity = least_counts, most_humidity
        self._health: "tuple[float, ...] | None" = None

    def decode(self, frame: "Frame") -> "Generator[None, None, int]":
        flags = yield from super().decode(frame)
        if flags or not self._health:
            return flags
        nitrate, nitrogen, at_254, at_350, light, dark, lamp, humidity, rmse = self._health
        for flag, found, problem, value in (
            (UNIT_FAULT, nitrate == nitrogen == -1, "it has too little light, and reports %g", nitrate),
            (UNIT_FAULT, at_254 > MOST_ABSORBANCE, "the absorbance at 254 nm is %g", at_254),
            (UNIT_FAULT, at_350 > MOST_ABSORBANCE, "the absorbance at 350 nm is %g", at_350),
            (UNIT_FAULT, light < self._least_counts, "the mean is only %g counts", light),
            (UNIT_FAULT, dark <= 0, "the dark value is %g", dark),
            (UNIT_FAULT, rmse > FAILED_FIT, "its own fit has an RMSE of %g", rmse),
            (UNIT_WARNING, lamp > HOTTEST_LAMP, "the lamp is at %g °C", lamp),
            (UNIT_WARNING, humidity > self._most_humidity, "the humidity inside is %g%%", humidity),
            (UNIT_WARNING, light < LEAST_RATIO * dark, "the dark value is as high as %g", dark),
            (UNIT_WARNING, rmse > POOR_FIT, "its own fit has an RMSE of %g", rmse),
        ):
            if found:
                frame.problem = "the SUNA fails a check: " + problem % value
                frame.doubts = flag & UNIT_WARNING
                return flag & UNIT_FAULT
        return 0

    def _end(self, size: int) -> "Generator[None, None, int]":
        """The frame is in the window only now."""
        end = yield from super()._end(size)
        try:
            self._health = None if self.window[3] == ord("N") else self._housekeeping(size, end)
        except (ValueError, IndexError):  # it is damaged
            self._health = None
        return end

    def _housekeeping(self, size: int, end: int) -> "tuple[float, ...]":
        """An empty field is NaN, which passes every check."""
        if size:
            head, tail = unpack_from(">4f4sHH", self.window, 22), unpack_from(">fIf32sf", self.window, 567)
            return head[:4] + head[5:] + (tail[0], tail[2], tail[4])
        first = bytes(self.view[: min(end, suna.LONGEST_HEAD)]).split(b",", 10)
        last = bytes(self.view[max(0, end - LONGEST_TAIL) : end]).rsplit(b",", 17)
        fields = first[3:7] + first[8:10] + [last[-17], last[-15], last[-6]]
        return tuple(number(field) if field.strip() else suna.NAN for field in fields)
