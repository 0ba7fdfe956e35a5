"""What a Pico's flash holds: the firmware from its .uf2 file, and then the file system."""

import os
import struct
from collections.abc import Mapping
from importlib.util import find_spec
from pathlib import Path, PurePosixPath
from typing import Any

from onprobe_hil.errors import Unavailable

VARIABLE = "ONPROBE_PICO_FIRMWARE"
DOWNLOAD = "https://micropython.org/download/RPI_PICO"
FLASH_ADDRESS, FLASH_BYTES = 0x10000000, 2048 * 1024
FILES_BYTES, BLOCK_BYTES = 1408 * 1024, 4096
FILES_AT = FLASH_BYTES - FILES_BYTES
UF2_BLOCK = struct.Struct("<8sIII12x476s4x")  # magic, flags, address, length, payload
UF2_MAGIC, UF2_NOT_FOR_FLASH = b"UF2\nWQ]\x9e", 1
BOARD_NAME = b"Raspberry Pi Pico with RP2040"


def obtainable() -> bool:
    return os.path.isfile(os.environ.get(VARIABLE, "")) and find_spec("littlefs") is not None


def firmware_image(path: str | os.PathLike[str] | None = None) -> bytes:
    """The start of the flash, as this .uf2 file or the one that ONPROBE_PICO_FIRMWARE names leaves it."""
    remedy = f"Download a .uf2 file from {DOWNLOAD}, and set {VARIABLE} to its path"
    if not (path := path or os.environ.get(VARIABLE)):
        raise Unavailable(f"the virtual Pico needs MicroPython's firmware. {remedy}")
    try:
        with Path(path).open("rb") as file:
            data = file.read(2 * FLASH_BYTES)
    except OSError as error:
        raise Unavailable(f"cannot read the firmware {path}: {error.strerror}. {remedy}") from None
    if not data.startswith(UF2_MAGIC):
        raise Unavailable(f"{path} is not a .uf2 file. {remedy}")
    if (
        len(data) < UF2_BLOCK.size * max(1, int.from_bytes(data[24:28], "little"))
        or len(data) % UF2_BLOCK.size
    ):
        raise Unavailable(f"the firmware {path} is cut short. {remedy}")
    image = bytearray(b"\xff" * FILES_AT)
    for _, flags, address, length, payload in UF2_BLOCK.iter_unpack(data):
        if not flags & UF2_NOT_FOR_FLASH and 0 <= (at := address - FLASH_ADDRESS) <= FILES_AT - length:
            image[at : at + len(payload[:length])] = payload[:length]
    if BOARD_NAME not in image:
        raise Unavailable(f"{path} is not MicroPython for the first Pico, without wireless. {remedy}")
    return bytes(image)


def files_in(volume: bytes) -> dict[str, bytes]:
    system, files = _mounted(volume), {}
    for folder, _, names in system.walk("/"):
        for path in (PurePosixPath(folder, name) for name in names):
            with system.open(str(path), "rb") as file:
                files[str(path).lstrip("/")] = file.read()
    return files


def with_files(volume: bytes, files: Mapping[str, bytes]) -> bytes:
    """Raises OSError if they do not fit."""
    system = _mounted(volume)
    from littlefs import LittleFSError

    for name, data in files.items():
        try:
            if (folder := str(PurePosixPath(name).parent)) != ".":
                system.makedirs(folder, exist_ok=True)
            with system.open(name, "wb", buffering=0) as file:
                file.write(data)
        except LittleFSError as error:
            raise OSError(
                f"cannot write {name} on the virtual Pico ({error.name}); is its flash full?"
            ) from None
    return bytes(system.context.buffer)


def _mounted(volume: bytes) -> Any:
    """With the settings of MicroPython's _boot.py. A blank volume is formatted."""
    try:
        from littlefs import LittleFS, UserContext
    except ImportError:
        raise Unavailable("littlefs-python is not installed; run: pip install 'onprobe[hil]'") from None
    return LittleFS(
        UserContext(buffer=bytearray(volume)),
        block_size=BLOCK_BYTES,
        block_count=FILES_BYTES // BLOCK_BYTES,
        read_size=32,
        prog_size=256,
        cache_size=1024,
    )
