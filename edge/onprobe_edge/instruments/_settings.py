"""Check a flat dict of settings, and make an instrument of them."""

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    from onprobe_edge import Table

COMMON = (("timeout_ms", int), ("from_start", bool), ("baud", int), ("scans", int), ("stuck_after", int))
OPTICAL = ("pixels", "wavelengths", "dark", "reference", "quantity", "full_scale")


def configured(
    driver: "Any", stream: "Any", table: "Table", settings: "dict[str, Any]"
) -> "tuple[Any, dict[str, Any]]":
    """The instrument, and the settings that are left for its optics."""
    kinds, own, optical = dict(COMMON + driver.SETTINGS), {}, {}
    for name, value in settings.items():
        if name not in kinds and name not in OPTICAL:
            known = ", ".join(sorted(list(kinds) + list(OPTICAL)))
            raise ValueError("this instrument has no setting %r; choose from %s" % (name, known))
        if value is not None and name in kinds:
            own[name] = typed(name, value, kinds[name])
        elif value is not None:
            optical[name] = value
    average = table.description.get("average")
    scans = own.pop("scans", (average.get("scans") if isinstance(average, dict) else None) or 1)
    baud, stuck_after = own.pop("baud", None), own.pop("stuck_after", driver.stuck_after)
    instrument = driver(stream, table, **own)
    instrument.stuck_after = checked_stuck_after(stuck_after)
    if baud and hasattr(stream, "baudrate"):
        stream.baudrate = baud
    elif baud and hasattr(stream, "init"):
        stream.init(baudrate=baud)
    if scans != 1:
        from onprobe_edge.averaging import Averager

        instrument.averager = Averager(table, scans)
    return instrument, optical


def checked_stuck_after(value: "Any") -> int:
    count: int = typed("stuck_after", value, int)
    if count == 1:
        raise ValueError("the setting stuck_after is at least 2 identical spectra, or 0 for never; not 1")
    return count


def typed(name: str, value: "Any", kind: "Any") -> "Any":
    """`value` as a bool, a str, or an int or a float that is not negative."""
    if kind is str:
        return str(value)
    if kind is bool:
        if str(value).lower() in ("true", "false", "1", "0"):
            return str(value).lower() in ("true", "1")
        raise ValueError("the setting %s is true or false, not %r" % (name, value))
    try:
        number = float(value)
        if 0 <= number < 1e9 and kind(number) == number:
            return kind(number)
    except (TypeError, ValueError):
        pass
    what = "a whole number" if kind is int else "a number"
    raise ValueError("the setting %s is %s from 0 to 999999999, not %r" % (name, what, value))
