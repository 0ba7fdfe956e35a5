"""Writing that has reached the medium when it returns."""

import os

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

listener: "Any" = None  # on a board, the instrument's port


def writing(write: "Any", *arguments: "Any") -> "Any":
    """Every change to a file or a folder is called through this, since a board may be deaf meanwhile."""
    return listener(write, arguments) if listener else write(*arguments)


def store(path: str, data: bytes, mode: str = "wb") -> None:
    writing(_store, path, data, mode)


def _store(path: str, data: bytes, mode: str) -> None:
    file = open(path, mode)  # noqa: SIM115
    try:
        if file.write(data) != len(data):
            raise OSError(28)  # ENOSPC: FAT reports a full disk by writing less
    finally:
        settle(file)
    if mode == "wb":
        settle_folder(path)


def settle(file: "Any") -> None:
    """Close a file. On a board that commits it, and an operating system has to be told."""
    try:
        if hasattr(os, "fsync"):
            file.flush()
            os.fsync(file.fileno())
    finally:
        file.close()


def settle_folder(path: str) -> None:
    """Make the name of a new file last as well."""
    if hasattr(os, "O_DIRECTORY"):
        folder = os.open(os.path.dirname(path) or ".", os.O_DIRECTORY)
        try:
            os.fsync(folder)
        finally:
            os.close(folder)


def fetch(path: str, count: int, offset: int = 0) -> bytes:
    with open(path, "rb") as file:
        file.seek(offset)
        return file.read(count)


def remove(path: str) -> None:
    try:
        writing(os.remove, path)
    except OSError:  # it is not there; or it stays, and only takes room
        pass
