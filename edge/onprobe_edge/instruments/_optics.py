"""From a unit's own pixels and counts to the table's channels and quantity."""

from array import array
from io import BytesIO
from math import log10

from onprobe_edge.instruments._numbers import LONGEST_FIELD, number
from onprobe_edge.instruments._settings import typed
from onprobe_shared.flags import DARK, NO_REFERENCE, SATURATED
from onprobe_shared.layout import AXIS_TOLERANCE

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

# What all of the light reads as; None for absorbance.
RATIOS = {
    "absorbance": None,
    "reflectance": 1,
    "transmittance": 1,
    "percent_reflectance": 100,
    "percent_transmittance": 100,
}
MOST_PIXELS = 16384
OUTSIDE = 1  # beside SATURATED and DARK, a mark for a channel that the unit does not reach
NAN = float("nan")


class Optics:
    """A dark or a reference holds only for the exposure at which it was taken, and so does a table of counts.

    With `asks`, the driver gives counts, and calls `place` with the wavelengths that the unit reports.
    With `any_length`, each frame says how many pixels it has.
    """

    def __init__(self, instrument: "Any", asks: bool = False, any_length: bool = False) -> None:
        self.instrument, self.full_scale, self.asks = instrument, instrument.FULL_SCALE, asks
        channels = instrument.table.channels
        self.frame = type(instrument.frame)(channels)
        self.quantity = instrument.table.description.get("quantity", "")
        self.exposure_ms = self._first_exposure_ms = getattr(instrument, "exposure_ms", None)
        self.polynomial_given, self._placed, self._any_length = False, False, any_length
        self._scans: "dict[str, tuple[Any, float | None]]" = {}  # the counts, and their exposure
        self._below, self._shares = array("H", range(channels)), array("f", bytes(4 * channels))
        self._marks, self._outside = bytearray(channels), bytearray(channels)

    def configure(
        self,
        pixels: "Any" = None,
        wavelengths: "Any" = None,
        dark: "Any" = None,
        reference: "Any" = None,
        quantity: "Any" = None,
        full_scale: "Any" = None,
    ) -> None:
        instrument, channels = self.instrument, len(self._marks)
        if pixels is not None:
            pixels = typed("pixels", pixels, int)
            fixed = (instrument.PIXELS or self.asks) and pixels != len(instrument.frame.spectrum)
            if fixed or not 2 <= pixels <= MOST_PIXELS:
                raise ValueError("this instrument cannot have %d pixels" % pixels)
            instrument.frame = type(self.frame)(pixels)
        pixels = len(instrument.frame.spectrum)
        if full_scale is not None:
            self.full_scale = typed("full_scale", full_scale, float)
        if quantity is not None:
            if quantity not in RATIOS or self.quantity not in ("", quantity):
                choices = self.quantity or ", ".join(sorted(RATIOS))
                raise ValueError("the quantity cannot be %r; this table takes %s" % (quantity, choices))
            self.quantity = quantity
        if reference is not None and self.quantity not in RATIOS:
            raise ValueError(
                "a reference needs a table that takes absorbance, reflectance or transmittance, and this one "
                + ("takes " + self.quantity if self.quantity else "does not say; give the setting quantity")
            )
        if dark is not None and "dark" in instrument.table.extras:
            raise ValueError("this table takes each frame's own dark off, so it takes no setting dark")
        resamples_counts = wavelengths is not None and self.quantity == "counts"
        if not self.full_scale and (dark is not None or reference is not None or resamples_counts):
            raise ValueError(
                "give the setting full_scale too: once counts are changed, the table cannot see saturation"
            )
        for name, given in (("dark", dark), ("reference", reference)):
            if given is not None:
                counts = _numbers(name, given)
                if len(counts) not in (1, pixels) and not self._any_length:
                    raise ValueError("the %s has %d counts, for %d pixels" % (name, len(counts), pixels))
                if len(counts) == 1:
                    level, counts = counts[0], array("f", bytes(4 * pixels))
                    for pixel in range(pixels):
                        counts[pixel] = level
                self._scans[name] = counts, self.exposure_ms
        if wavelengths is not None:
            self.place_polynomial(list(_numbers("wavelengths", wavelengths)))
            self.polynomial_given = True
        elif pixels != channels and not (self.asks or self._placed):
            raise ValueError(
                "the instrument has %d pixels, and the table takes %d channels; to resample, give the unit's "
                "polynomial as the setting wavelengths" % (pixels, channels)
            )

    def place_polynomial(self, coefficients: "list[float]") -> None:
        wavelengths = array("f", self.instrument.frame.spectrum)
        for pixel in range(len(wavelengths)):
            total = 0.0
            for coefficient in coefficients[::-1]:
                total = total * (pixel + self.instrument.FIRST_PIXEL) + coefficient
            wavelengths[pixel] = total
        self.place(wavelengths)

    def place(self, wavelengths: "Any") -> None:
        """Find each of the table's channels between two pixels, whose wavelengths are in nm."""
        table, last = self.instrument.table, len(wavelengths) - 1
        if not all(0 < wavelengths[at] < wavelengths[at + 1] < 1e9 for at in range(last)):
            raise ValueError("the unit's wavelengths do not rise from pixel to pixel")
        unit, at = table.description.get("axis_unit"), 0
        for channel, position in enumerate(table.axis()):
            nm = 1e7 / position if unit == "cm-1" else 1000 * position if unit == "um" else position
            while at < last - 1 and wavelengths[at + 1] <= nm:
                at += 1
            while at and wavelengths[at] > nm:
                at -= 1
            share = (nm - wavelengths[at]) / (wavelengths[at + 1] - wavelengths[at])
            self._outside[channel] = 0 if -AXIS_TOLERANCE <= share <= 1 + AXIS_TOLERANCE else OUTSIDE
            # A channel that lies on a pixel must not depend on the next one.
            self._below[channel] = at + 1 if share > 1 - AXIS_TOLERANCE else at
            self._shares[channel] = share if AXIS_TOLERANCE < share <= 1 - AXIS_TOLERANCE else 0
        self._placed = True
        if self._uses(self._outside, OUTSIDE):
            raise ValueError(
                "the unit covers %.1f to %.1f nm, and the table uses channels outside that"
                % (wavelengths[0], wavelengths[last])
            )

    def take(self, name: str, scans: int = 1) -> "Any":
        """Measure the "dark" or the "reference" now, as the mean of `scans` frames, and give its counts."""
        if name not in ("dark", "reference") or scans < 1:
            raise ValueError('take "dark" or "reference", of one scan or more')
        mean = None
        for count in range(1, scans + 1):
            frame = self.instrument.read_raw()
            if frame.flags:
                raise ValueError("the %s was not taken: %s" % (name, frame.problem or "a frame was damaged"))
            mean = mean or array("f", frame.spectrum)
            for pixel, value in enumerate(frame.spectrum):
                if self.full_scale and max(value, mean[pixel]) >= self.full_scale:
                    mean[pixel] = self.full_scale  # a mean must not hide it
                else:
                    mean[pixel] += (value - mean[pixel]) / count
        self._scans[name] = mean, self.exposure_ms
        if self.instrument.averager:
            self.instrument.averager.reset()
        return mean

    def apply(self, raw: "Any") -> "Any":
        """A channel without a value is NaN. If the table uses one, the frame is flagged."""
        frame, marks = self.frame, self._marks
        frame.extras, frame.problem = raw.extras, self._lacking()
        if frame.problem:
            frame.flags = NO_REFERENCE
            return frame
        counts, spectrum = raw.spectrum, frame.spectrum
        dark, reference = (self._scans.get(name, (None,))[0] for name in ("dark", "reference"))
        whole, found = RATIOS.get(self.quantity) if reference else 1, 0
        full_scale = self.full_scale or float("inf")
        for channel in range(len(spectrum)):
            below, share, mark, total = (
                self._below[channel],
                self._shares[channel],
                self._outside[channel],
                0.0,
            )
            for pixel in () if mark else (below, below + 1) if share else (below,):
                floor = dark[pixel] if dark else 0
                light, blank = counts[pixel] - floor, reference[pixel] - floor if reference else 1
                if counts[pixel] >= full_scale or (reference and reference[pixel] >= full_scale):
                    mark = SATURATED
                elif (dark or reference) and (light <= 0 or blank <= 0):
                    mark = mark or DARK
                else:
                    value = -log10(light / blank) if whole is None else whole * light / blank
                    total += value * (1 - share if pixel == below else share)
            marks[channel], spectrum[channel] = mark, NAN if mark else total
            found |= mark
        frame.flags = 0
        for flag in (SATURATED, DARK):
            if found & flag and not frame.flags and self._uses(marks, flag):
                frame.flags = flag
        return frame

    def _lacking(self) -> str:
        pixels = len(self.instrument.frame.spectrum)
        for name, (counts, exposure_ms) in self._scans.items():
            if len(counts) != pixels:
                return "the %s has %d counts, for %d pixels" % (name, len(counts), pixels)
            if exposure_ms != self.exposure_ms:
                return "the %s was taken at another exposure" % name
        if "reference" in self._scans:
            return ""
        if self.quantity in RATIOS and (self.asks or self._scans):
            return "the table takes %s, and no reference has been given" % self.quantity
        return "" if self.exposure_ms == self._first_exposure_ms else "the exposure is no longer the table's"

    def _uses(self, marks: bytearray, mark: int) -> bool:
        """A table says which channels it uses only by refusing NaN in them."""
        table, trial = self.instrument.table, array("f", self._shares)
        for channel in range(len(trial)):
            trial[channel] = NAN if marks[channel] == mark else 0.5 + channel / MOST_PIXELS
        flags = table.predict(trial, {name: 1.0 for name in table.extras}).flags
        return "not_finite" in flags and any(each == mark for each in marks)


def _numbers(name: str, given: "Any") -> "Any":
    """An array, from a number, a list, comma-separated text, or the path of a file of such text."""
    numbers = array("f")
    try:
        if not isinstance(given, str):
            numbers = array("f", [given] if isinstance(given, (int, float)) else given)
        elif not given.strip("0123456789.,+-eE[] "):
            _read(BytesIO(given.strip("[] ").encode()), numbers)
        else:
            with open(given, "rb") as file:
                _read(file, numbers)
        if numbers and all(abs(each) < 1e30 for each in numbers):
            return numbers
    except OSError:
        raise ValueError("the setting %s is neither numbers nor a file that can be read: %s" % (name, given))
    except (TypeError, ValueError):
        pass
    raise ValueError("the setting %s must hold up to %d finite numbers, between commas" % (name, MOST_PIXELS))


def _read(file: "Any", numbers: "Any") -> None:
    """A little at a time: as text or as a list, a spectrum would not fit a small heap."""
    tail, chunk = b"", file.read(256).replace(b"\xef\xbb\xbf", b"")
    while chunk or tail:
        text = (tail + chunk).replace(b",", b" ")
        fields = text.split()
        tail = fields.pop() if chunk and text[-1:].strip() else b""
        for field in fields:
            numbers.append(number(field))
        if len(numbers) > MOST_PIXELS or len(tail) > LONGEST_FIELD:
            raise ValueError("too long")
        chunk = file.read(256)
