"""The board's half of a test. Runs on MicroPython and on CPython.

A reading travels as one line: "=", its numbers as doubles in hexadecimal, a space, and its flags.
"""

from array import array
from binascii import hexlify
from struct import pack

TYPE_CHECKING = False
if TYPE_CHECKING:
    from onprobe_edge import Reading, Table
    from onprobe_edge.instruments import Instrument

NAN = float("nan")


def report(reading: "Reading") -> None:
    numbers = [reading.t2, reading.q]
    for result in reading.results:
        numbers.extend(result)
    packed = pack("<%dd" % len(numbers), *[NAN if number is None else number for number in numbers])
    print("=%s %s" % (hexlify(packed).decode(), "|".join(reading.flags)))


def predict_file(table: "Table", path: str) -> None:
    """Report the reading for each row of float32 in a file: the channels, and then the extras."""
    spectrum = array("f", bytes(4 * table.channels))
    others = array("f", bytes(4 * len(table.extras)))
    with open(path, "rb") as file:
        while file.readinto(spectrum):
            if table.extras:
                file.readinto(others)
            report(table.predict(spectrum, dict(zip(table.extras, others))))


def measure(instrument: "Instrument", most: int) -> None:
    """Report up to `most` readings. Then, if that is why they stop, print "quiet" or "ended"."""
    from onprobe_edge.instruments import Disconnected, InstrumentTimeout

    try:
        for _ in range(most):
            report(instrument.measure())
    except InstrumentTimeout:
        print("quiet")
    except Disconnected:
        print("ended")
