"""The one reader of dates and times. It reads a whole column, because one cell settles how to read another."""

from onprobe.data.times.column import DATE_ORDERS, AmbiguousTimes, Times, read_times
from onprobe.data.times.finding import find_times, times_of

__all__ = ["DATE_ORDERS", "AmbiguousTimes", "Times", "find_times", "read_times", "times_of"]
