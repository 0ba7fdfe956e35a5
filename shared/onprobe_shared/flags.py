"""What can be wrong with a reading. A flag keeps its bit for ever."""

# The spectrum is unusable: the reading has no value.
NOT_FINITE = 1 << 0
SATURATED = 1 << 1
DARK = 1 << 2
FLAT = 1 << 3
BAD_FRAME = 1 << 4
WRONG_SERIAL = 1 << 5
NO_REFERENCE = 1 << 6
UNIT_FAULT = 1 << 7
# The service got no spectrum at all.
FAULT = 1 << 9
SILENT = 1 << 10
DISCONNECTED = 1 << 11
UNUSABLE = 0xFFF

# The spectrum is unfamiliar, or the calibration is weak: the reading has a value, to be doubted.
SCALE = 1 << 12
T2 = 1 << 13
Q = 1 << 14
RANGE = 1 << 15
NO_SKILL = 1 << 16
CLIPPED = 1 << 17
UNKNOWN_SOIL = 1 << 18
AMBIGUOUS_SOIL = 1 << 19
SHIFTED = 1 << 26
# The instrument or the probe is in doubt, which no table can tell from one spectrum. The value is kept.
STUCK = 1 << 20
FALLBACK = 1 << 21
UNIT_WARNING = 1 << 22
NEEDS_CLEANING = 1 << 23
OF_INSTRUMENT = STUCK | 7 << 22

BITS = 30  # so that flags are a small integer on a 32-bit board
NAMES = {
    NOT_FINITE: "not_finite",
    SATURATED: "saturated",
    DARK: "dark",
    FLAT: "flat",
    BAD_FRAME: "bad_frame",
    WRONG_SERIAL: "wrong_serial",
    NO_REFERENCE: "no_reference",
    UNIT_FAULT: "unit_fault",
    FAULT: "fault",
    SILENT: "silent",
    DISCONNECTED: "disconnected",
    SCALE: "scale",
    T2: "t2",
    Q: "q",
    RANGE: "range",
    NO_SKILL: "no_skill",
    UNKNOWN_SOIL: "unknown_soil",
    AMBIGUOUS_SOIL: "ambiguous_soil",
    CLIPPED: "clipped",
    SHIFTED: "shifted",
    STUCK: "stuck",
    FALLBACK: "fallback",
    UNIT_WARNING: "unit_warning",
    NEEDS_CLEANING: "needs_cleaning",
}


def names(bits: int) -> "tuple[str, ...]":
    """The flags in `bits`. One that a later compiler added is still reported, by its number."""
    return tuple(NAMES.get(1 << bit) or "flag_%d" % bit for bit in range(BITS) if bits >> bit & 1)


def bits(named: "tuple[str, ...]") -> int:
    """The reverse of `names`."""
    known = sum(bit for bit, name in NAMES.items() if name in named)
    return known + sum(1 << int(name[5:]) for name in named if name.startswith("flag_"))
