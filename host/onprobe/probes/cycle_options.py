"""Check the options of the duty cycle, and turn them into its part of the probe's configuration."""

from typing import Any

from onprobe.errors import InputError

LIMITS = {
    "cycle_s": (1, 86400),
    "wipe_s": (0.1, 600),
    "warm_up_s": (0, 3600),
    "drop": (0, 1000),
    "burst": (1, 99),
}
WHOLE = ("cycle_s", "drop", "burst")
WIPE_S = 3


def cycle_config(options: Any, ports: dict[str, Any]) -> dict[str, Any] | None:
    """`options` are ServiceOptions, and `ports` the probe's ports by their roles."""
    given = [name for name in (*LIMITS, "power_pin", "wiper_pin") if getattr(options, name) is not None]
    if not given:
        return None
    if options.cycle_s is None:
        instead = ", in place of --interval-s" if options.interval_s else ""
        raise InputError(f"{_option(given[0])} belongs to a duty cycle; give --cycle-s too{instead}")
    if options.interval_s:
        raise InputError("give either --cycle-s or --interval-s; a cycle takes one reading on each mark")
    for name, (least, most) in LIMITS.items():
        value = getattr(options, name)
        if value is not None and not (least <= value <= most and (name not in WHOLE or value % 1 == 0)):
            kind = "a whole number " if name in WHOLE else ""
            raise InputError(f"{_option(name)} must be {kind}from {least} to {most}, not {value}")
    if options.wipe_s and options.wiper_pin is None:
        raise InputError("--wipe-s needs --wiper-pin")
    config: dict[str, Any] = {
        "period_s": int(options.cycle_s),
        "power": _pin(options.power_pin),
        "wiper": _pin(options.wiper_pin),
        "wipe_s": 0 if options.wiper_pin is None else options.wipe_s or WIPE_S,
        "warm_up_s": options.warm_up_s or 0,
        "drop": int(options.drop or 0),
        "burst": int(options.burst or 1),
    }
    if (ready_s := config["wipe_s"] + config["warm_up_s"]) >= config["period_s"]:
        raise InputError(
            f"wiping and warming up take {ready_s:g} s, which leaves nothing of --cycle-s {options.cycle_s}"
        )
    taken = {
        port[line]: f"{line} of a port"
        for port in ports.values()
        for line in ("tx", "rx", "de")
        if line in (port or {})
    }
    for role in ("power", "wiper"):
        if (
            config[role]
            and (other := taken.setdefault(config[role]["name"], f"--{role}-pin")) != f"--{role}-pin"
        ):
            raise InputError(f"--{role}-pin and {other} cannot share pin {config[role]['name']}")
    return config


def _pin(given: str | int | None) -> dict[str, Any] | None:
    """NAME, or NAME,on=0 for a switch that a low level closes."""
    if given is None:
        return None
    name, _, level = str(given).replace(" ", "").partition(",")
    if not name.replace("_", "").isalnum() or level not in ("", "on=0", "on=1"):
        raise InputError(
            f"a pin is its number or name, as in 15, or 15,on=0 if a low level is on; not {given!r}"
        )
    return {"name": int(name) if name.isdecimal() else name, "on": int(level != "on=0")}


def _option(name: str) -> str:
    return "--" + name.replace("_", "-")
