"""Each reading's spectrum in the log, in as few bytes as leave its reading the same."""

import json
from array import array
from math import frexp, ldexp
from struct import pack

from onprobe_edge.service.log import AXIS, SPECTRUM, record

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

HEAD = "<IBff"  # the reading's id, bytes in a channel, the lowest value, the step
FLOAT32 = 4
VALUE_TOLERANCE = 0.001  # of the RMSE: a tenth of the default error budget
DISTANCE_TOLERANCE = 0.01
NAN = float("nan")


def axis_record(service: "Any") -> bytes:
    averaged = service.table.description.get("average") or {}
    scans = int(float(service.config["settings"].get("scans") or averaged.get("scans") or 1))
    return record(AXIS, axis_content(service.table, scans))


def spectrum_record(service: "Any") -> bytes:
    """Nothing for a reading without a spectrum. A heap too full for this must not cost the reading."""
    if not service.inputs:
        return b""
    try:
        data = record(SPECTRUM, spectrum_content(service.number, service.table, *service.inputs))
    except MemoryError:
        service.trouble("spectra", "the heap had no room to log one")
        return b""
    service.trouble("spectra", None)
    return data


def axis_content(table: "Any", scans: int) -> bytes:
    """What the spectra of a table are. Of an even axis, only the ends are kept."""
    axis, about = array("f", table.axis()), table.description
    step = (axis[-1] - axis[0]) / max(1, len(axis) - 1)
    if all(abs(axis[0] + at * step - place) <= abs(step) / 1000 for at, place in enumerate(axis)):
        axis = array("f", (axis[0], axis[-1]))
    fields = [
        table.id,
        table.channels,
        about.get("quantity", ""),
        about.get("axis_unit", ""),
        table.extras,
        scans,
    ]
    text = json.dumps(fields).encode()
    return pack("<H", len(text)) + text + bytes(axis)


def spectrum_content(number: int, table: "Any", spectrum: "Any", extras: "dict[str, float]") -> bytes:
    """The table itself judges the rounding, so this holds for any calibration and any spectrum."""
    others = bytes(array("f", [extras[name] for name in table.extras]))
    low, high = 1e30, -1e30
    for value in spectrum:
        if value - value == 0:
            low, high = min(low, value), max(high, value)
    if -1e30 < low <= high < 1e30:
        rounded, reading = array("f", spectrum), None
        for width in (2, 3):
            # A step that is a power of two keeps counts exact.
            step = ldexp(1, frexp(max(1e-20, high - low) / ((1 << 8 * width) - 2))[1])
            codes = _codes(spectrum, low, step, width, rounded)
            if bytes(rounded) != bytes(spectrum):
                reading = reading or table.predict(spectrum, extras)
                if not _agree(table.description, reading, table.predict(rounded, extras)):
                    continue
            return pack(HEAD, number, width, low, step) + others + codes
    return pack(HEAD, number, FLOAT32, 0, 0) + others + bytes(spectrum)


def _codes(spectrum: "Any", low: float, step: float, width: int, rounded: "Any") -> bytearray:
    """Also fills `rounded` with what a reader will make of them. The highest code stands for no number."""
    codes, missing, at = bytearray(width * len(spectrum)), (1 << 8 * width) - 1, 0
    for channel, value in enumerate(spectrum):
        code = min(missing - 1, int((value - low) / step + 0.5)) if value - value == 0 else missing
        rounded[channel] = NAN if code == missing else low + code * step
        for _ in range(width):
            codes[at], code, at = code & 255, code >> 8, at + 1
    return codes


def _agree(about: "dict[str, Any]", exact: "Any", rounded: "Any") -> bool:
    if exact.flags != rounded.flags or exact.value is None:
        return bool(exact.flags == rounded.flags)
    errors, limits = about.get("rmse") or [0] * len(exact.results), about.get("limits", {})
    for ours, theirs, rmse in zip(exact.results, rounded.results, errors):
        if not abs(ours[0] - theirs[0]) <= VALUE_TOLERANCE * rmse:
            return False
    return all(
        ours is None or not abs(ours - theirs) > DISTANCE_TOLERANCE * max(ours, limits.get(name, 0) / 10)
        for name, ours, theirs in (("t2", exact.t2, rounded.t2), ("q", exact.q, rounded.q))
    )
