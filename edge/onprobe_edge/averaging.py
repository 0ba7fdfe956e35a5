"""One reading from several scans.

averager = Averager(table, scans=8)
reading = averager.add(spectrum)    # None, until the eighth
"""

from array import array

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge.table import Reading, Table

MOST_SCANS = 10000


class Averager:
    """The table judges every scan on its own, so that a mean cannot hide one that is unusable or off scale.

    `scans` is by default the number in the recipe's `average` step.
    """

    def __init__(self, table: "Table", scans: "int | None" = None) -> None:
        if scans is None and isinstance(table.description.get("average"), dict):
            scans = table.description["average"].get("scans")
        if not isinstance(scans, int) or not 1 <= scans <= MOST_SCANS:
            raise ValueError("say how many scans make one reading: 1 to %d, not %r" % (MOST_SCANS, scans))
        self.table, self.scans = table, scans
        self._spectrum = array("f", bytes(4 * table.channels))
        self._extras = array("f", bytes(4 * len(table.extras)))
        self.inputs: "Any" = (
            None  # the mean spectrum and extras of the last reading, if all its scans were usable
        )
        self.reset()

    def reset(self) -> None:
        """Forget the scans since the last reading."""
        self.count = self._missed = 0
        self._fault: "Reading | None" = None
        self._odd = False

    def miss(self) -> None:
        """A frame was lost. Scans from before a long run of such do not belong in a mean with those after it."""
        self._missed += 1
        if self._missed > self.scans:
            self.reset()

    def add(self, spectrum: "Any", extras: "dict[str, float] | None" = None) -> "Reading | None":
        """Take a scan. The last one gives the reading of the mean, or that of the first unusable scan."""
        table = self.table
        reading = table.predict(spectrum, extras)
        if self._fault is None and reading.value is None:
            self._fault = reading
        self._odd = self._odd or "scale" in reading.flags
        self.count += 1
        self._include(self._spectrum, spectrum)
        if extras:
            self._include(self._extras, [extras[name] for name in table.extras])
        if self.count < self.scans:
            return None
        self.inputs = None if self._fault else (self._spectrum, dict(zip(table.extras, self._extras)))
        reading = self._fault or table.predict(*self.inputs)
        if self._odd and reading.value is not None and "scale" not in reading.flags:
            reading = type(reading)(*(reading[:5] + (("scale",) + reading.flags, reading.results)))
        self.reset()
        return reading

    def _include(self, mean: "Any", numbers: "Any") -> None:
        """A running mean: a sum of many scans would lose their last digits."""
        count = self.count
        for at, number in enumerate(numbers):
            mean[at] = mean[at] + (float(number) - mean[at]) / count if count > 1 else float(number)
