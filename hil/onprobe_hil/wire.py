"""What a serial line carries, and when."""

from bisect import bisect_left
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import accumulate

from onprobe_hil.faults import Sent


@dataclass(frozen=True)
class Wire:
    """Each place is a count of the bytes of `data` that come before it.

    `arrivals` pairs a place with the seconds by which it is reached; without any, all is there at once.
    `halts` pairs a place with "stall" or "unplug".
    """

    data: bytes
    arrivals: Sequence[tuple[int, float]] = ()
    halts: Sequence[tuple[int, str]] = ()

    def with_faults(self, ends: list[int], sent: list[Sent]) -> "Wire":
        """The same with `sent` in place of the frames that finish at `ends`. Each frame keeps its time."""
        old, new = [0, *ends], [0, *accumulate(len(frame.data) for frame in sent)]

        def moved(place: int) -> int:
            following = bisect_left(old, place)
            if following == len(old):
                return new[-1] + place - old[-1]
            if old[following] == place:
                return new[following]
            return min(new[following - 1] + place - old[following - 1], new[following])

        return replace(
            self,
            data=b"".join(frame.data for frame in sent) + self.data[old[-1] :],
            arrivals=[(moved(place), time_s) for place, time_s in self.arrivals],
            halts=[
                (start + frame.at, frame.fault)
                for start, frame in zip(new, sent, strict=False)
                if frame.fault in ("stall", "unplug")
            ],
        )
