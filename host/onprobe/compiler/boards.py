"""What each board has, and whether a table fits it. The facts are from MicroPython's source, 1.23 to 1.28."""

from typing import NamedTuple

from onprobe.compiler.costs import RUNTIME_BYTES, costs
from onprobe.errors import CheckFailed, unknown

KB = 1024
FRAGMENTATION = 1.15  # a heap fails before it is full
RESERVE = 16 * KB  # for the instrument's buffers and the user's own program
SERVICE_BYTES = 32 * KB  # of heap, beyond that reserve
SERVICE_HEAP = 128 * KB  # in less, the service has room for small tables only, and `bundle` judges that
# Flash for the runtime alone, and for the least service.
RUNTIME_FILES, SERVICE_FILES = 48 * KB, 86 * KB


class BoardKind(NamedTuple):
    """`platform` is its `sys.platform`, and `architecture` that of its native code.

    `heap` is what stock MicroPython leaves free, on the low side, and `files` the size of its file system, in
    which a file takes whole blocks. `no_service` is why the service cannot run there.
    """

    platform: str
    architecture: str | None
    heap: int
    files: int
    block: int = 4 * KB
    no_service: str = ""


_NRF = "its port has one UART without a buffer, parity or stop bits, and no watchdog"
_SMALL = "its heap is too small"
BOARDS = {
    "pi": BoardKind("linux", None, 256 * KB * KB, KB**3),
    "pico": BoardKind("rp2", "armv6m", 220 * KB, 1408 * KB),
    "pico-w": BoardKind("rp2", "armv6m", 160 * KB, 848 * KB),
    "pico2": BoardKind("rp2", "armv7emsp", 470 * KB, 3072 * KB),
    "pico2-w": BoardKind("rp2", "armv7emsp", 410 * KB, 2560 * KB),
    "esp32": BoardKind("esp32", "xtensawin", 140 * KB, 2048 * KB),
    "esp32-c3": BoardKind("esp32", "rv32imc", 140 * KB, 2048 * KB),
    "esp32-s3": BoardKind("esp32", "xtensawin", 160 * KB, 2048 * KB),
    "esp32-psram": BoardKind("esp32", "xtensawin", 2000 * KB, 2048 * KB),
    "pyboard": BoardKind("pyboard", "armv7emsp", 100 * KB, 95 * KB, 512),
    "samd51": BoardKind("samd", "armv7emsp", 140 * KB, 2048 * KB),  # with a flash chip, as most have
    "nrf52840": BoardKind("nrf", "armv7emsp", 200 * KB, 64 * KB, 512, _NRF),
    "teensy4": BoardKind("mimxrt", "armv7emdp", 700 * KB, 1024 * KB),
    "esp8266": BoardKind("esp8266", None, 32 * KB, 1024 * KB, no_service=_SMALL),
    "samd21": BoardKind("samd", None, 20 * KB, 64 * KB, no_service=_SMALL),
    "microbit": BoardKind("microbit", None, 60 * KB, 20 * KB, no_service=_SMALL),
}
HEAPS = {name: kind.heap for name, kind in BOARDS.items()}
ALIASES = {"rp2040": "pico", "rp2350": "pico2", "raspberrypi": "pi", "rpi": "pi", "stm32f405": "pyboard"}


def board_named(name: str) -> str:
    spelt = "".join(filter(str.isalnum, name.lower()))
    known = {board.replace("-", ""): board for board in BOARDS} | ALIASES
    if spelt not in known:
        raise unknown("board", name, BOARDS)
    return known[spelt]


def heap_needed(data: bytes, service: bool = False) -> int:
    return round((costs(data).ram + RUNTIME_BYTES) * FRAGMENTATION) + RESERVE + service * SERVICE_BYTES


def shortage(board: str, data: bytes) -> str:
    """What the board lacks for this table, and for the service if it is one to run that; or "" if nothing."""
    kind = BOARDS[board]
    serves = not kind.no_service and kind.heap >= SERVICE_HEAP
    if (heap := heap_needed(data, serves)) > kind.heap:
        beside = "the runtime and the service" if serves else "the runtime and a reserve"
        return f"with {beside} it needs about {heap // KB} KB of RAM, and the board has {kind.heap // KB} KB"
    if (files := len(data) + (RUNTIME_FILES if kind.no_service else SERVICE_FILES)) > kind.files:
        return f"with the runtime it needs about {-(-files // KB)} KB of flash, and the board has {kind.files // KB} KB"
    return ""


def fitting(data: bytes) -> list[str]:
    """The boards that have room, the smallest first."""
    return [board for board in sorted(HEAPS, key=HEAPS.__getitem__) if not shortage(board, data)]


def refusal(board: str, data: bytes, value_only: bytes | None) -> CheckFailed:
    if value_only and not shortage(board, value_only):
        remedy = "Compile with --value-only, which fits; or use fewer factors"
    elif HEAPS[board] > RUNTIME_BYTES + RESERVE and BOARDS[board].files > RUNTIME_FILES:
        remedy = "Use fewer channels (a narrower `range`, or `binning`) and fewer factors"
    else:
        remedy = "No table fits there, not even with --value-only, because the runtime itself does not"
    return CheckFailed(
        f"the table will not fit {board}: {shortage(board, data)}. {remedy}. It fits {', '.join(fitting(data)[:4])}"
    )
