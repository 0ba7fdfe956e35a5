"""Whether a board has the UARTs and the pins that a configuration names."""

import logging
from typing import Any

from onprobe.errors import InputError

log = logging.getLogger("onprobe")

ROLES = {"port": "--uart", "output": "--output", "modbus": "--modbus", "link": "--link", "sdi12": "--sdi12"}
# By `sys.platform`. On an ESP32, UART 0 is the console.
NUMBERS = {"rp2": (0, 1), "esp32": (1, 2), "pyboard": (1, 2, 3, 4, 6), "mimxrt": tuple(range(1, 9))}
FIXED_PINS = {
    "pyboard": "UART 1 sends on X9 and receives on X10",
    "mimxrt": "UART 1 sends on pin 1 and receives on pin 0",
}
RP2040_TX = {0: (0, 12, 16, 28), 1: (4, 8, 20, 24)}  # each receives on the next pin
# The first ESP32 reaches its flash through 6 to 11, and any PSRAM through 16 and 17.
ESP32_FLASH, ESP32_PSRAM = range(6, 12), (16, 17)
ESP32_DEFAULTS = {1: {"tx": 4, "rx": 5}, 2: {"tx": 17, "rx": 16}}


def with_uarts_for(config: dict[str, Any], board: str, platform: str) -> dict[str, Any]:
    """The configuration, with pins where the board's own choice would harm it. `board` may be an unlisted one."""
    fitted = dict(config)
    for role, option in ROLES.items():
        port = config.get(role)
        if (
            not port or not isinstance(port["name"], int) or (role, platform) == ("sdi12", "rp2")
        ):  # that is PIO
            continue
        number, given = port["name"], [pin for pin in ("tx", "rx") if pin in port]
        numbers = (1,) if board == "esp32-c3" else NUMBERS.get(platform, (number,))
        if number not in numbers:
            raise InputError(
                f"{board} has no UART {number} for {option}; it offers {', '.join(map(str, numbers))}"
            )
        if given and platform in FIXED_PINS:
            raise InputError(
                f"the UARTs of {board} have fixed pins ({FIXED_PINS[platform]}); "
                f"give {option} {number}, without tx or rx"
            )
        if platform == "samd" and len(given) < 2:
            log.warning(
                f"On {board}, a UART opens without its pins only if it is the board's default one. "
                f"Otherwise name them, as in {option} 3,tx=D1,rx=D0."
            )
        if board in ("pico", "pico-w"):
            _check_rp2040_pins(port, option)
        if board in ("esp32", "esp32-psram"):
            fitted[role] = _with_esp32_pins(port, option, board == "esp32-psram")
    return fitted


def _check_rp2040_pins(port: dict[str, Any], option: str) -> None:
    for offset, pin in enumerate(("tx", "rx")):
        possible = [tx + offset for tx in RP2040_TX[port["name"]]]
        if isinstance(port.get(pin), int) and port[pin] not in possible:
            raise InputError(
                f"{option}: UART {port['name']} of a Pico has its {pin} on one of GP"
                f"{', GP'.join(map(str, possible))}; not on GP{port[pin]}"
            )


def _with_esp32_pins(port: dict[str, Any], option: str, has_psram: bool) -> dict[str, Any]:
    pinned = ESP32_DEFAULTS[port["name"]] | port
    for pin in ("tx", "rx", "de"):
        if pinned.get(pin) in ESP32_FLASH or (has_psram and pinned.get(pin) in ESP32_PSRAM):
            raise InputError(
                f"{option}: GPIO {pinned[pin]} of this ESP32 belongs to its flash or its PSRAM; "
                f"choose other pins, as in {option} {port['name']},tx=25,rx=26"
            )
    if pinned["tx"] == pinned["rx"]:
        raise InputError(f"{option}: tx and rx would both be GPIO {pinned['tx']}; name both")
    if pinned != port:
        log.info(f"UART {port['name']} sends on GPIO {pinned['tx']} and receives on GPIO {pinned['rx']}.")
    return pinned
