"""Whether a table fits a board."""

from onprobe.compiler.costs import RUNTIME_BYTES, costs
from onprobe.errors import CheckFailed, unknown

KB = 1024
# The heap that stock MicroPython leaves free, on the low side. None of these was measured on hardware.
HEAPS = {
    "pi": 256 * KB * KB,
    "pico": 220 * KB,
    "pico-w": 160 * KB,
    "pico2": 470 * KB,
    "pico2-w": 410 * KB,
    "esp32": 140 * KB,
    "esp32-c3": 140 * KB,
    "esp32-s3": 160 * KB,
    "esp32-psram": 2000 * KB,
    "pyboard": 100 * KB,
    "samd51": 140 * KB,
    "nrf52840": 200 * KB,
    "teensy4": 700 * KB,
    "esp8266": 32 * KB,
    "samd21": 20 * KB,
    "microbit": 60 * KB,
}
ALIASES = {"rp2040": "pico", "rp2350": "pico2", "raspberrypi": "pi", "rpi": "pi", "stm32f405": "pyboard"}
FRAGMENTATION = 1.15  # a heap fails before it is full
RESERVE = 16 * KB  # for the instrument's buffers and the user's own program


def board_named(name: str) -> str:
    spelt = "".join(filter(str.isalnum, name.lower()))
    known = {board.replace("-", ""): board for board in HEAPS} | ALIASES
    if spelt not in known:
        raise unknown("board", name, HEAPS)
    return known[spelt]


def heap_needed(data: bytes) -> int:
    return round((costs(data).ram + RUNTIME_BYTES) * FRAGMENTATION) + RESERVE


def fitting(data: bytes) -> list[str]:
    """The boards that have room, the smallest first."""
    needed = heap_needed(data)
    return [board for board in sorted(HEAPS, key=HEAPS.__getitem__) if HEAPS[board] >= needed]


def refusal(board: str, data: bytes, value_only: bytes | None) -> CheckFailed:
    if value_only and board in fitting(value_only):
        remedy = (
            f"Compile with --value-only, which needs {heap_needed(value_only) // KB} KB; or use fewer factors"
        )
    elif HEAPS[board] > RUNTIME_BYTES + RESERVE:
        remedy = "Use fewer channels (a narrower `range`, or `binning`) and fewer factors"
    else:
        remedy = "No table fits there, not even with --value-only, because the runtime itself does not"
    return CheckFailed(
        f"the table will not fit {board}: with the runtime and a reserve it needs about {heap_needed(data) // KB} KB "
        f"of RAM, and the board has {HEAPS[board] // KB} KB. {remedy}. It fits {', '.join(fitting(data)[:4])}"
    )
